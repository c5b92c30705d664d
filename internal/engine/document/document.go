// Package document reads flows that are written in YAML or JSON, and builds the same nodes as package flow does.
//
// A document is read into values, checked against the forms of the grammar, and then built. Each stage goes on
// past a mistake, so that one run reports them all.
package document

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/flowrun"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
	"github.com/perdure-dev/perdure/internal/records/turns"
	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

// A Document is one version of a flow.
type Document struct {
	Spec *model.Spec
	// Text is the document as UTF-8, with LF line ends.
	Text string
	// Digest is the same for documents that differ only in layout, comments or the order of keys.
	Digest string
	Reach
}

// Reach is what a document acts on, besides its own instances.
type Reach struct {
	// Names has the services that it calls and the flows that it starts or sends to, each with the kind that it takes it for.
	Names     []perdure.Served
	Publishes bool
}

// reaches notes a name, and gives it in its canonical form.
func (r *Reach) reaches(name perdure.ServiceName, kind perdure.Kind) perdure.ServiceName {
	name = name.Canonical()
	if !slices.ContainsFunc(r.Names, func(s perdure.Served) bool { return s.ServiceName == name && s.Kind == kind }) {
		r.Names = append(r.Names, perdure.Served{ServiceName: name, Kind: kind})
	}
	return name
}

// Read gives a document, or else its mistakes in the order of their lines.
func Read(file []byte) (*Document, []Mistake) {
	r := &report{}
	text, ok := r.decode(file)
	if !ok {
		return nil, r.sorted()
	}
	root := r.read(text)
	if root == nil {
		return nil, r.sorted()
	}
	r.conform(root, top(), "the document")
	b := &builder{report: r, lineOf: map[string]int{}, limits: map[string]turns.Rule{}}
	d := b.document(root)
	if len(r.mistakes) > 0 {
		return nil, r.sorted()
	}
	digest := sha256.Sum256(root.appendCanonical(nil))
	d.Text, d.Digest = text, hex.EncodeToString(digest[:])
	return d, nil
}

// A builder makes the nodes of a document whose structure has been checked.
type builder struct {
	*report
	// lineOf has where each step stands.
	lineOf map[string]int
	limits map[string]turns.Rule
	Reach
	// last has the checks that need the finished tree.
	last []func()
}

func (b *builder) document(v *value) *Document {
	spec := &model.Spec{Kind: perdure.KindFlow, Version: v.get("version").integer(), Options: map[perdure.Option]string{}, Limits: b.limits}
	spec.Name, _ = perdure.ParseServiceName(v.get("flow").text()) // the grammar has checked it
	for _, option := range v.get("options").all() {
		spec.Options[perdure.Option(option.key)] = option.text()
		b.check(option, perdure.CheckOption(perdure.Option(option.key), option.text()))
	}
	b.mustHold(v.get("steps"), "the flow has no steps")
	tree, err := interp.Define(b.block(interp.Body, "", v.get("steps")))
	b.place(err)
	for _, check := range b.last {
		check()
	}
	spec.Outline, err = json.Marshal(tree.Outline())
	b.check(v, err)
	spec.Migrations = b.migrations(v.get("upgrades"), spec.Version, tree)
	program := &flowrun.Program{
		Version: spec.Version, Tree: tree, Limited: len(b.limits) > 0, Begin: b.beginning(v.get("begin")), Tidy: tidy, Known: tidy,
		Result: b.valueOf(v.get("result")), Patch: statepatch.ApplyToState[json.RawMessage], PatchInput: statepatch.Apply[json.RawMessage],
	}
	spec.Open, spec.Knows, spec.Repair = program.Open, program.Knows, program.Repair
	return &Document{Spec: spec, Reach: b.Reach}
}

// asState accepts an object, and takes nothing for an empty one.
func asState(what string, data []byte) (interp.Vars, error) {
	switch rawjson.Opening(data) {
	case 0, 'n':
		return interp.Vars("{}"), nil
	case '{':
		return bytes.TrimSpace(data), codec.CheckJSON(what, data)
	}
	return nil, perdure.Errorf(perdure.ErrInvalid, `the %s is no JSON object; a flow document's state is one, such as {"id": 17}`, what)
}

