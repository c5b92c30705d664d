package pages

import (
	"cmp"
	"fmt"
	"html/template"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/property"
)

// functions are those of the templates. None gives markup, so all that users wrote is escaped.
var functions = template.FuncMap{
	"number":       number,
	"counted":      counted,
	"age":          moment.Age,
	"took":         moment.Took,
	"relative":     moment.Relative,
	"stamp":        func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
	"clock":        func(t time.Time) string { return t.UTC().Format("Jan 2 15:04:05") },
	"propertiesOf": propertiesOf,
	"nameOf":       nameOf,
	"nameAt":       nameAt,
	"link":         link,
	"sentence":     sentence,
	"zoned":        zoned,
	"clip":         clip,
	"property":     property.Join,
	"excerpt":      func(value perdure.JSON) string { return cmp.Or(laidOut(value), clip(maxShownState, string(value))) },
	"words":        func(v any) string { return strings.NewReplacer("_", " ").Replace(fmt.Sprint(v)) },
	"isSet":        func(id perdure.ID) bool { return id != perdure.ID{} },
	"list":         func(items ...any) []any { return items },
}

func number(n any) string { return message.NewPrinter(language.English).Sprintf("%d", n) }

// counted gives "1 instance" or "1,204 instances".
func counted(n any, noun string) string {
	if text := number(n); text != "1" {
		return text + " " + noun + "s"
	}
	return "1 " + noun
}

// link gives a path with a query of names and values. It leaves out the empty ones.
func link(path string, pairs ...any) string {
	query := url.Values{}
	for i := 0; i+1 < len(pairs); i += 2 {
		if value := fmt.Sprint(pairs[i+1]); value != "" {
			query.Add(fmt.Sprint(pairs[i]), value)
		}
	}
	return address(path, query)
}

// sentence gives an error's text a capital and a full stop. It leaves alone a first word that is a name or a code.
func sentence(text string) string {
	first, _, _ := strings.Cut(text, " ")
	if slices.Contains([]string{"the", "there", "no", "a", "an", "it", "line", "somebody"}, first) {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	if strings.HasSuffix(text, ".") || strings.ContainsAny(text, "\n") || strings.Contains(text, "ctl ") {
		return text
	}
	return text + "."
}

func clip(limit int, text string) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}
