package document

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/suggest"
)

// maxMistakes bounds a report, since an alias can repeat one mistake without end.
const maxMistakes = 100

// A Mistake is one thing that is wrong with a document.
type Mistake struct {
	// Line counts from 1.
	Line       int
	Problem    string
	Suggestion string
}

// report gathers the mistakes of one document.
type report struct {
	mistakes []Mistake
	// lines is the text of the document, once it has been decoded.
	lines []string
}

// add takes a sentence in the form of our errors: the problem, a semicolon, and what to do.
func (r *report) add(line int, format string, args ...any) {
	text := perdure.CleanText(fmt.Sprintf(format, args...))
	m := Mistake{Line: max(line, 1), Problem: text, Suggestion: "see docs/documents.md"}
	if i := strings.LastIndex(text, "; "); i >= 0 {
		m.Problem, m.Suggestion = text[:i], text[i+len("; "):]
	}
	// Text that is copied from a web page has these, and nobody can see them.
	if m.Line <= len(r.lines) && strings.ContainsAny(r.lines[m.Line-1], "\u00a0\u202f\u200b") {
		m.Suggestion = "the line has a no-break or zero-width space, so type its spaces anew. Otherwise: " + m.Suggestion
	}
	if len(r.mistakes) < maxMistakes && !slices.Contains(r.mistakes, m) {
		r.mistakes = append(r.mistakes, m)
	}
}

// check adds err, if there is one, as a mistake in v.
func (r *report) check(v *value, err error) {
	if err != nil && v != nil {
		r.add(v.line, "%v", err)
	}
}

func (r *report) sorted() []Mistake {
	slices.SortStableFunc(r.mistakes, func(a, b Mistake) int { return cmp.Compare(a.Line, b.Line) })
	return r.mistakes
}

// oneOf suggests the word that was meant, or else lists them all.
func oneOf(typed string, words []string) string {
	if near := suggest.Nearest(typed, words); near != "" {
		return "did you mean " + near + "?"
	}
	return "use one of: " + strings.Join(words, ", ")
}

// quoted gives a user's text for a message.
func quoted(text string) string { return strconv.Quote(fmt.Sprintf("%.60s", text)) }
