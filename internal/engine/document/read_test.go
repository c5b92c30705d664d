package document_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/perdure-dev/perdure/internal/engine/document"
)

var record = flag.Bool("record", false, "write the schema to docs")

const docs = "../../../docs/"

// Each mistake is marked on its own line, with what its report must say.
const faulty = `flow: on boarding            # cannot be "on boarding"
version: 1
option: {}                   # did you mean options?
options: {on_eror: fail}     # did you mean on_error?
steps:
  - step: provision
    run: billing             # such as billing.create
    retyr: {attempts: 3}     # did you mean retry?
    set: {status: active}    # write '"active"'
    input:
      email: stat.email      # did you mean state?
    timeout: 30              # with its unit
  - receivr: approve         # did you mean receive?
    set: {by: result.by}     # the variables here are: state, message
  - if: large                # has no then
    when: state.seats = 1    # write ==
  - while: provision         # used on line 6 too
    when: ! state.done       # put the expression in quotes
    steps: []                # could never end
  - compensate: back         # catch, on_cancel or undo
  - delay: pause             # neither for nor until
  - atomic: together
    steps:
      - {delay: inside, for: 1s}   # move it out of the scope
  - wait: never
    when: size(state.list)   # can never give true or false
    when: true               # given twice
    assign: more             # put a dash before it
  - assign: habits
    set:
      state.paid: true       # write "paid"
      to: ${state.email}     # no template
  - just some words          # write a step
`

func TestEveryMistakeComesWithItsLineAndASuggestion(t *testing.T) {
	_, mistakes := document.Read([]byte(faulty))
	byLine := map[int]string{}
	for _, m := range mistakes {
		byLine[m.Line] += m.Problem + "; " + m.Suggestion + "\n"
		if strings.Contains(m.Suggestion, "docs/") {
			t.Errorf("no suggestion of its own: %+v", m)
		}
	}
	for i, line := range strings.Split(faulty, "\n") {
		_, want, _ := strings.Cut(line, "# ")
		if got := byLine[i+1]; !strings.Contains(got, want) || strings.Count(got, "\n") != min(len(want), 1) {
			t.Errorf("line %d: got %q, want one mistake with %q", i+1, got, want)
		}
	}
}

func TestWhatCannotBeReadIsRefusedAtItsLine(t *testing.T) {
	bomb := "anchors:\n- &a0 [x, x]\n"
	for i := range 40 {
		bomb += fmt.Sprintf("- &a%d [*a%d, *a%d]\n", i+1, i, i)
	}
	for name, c := range map[string]struct {
		text string
		line int
		want string
	}{
		"empty":            {"# nothing\n", 1, "empty"},
		"two documents":    {"flow: a\n---\nflow: b\n", 3, "a file of its own"},
		"a tab":            {withSteps("  - delay: a\n\tfor: 1s\n"), 5, "spaces"},
		"indentation":      {withSteps("  - delay: a\n    for: 1s\n  - delay: b\n   for: 1s\n  - delay: c\n"), 7, "indentation"},
		"a colon":          {withSteps("  - if: a\n    when: state.a ? true : false\n    then:\n"), 5, "single quotes"},
		"an open quote":    {withSteps("  - if: a\n    when: 'state.a\n    then:\n"), 5, "not closed"},
		"a fence":          {"```yaml\nflow: a\n```", 1, "Markdown"},
		"a no-break space": {"flow:\u00a0a\n", 1, "no-break"},
		"a tag":            {withSteps("  - if: a\n    when: !state.a\n    then:\n"), 5, "in quotes"},
		"JSON":             {"{\n\t\"flow\": \"a\",\n\t\"version\": \"one\",\n\t\"steps\": [{\"suspend\": \"a\"}]\n}", 3, "whole number"},
		"a lost comma":     {"{\n\t\"flow\": \"a\",\n\t\"version\": 1,\n\t\"steps\": [{\"suspend\": \"a\"}\n\t\t{\"suspend\": \"b\"}]\n}", 5, "comma"},
		"too large":        {strings.Repeat("#\n", document.MaxSize), 1, "limit of 262144 bytes"},
		"too deep":         {"a:\n " + strings.Repeat("[", 200) + strings.Repeat("]", 200), 2, "limit of 100 levels"},
		"too deep, JSON":   {strings.Repeat("[", 200) + strings.Repeat("]", 200), 1, "limit of 100 levels"},
		"aliases":          {bomb, 0, "limit of 1000"},
		"large aliases":    {"a: &a " + strings.Repeat("x", 100_000) + "\nb: [*a, *a, *a, *a, *a, *a]", 0, "aliases expanded"},
		"a circle":         {"a: &a [*a]", 1, "limit of 100 levels"},
		"no text":          {"flow: a\n\x00\x01\x02", 0, "save the file as UTF-8"},
	} {
		_, mistakes := document.Read([]byte(c.text))
		if len(mistakes) != 1 || c.line != 0 && mistakes[0].Line != c.line || !strings.Contains(mistakes[0].Problem+mistakes[0].Suggestion, c.want) {
			t.Errorf("%s: got %+v; want one on line %d with %q", name, mistakes, c.line, c.want)
		}
	}
}

