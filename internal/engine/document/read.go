package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/perdure-dev/perdure/internal/files/textfile"
)

// The limits of a document.
const (
	// MaxSize is its bytes as UTF-8, and MaxFile those of a file in any encoding.
	MaxSize = 256 << 10
	MaxFile = 4*MaxSize + 4
	// MaxNesting is how deep its lists and maps can be.
	MaxNesting = 100
	// MaxAliases is how often it can use an alias, those inside others included.
	MaxAliases = 1000
	// maxExpanded bounds its keys and values once the aliases are expanded. Each counts a byte more than its text.
	maxExpanded = 2 * MaxSize
)

// A reader turns the text of a document into values.
type reader struct {
	*report
	aliases, expanded int
	// stopped says that a limit was met, so that what was read is not the whole.
	stopped bool
}

// decode gives a file as UTF-8 with LF line ends.
func (r *report) decode(file []byte) (string, bool) {
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(bytes.NewReader(file)), MaxSize+1))
	if bad, ok := errors.AsType[*textfile.Error](err); ok {
		r.add(bad.Line, "the file %s", strings.TrimPrefix(bad.Cause, "the file "))
	} else if err != nil {
		r.add(1, "%v", err)
	} else if len(text) > MaxSize || len(file) > MaxFile {
		r.add(1, "the document is past the limit of %d bytes; move some steps into a flow of their own, and call it", MaxSize)
	}
	return string(text), len(r.mistakes) == 0
}

// read gives nil if there is nothing whole to check.
func (r *report) read(text string) *value {
	r.lines = strings.Split(text, "\n")
	rd := &reader{report: r}
	var root *value
	if json.Valid([]byte(text)) {
		// YAML reads nearly all of JSON, but not tabs at the start, very long keys or every escape.
		d := json.NewDecoder(strings.NewReader(text))
		d.UseNumber()
		root = rd.fromJSON(&jsonTokens{decoder: d, text: text, line: 1}, 1)
	} else if node := rd.parseYAML(text); node != nil {
		root = rd.fromYAML(node, 1)
	}
	if rd.stopped {
		return nil
	}
	return root
}

// admit counts a value against the limits.
func (r *reader) admit(line, depth, size int) bool {
	r.expanded += size + 1
	switch {
	case r.stopped:
	case depth > MaxNesting:
		r.add(line, "lists and maps are nested past the limit of %d levels; move the inner steps into a flow of their own", MaxNesting)
	case r.aliases > MaxAliases:
		r.add(line, "aliases are used more often than the limit of %d; move what repeats into a flow of its own", MaxAliases)
	case r.expanded > maxExpanded:
		r.add(line, "with its aliases expanded, the document is past the limit of %d bytes; move what repeats into a flow of its own", maxExpanded)
	default:
		return true
	}
	r.stopped = true
	return false
}

// A mapping is a map that is being read.
type mapping struct {
	*value
	lines map[string]int
}

func (r *reader) put(m mapping, key string, line int, member *value) {
	if first, twice := m.lines[key]; twice {
		r.add(line, "%s is given twice, first on line %d; remove one, or begin a new step with a dash", quoted(key), first)
		return
	}
	member.key, member.keyLine, m.lines[key] = key, line, line
	m.parts = append(m.parts, member)
}

// jsonTokens reads valid JSON, and keeps count of the lines.
type jsonTokens struct {
	decoder  *json.Decoder
	text     string
	at, line int
}

func (t *jsonTokens) next() json.Token {
	token, _ := t.decoder.Token() // the text is valid
	end := int(t.decoder.InputOffset())
	t.at, t.line = end, t.line+strings.Count(t.text[t.at:end], "\n")
	return token
}

func (r *reader) fromJSON(t *jsonTokens, depth int) *value {
	token := t.next()
	v := &value{line: t.line}
	if !r.admit(v.line, depth, 0) {
		return v
	}
	switch token := token.(type) {
	case string:
		v.scalar = token
	case json.Number:
		v.scalar = token.String()
	case bool:
		v.scalar = strconv.FormatBool(token)
	case nil:
		v.kind, v.scalar = nullValue, "null"
	case json.Delim:
		v.kind = listValue
		if token == '{' {
			v.kind = mapValue
		}
		for m := (mapping{v, map[string]int{}}); !r.stopped && t.decoder.More(); {
			if v.kind == listValue {
				v.parts = append(v.parts, r.fromJSON(t, depth+1))
				continue
			}
			key, _ := t.next().(string)
			line := t.line
			r.put(m, key, line, r.fromJSON(t, depth+1))
		}
		t.next()
	}
	return v
}

// documentsIn gives those that are not empty.
func documentsIn(text string) (found []*yaml.Node, _ error) {
	for d := yaml.NewDecoder(strings.NewReader(text)); ; {
		var node yaml.Node
		if err := d.Decode(&node); errors.Is(err, io.EOF) {
			return found, nil
		} else if err != nil {
			return nil, err
		}
		if len(node.Content) == 1 && node.Content[0].ShortTag() != "!!null" {
			found = append(found, node.Content[0])
		}
	}
}

var (
	yamlPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)
	likeJSON   = regexp.MustCompile(`^\s*\{\s*["/]`)
)

