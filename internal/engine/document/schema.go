package document

import (
	"encoding/json"
	"maps"
	"sync"
)

type object = map[string]any

// Schema gives the JSON Schema of a document. Do not change it.
var Schema = sync.OnceValue(func() []byte {
	var kinds []any
	definitions := object{
		"steps":      object{"type": []string{"array", "null"}, "items": object{"$ref": "#/$defs/shape"}},
		"expression": object{"description": "A CEL expression, or a list or a map of them."},
	}
	for _, s := range shapes() {
		definitions[s.name()+"_shape"] = schemaOf(s.form)
		kinds = append(kinds, object{"$ref": "#/$defs/" + s.name() + "_shape"})
	}
	definitions["shape"] = object{"oneOf": kinds}
	root := schemaOf(top())
	root["$schema"], root["title"], root["$defs"] = "https://json-schema.org/draft/2020-12/schema", "A flow document of Perdure", definitions
	text, _ := json.MarshalIndent(root, "", " ") // it holds only what JSON can
	return append(text, '\n')
})

// schemaOf gives an object that the caller may add to.
func schemaOf(f *form) object {
	switch {
	case f == steps:
		return object{"$ref": "#/$defs/steps"}
	case f.kind == expressionForm:
		return object{"$ref": "#/$defs/expression"}
	case f.kind == listForm:
		return object{"type": []string{"array", "null"}, "items": schemaOf(f.each)}
	case f.kind == tableForm:
		return object{"type": []string{"object", "null"}, "propertyNames": schemaOf(f.keys), "additionalProperties": schemaOf(f.each)}
	case f.short != nil:
		return object{"anyOf": []any{schemaOf(f.short), schemaOfRecord(f)}}
	case f.kind == recordForm:
		return schemaOfRecord(f)
	}
	return maps.Clone(f.schema)
}

func schemaOfRecord(f *form) object {
	fields, required := object{}, []string{}
	var rules []any
	for _, field := range f.fields {
		s := schemaOf(field.form)
		s["description"], fields[field.name] = field.about, s
		switch {
		case field.required && field.instead != "":
			rules = append(rules, object{"oneOf": []any{object{"required": []string{field.name}}, object{"required": []string{field.instead}}}})
		case field.instead != "":
			rules = append(rules, object{"not": object{"required": []string{field.name, field.instead}}})
		case field.required:
			required = append(required, field.name)
		}
	}
	s := object{"type": "object", "properties": fields, "required": required, "additionalProperties": false}
	if rules != nil {
		s["allOf"] = rules
	}
	return s
}