func TestADocumentIsTheSameHoweverItIsSaved(t *testing.T) {
	const text = "flow: a\nversion: 1\nsteps:\n  - suspend: a\n    reason: Café\n  - suspend: b\n    reason: Café\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	windows, _ := charmap.Windows1252.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	for _, saved := range []string{
		utf16, windows, "\uFEFF---\n# a comment\n" + text + "---\n",
		"\t{\"version\": 1, \"flow\": \"a\", \"steps\": [{\"suspend\": \"a\", \"reason\": \"Caf\\u00e9\"}, {\"reason\": \"Café\", \"suspend\": \"b\"}]}",
		"flow: a\nversion: 1\nsteps:\n- &first {suspend: a, reason: Café}\n- {<<: *first, suspend: b}\n",
	} {
		equal(t, "the digest of "+saved, read(t, saved).Digest, read(t, text).Digest)
	}
	if read(t, strings.Replace(text, "Café", "Cafe", 1)).Digest == read(t, text).Digest {
		t.Error("a changed document has the same digest")
	}
}

func TestOnlyAChangeThatKeepsEveryPlaceStrandsNothing(t *testing.T) {
	const a, b = `{step: a, run: s.a, undo: {run: s.b}}`, `{receive: b}`
	flow := func(steps ...string) string { return withSteps("  [" + strings.Join(steps, ", ") + "]") }
	for changed, want := range map[string]string{
		flow(`{step: a, run: s.c, timeout: 1s, undo: {run: s.d}}`, `{suspend: new}`, b): "",
		flow(a):                               "b is gone",
		flow(b, a):                            "changed places",
		flow(a, `{suspend: b}`):               "another kind",
		flow(`{step: a, run: s.a}`, b):        "lost its undo",
		flow(a, `{scope: s, steps: [`+b+`]}`): "moved",
		flow(a, `{receive: other, name: b}`):  "no longer takes b",
	} {
		why, err := read(t, changed).Strands(read(t, flow(a, b)).Spec.Outline)
		if err != nil || !strings.Contains(why, want) || (why == "") != (want == "") {
			t.Errorf("%s: got %q, %v; want %q", changed, why, err, want)
		}
	}
}

// The schema comes from the same forms as the checks.
func TestThePublishedSchemaIsThatOfTheGrammar(t *testing.T) {
	if *record {
		if err := os.WriteFile(docs+"flow.schema.json", document.Schema(), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if published, err := os.ReadFile(docs + "flow.schema.json"); err != nil || !bytes.Equal(published, document.Schema()) {
		t.Errorf("docs/flow.schema.json is out of date (%v); run this test with -record", err)
	}
}

// manualExamples gives each block of YAML in the manual as a document.
func manualExamples(t testing.TB) (manual string, examples []string) {
	text, err := os.ReadFile(docs + "documents.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		if strings.HasPrefix(block[1], "- ") {
			block[1] = withSteps(block[1])
		}
		examples = append(examples, block[1])
	}
	return string(text), examples
}

func TestTheManualHasEveryKeyAndItsExamplesHaveNoMistakes(t *testing.T) {
	manual, examples := manualExamples(t)
	for _, example := range examples {
		read(t, example)
	}
	var walk func(schema any)
	walk = func(schema any) {
		members, _ := schema.(map[string]any)
		fields, _ := members["properties"].(map[string]any)
		for key := range fields {
			if members["type"] == "object" && !regexp.MustCompile("[` {]"+regexp.QuoteMeta(key)+"[`:]").MatchString(manual) {
				t.Errorf("docs/documents.md lacks the key %s", key)
			}
		}
		for _, member := range members {
			walk(member)
		}
	}
	var schema any
	if err := json.Unmarshal(document.Schema(), &schema); err != nil || len(examples) == 0 {
		t.Fatal(err, len(examples))
	}
	walk(schema)
}

func FuzzAnyFileGivesADocumentOrMistakes(f *testing.F) {
	_, examples := manualExamples(f)
	for _, seed := range append(examples, faulty, `{"flow":"a","version":1,"steps":[{"suspend":"a"}]}`, "a: &a {<<: [*a]}") {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		d, mistakes := document.Read(file)
		if (d == nil) == (len(mistakes) == 0) {
			t.Fatalf("a document: %t, and %d mistakes", d != nil, len(mistakes))
		}
		if d != nil && read(t, d.Text).Digest != d.Digest {
			t.Fatal("the stored text says something else than the file")
		}
	})
}