func tidy(vars interp.Vars) (interp.Vars, error) {
	vars, err := asState("state", vars)
	if err != nil {
		return nil, perdure.Errorf(codec.ErrUnreadable, "%v", err)
	}
	return vars, nil
}

func (b *builder) beginning(v *value) func(json.RawMessage) (interp.Vars, error) {
	if v == nil {
		return func(input json.RawMessage) (interp.Vars, error) { return asState("input", input) }
	}
	e := b.typed(v, []string{"input"}, "a map", "map")
	return func(input json.RawMessage) (interp.Vars, error) {
		vars, err := evaluate(e, input)
		if err != nil {
			return nil, err
		}
		return asState("first state", vars)
	}
}

func (b *builder) migrations(upgrades *value, version int, tree *interp.Definition) map[int]*model.Migration {
	all := map[int]*model.Migration{}
	for _, v := range upgrades.all() {
		from, m, taken := v.get("from").integer(), &model.Migration{Renames: map[string]string{}}, map[string]bool{}
		if from != 0 && (from == version || all[from] != nil) {
			b.add(v.line, "an upgrade from version %d is this version or is given twice; name each version that instances come from once", from)
		}
		for _, rename := range v.get("renamed").all() {
			if tree.Node(rename.text()) == nil || taken[rename.text()] {
				b.add(rename.line, "%s is no step of this version, or two are renamed to it; write the old name as the key and the new one as its value", quoted(rename.text()))
			}
			m.Renames[rename.key], taken[rename.text()] = rename.text(), true
		}
		if v.has("convert") {
			convert := b.valueOf(v.get("convert"))
			m.Convert = func(vars perdure.JSON) (perdure.JSON, error) { return convert(vars) }
		}
		all[from] = m
	}
	return all
}

// block builds a list of steps, which may be left out.
func (b *builder) block(role interp.Role, label string, list *value) *interp.Block {
	block := &interp.Block{Role: role, Label: label}
	for _, v := range list.all() {
		s := shapeOf(v)
		n := &interp.Node{Kind: s.kind, Name: cmp.Or(v.get("name").text(), v.get(s.name()).text())}
		if first, twice := b.lineOf[n.Name]; twice || n.Name == "" {
			if twice {
				b.add(v.line, "the name %s is used on line %d too; give each step its own, since positions are saved by name. A receive or a request takes one as name", quoted(n.Name), first)
			}
			n.Name = "unnamed-" + strconv.Itoa(len(b.lineOf)) // so that the interpreter does not report it again
		}
		b.lineOf[n.Name] = v.line
		s.build(b, v, n)
		block.Nodes = append(block.Nodes, n)
	}
	return block
}

// nest gives n a block, and gives that block.
func (b *builder) nest(n *interp.Node, role interp.Role, label string, list *value) *interp.Block {
	block := b.block(role, label, list)
	n.Blocks = append(n.Blocks, block)
	return block
}

// nestIfGiven is nest for the steps under a key that may be left out.
func (b *builder) nestIfGiven(n *interp.Node, role interp.Role, v *value, key string) {
	if v.has(key) {
		b.nest(n, role, "", v.get(key))
	}
}

// mustHold reports a list that is given and empty.
func (b *builder) mustHold(list *value, problem string) {
	if list != nil && len(list.parts) == 0 {
		b.add(list.keyLine, "%s; add at least one", problem)
	}
}

var (
	firstName = regexp.MustCompile(`"([^"]*)"`)
	// inDocuments puts the interpreter's faults, which speak of Go, in the words of a document.
	inDocuments = strings.NewReplacer("OnCancel or Undo", "on_cancel or undo", "scope's Catch", "scope's catch", "set Retry", "set retry",
		"for-each ", "for_each ", "but no timeout", "but no timeout; add timeout or deadline", "so it could never run", "so it could never run; put the handler with no code last",
		"would always win", "would always win; give each branch a step", "has two blocks", "has two lists of steps")
)

// place gives each fault that the interpreter found the line of the step that it names first.
func (b *builder) place(faults error) {
	if faults == nil {
		return
	}
	for fault := range strings.SplitSeq(faults.Error(), "\n") {
		line := 1
		if match := firstName.FindStringSubmatch(fault); match != nil {
			line = b.lineOf[match[1]]
		}
		b.add(line, "%s", inDocuments.Replace(fault))
	}
}
