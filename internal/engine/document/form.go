package document

import (
	"slices"
	"strings"

	"github.com/perdure-dev/perdure/internal/text/suggest"
)

// A form says what may stand at one place in a document. The checks of the structure and the JSON Schema
// both come from the forms, so they cannot differ.
type form struct {
	kind formKind
	// want describes it to someone who wrote something else.
	want string

	// A scalar passes check, or is among choices. schema is what JSON Schema can say of that.
	check   func(text string) error
	choices []string
	schema  map[string]any
	// each is the form of a list's items or a table's values, and keys that of a table's keys.
	each, keys *form
	fields     []field
	// short, if it is set, is a scalar that may stand in the place of a record.
	short *form
}

type formKind uint8

const (
	scalarForm formKind = iota
	// An expression is CEL, or a list or a map of expressions.
	expressionForm
	listForm
	// A table is a map with keys of the user's choice, and a record one with fields.
	tableForm
	recordForm
	// A shape is the record of one of the shapes, and its first field says which.
	shapeForm
)

type field struct {
	name     string
	form     *form
	about    string
	required bool
	// instead names a field that this one cannot stand beside. If this one is required, either will do.
	instead string
}

func need(name string, f *form, about string) field {
	return field{name: name, form: f, about: about, required: true}
}

func may(name string, f *form, about string) field { return field{name: name, form: f, about: about} }

func (f field) or(other string) field {
	f.instead = other
	return f
}

func record(fields ...field) *form {
	f := &form{kind: recordForm, fields: fields}
	f.want = "a map with keys such as " + strings.Join(f.names()[:min(len(fields), 3)], ", ")
	return f
}

func listOf(each *form, want string) *form { return &form{kind: listForm, each: each, want: want} }

func tableOf(keys, each *form, want string) *form {
	return &form{kind: tableForm, keys: keys, each: each, want: want}
}

func choice(words ...string) *form {
	return &form{choices: words, want: "one of " + strings.Join(words, ", "), schema: map[string]any{"enum": words}}
}

func (f *form) names() (names []string) {
	for _, field := range f.fields {
		names = append(names, field.name)
	}
	return names
}

// conform reports where v does not have the form f, and marks those parts as faulty. what names v.
func (r *report) conform(v *value, f *form, what string) {
	collection := f.kind == listForm || f.kind == tableForm
	switch {
	case v.faulty, f.kind == expressionForm, collection && v.kind == nullValue:
	case v.kind == scalarValue && f.short != nil:
		r.conform(v, f.short, what)
	case v.kind == scalarValue && f.kind == scalarForm:
		v.faulty = !r.conformText(v.scalar, v.line, f, what)
	case v.kind == listValue && f.kind == listForm:
		for _, item := range v.parts {
			r.conform(item, f.each, "an item of "+what)
		}
	case v.kind == mapValue && f.kind == tableForm:
		for _, member := range v.parts {
			member.faulty = !r.conformText(member.key, member.keyLine, f.keys, "a key of "+what) || member.faulty
			r.conform(member, f.each, member.key)
		}
	case v.kind == mapValue && f.kind == recordForm:
		r.conformRecord(v, f, what)
	case v.kind == mapValue && f.kind == shapeForm:
		r.conformShape(v)
	default:
		is := map[valueKind]string{scalarValue: quoted(v.scalar), nullValue: "empty", listValue: "a list", mapValue: "a map"}
		r.add(v.line, "%s is %s; write %s", what, is[v.kind], f.want)
		v.faulty = true
	}
}

func (r *report) conformText(text string, line int, f *form, what string) bool {
	if f.choices != nil && !slices.Contains(f.choices, text) {
		r.add(line, "%s cannot be %s; %s", what, quoted(text), oneOf(text, f.choices))
		return false
	}
	if f.check != nil && f.check(text) != nil {
		r.add(line, "%s cannot be %s; write %s", what, quoted(text), f.want)
		return false
	}
	return true
}

func (r *report) conformRecord(v *value, f *form, what string) {
	names := f.names()
	var meant []string
	for _, member := range v.parts {
		if i := slices.Index(names, member.key); i >= 0 {
			r.conform(member, f.fields[i].form, member.key)
			continue
		}
		advice := oneOf(member.key, names)
		if shapeNamed(member.key) != nil && shapeNamed(names[0]) != nil && suggest.Nearest(member.key, names) == "" {
			advice = "to begin another step, put a dash before it. For this one " + advice
		}
		r.add(member.keyLine, "%s has no key %s; %s", what, quoted(member.key), advice)
		member.faulty, meant = true, append(meant, suggest.Nearest(member.key, names))
	}
	for _, field := range f.fields {
		other := field.instead != "" && v.has(field.instead)
		switch given := v.find(field.name); {
		case given != nil && other:
			r.add(given.keyLine, "%s has both %s and %s; keep one of them", what, field.name, field.instead)
		case given != nil || other || !field.required || slices.Contains(meant, field.name):
		case field.instead != "":
			r.add(v.line, "%s has neither %s nor %s; add one of them", what, field.name, field.instead)
		default:
			r.add(v.line, "%s has no %s; add it, as %s", what, field.name, field.form.want)
		}
	}
}

func (r *report) conformShape(v *value) {
	s := shapeOf(v)
	if s == nil {
		var kinds []string
		for _, s := range shapes() {
			kinds = append(kinds, s.name())
		}
		i := slices.IndexFunc(v.parts, func(member *value) bool { return suggest.Nearest(member.key, kinds) != "" })
		if i < 0 {
			r.add(v.line, "this step does not say what it does; begin it with one of: %s", strings.Join(kinds, ", "))
			v.faulty = true
			return
		}
		// It is checked as what was meant, so that its other mistakes come out too.
		typed := v.parts[i]
		r.add(typed.keyLine, "%s is no kind of step; %s", quoted(typed.key), oneOf(typed.key, kinds))
		typed.key = suggest.Nearest(typed.key, kinds)
		s = shapeOf(v)
	}
	r.conformRecord(v, s.form, s.name()+" "+quoted(v.find(s.name()).text()))
}