func (r *reader) parseYAML(text string) *yaml.Node {
	found, err := documentsIn(text)
	var syntax *json.SyntaxError
	switch {
	case err != nil && likeJSON.MatchString(text) && errors.As(json.Unmarshal([]byte(text), new(json.RawMessage)), &syntax):
		line := 1 + strings.Count(strings.TrimRight(text[:syntax.Offset], " \t\n"), "\n")
		r.add(line, "this is not JSON: %v; look here and just before for a comment, or a missing comma, quote or bracket", syntax)
	case err != nil:
		// The library names the line at which the block around the mistake begins. The shortest text with the same error ends at the mistake.
		i := sort.Search(len(r.lines)-1, func(i int) bool {
			_, short := documentsIn(strings.Join(r.lines[:i+1], "\n") + "\n")
			return short != nil && short.Error() == err.Error()
		})
		r.add(i+1, "this is not YAML or JSON: %s; %s", yamlPrefix.ReplaceAllString(err.Error(), ""), syntaxAdvice(r.lines[i], err.Error()))
	case len(found) == 0:
		r.add(1, "the document is empty; begin with flow, version and steps")
	case len(found) > 1:
		r.add(found[1].Line, "a second document begins here; give each flow a file of its own")
	default:
		return found[0]
	}
	return nil
}

func syntaxAdvice(line, problem string) string {
	body := strings.TrimLeft(line, " \t")
	switch {
	case strings.Contains(problem, "max depth"):
		return "nest at most " + strconv.Itoa(MaxNesting) + " levels"
	case strings.HasPrefix(body, "```"):
		return "remove the lines with ```, which belong to Markdown"
	case strings.HasPrefix(body, "//"), strings.HasPrefix(body, "/*"):
		return "JSON has no comments, so remove this one. In YAML a comment begins with #"
	case strings.Contains(line[:len(line)-len(body)], "\t"):
		return "indent with spaces, since YAML takes no tabs there"
	case strings.Contains(problem, "unknown anchor"):
		return "define it with & above its first use"
	case strings.Contains(problem, "end of stream"), strings.Contains(problem, "expected ','"):
		return "look for a missing comma, or a quote or a bracket that is not closed"
	case strings.Count(body, ": ") > 1, strings.ContainsAny(body, `"'!@`+"`"):
		return `put the whole value in single quotes if it holds ": " or begins with a sign, and check the indentation`
	}
	return "check the indentation, and that a key is followed by a colon and a space"
}

func (r *reader) fromYAML(n *yaml.Node, depth int) *value {
	v := &value{line: n.Line}
	if !r.admit(n.Line, depth, len(n.Value)) {
		return v
	}
	if r.negated(n) {
		r.add(n.Line, "YAML takes a value that begins with ! for a tag; put the expression in quotes")
		v.faulty = true
		return v
	}
	switch n.Kind {
	case yaml.AliasNode:
		r.aliases++
		return r.fromYAML(n.Alias, depth)
	case yaml.SequenceNode:
		v.kind = listValue
		for _, item := range n.Content {
			v.parts = append(v.parts, r.fromYAML(item, depth+1))
		}
	case yaml.MappingNode:
		v.kind = mapValue
		r.members(mapping{v, map[string]int{}}, n.Content, depth+1)
	default:
		v.scalar = n.Value
		if n.ShortTag() == "!!null" {
			v.kind = nullValue
		}
	}
	return v
}

// negated reports whether a value begins with a tag of the user's own. After a lone ! the library keeps no trace of it.
func (r *reader) negated(n *yaml.Node) bool {
	if n.Style&yaml.TaggedStyle != 0 {
		return n.Tag != "!!str" && n.Tag != "!!int" && n.Tag != "!!float" && n.Tag != "!!bool"
	}
	if n.Kind != yaml.ScalarNode || n.Line < 1 || n.Line > len(r.lines) || !strings.Contains(r.lines[n.Line-1], "!") {
		return false
	}
	column := 1
	for _, c := range r.lines[n.Line-1] {
		if column == n.Column {
			return c == '!'
		}
		column++
	}
	return false
}

// members reads keys and values in turn. What << merges in gives way to the map's own keys.
func (r *reader) members(m mapping, content []*yaml.Node, depth int) {
	var merged []*value
	for i := 0; i+1 < len(content); i += 2 {
		key, member := r.fromYAML(content[i], depth), r.fromYAML(content[i+1], depth)
		switch {
		case content[i].ShortTag() == "!!merge" && member.kind == listValue:
			merged = append(merged, member.parts...)
		case content[i].ShortTag() == "!!merge":
			merged = append(merged, member)
		case key.kind == listValue || key.kind == mapValue:
			r.add(key.line, "a key is a list or a map; if this is an expression, put it in single quotes")
		default:
			r.put(m, key.scalar, key.line, member)
		}
	}
	for _, other := range merged {
		if other.kind != mapValue && !r.stopped {
			r.add(other.line, "<< takes a map; give it an alias of one")
			continue
		}
		for _, member := range other.parts {
			if _, own := m.lines[member.key]; !own {
				r.put(m, member.key, member.keyLine, member)
			}
		}
	}
}
