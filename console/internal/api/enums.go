package api

import (
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

// listEnums gives every status and every condition of the document its values.
func listEnums(document *huma.OpenAPI) {
	statuses, conditions := []perdure.Status{perdure.Running, perdure.Suspended, perdure.Completed}, perdure.Status("").Conditions()
	registry := document.Components.Schemas
	for name, schema := range registry.Map() {
		t := registry.TypeFromRef("#/components/schemas/" + name)
		if t == nil || t.Kind() != reflect.Struct {
			continue
		}
		for _, field := range reflect.VisibleFields(t) {
			property, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			switch {
			case field.Type == reflect.TypeFor[perdure.Status]():
				describeEnum(schema.Properties[property], statuses)
			case field.Type == reflect.TypeFor[perdure.Condition](), t == reflect.TypeFor[selector.Selector]() && property == "condition":
				describeEnum(schema.Properties[property], conditions)
			}
		}
	}
	for _, path := range document.Paths {
		if path.Get == nil {
			continue
		}
		for _, parameter := range path.Get.Parameters {
			if parameter.Name == "condition" {
				describeEnum(parameter.Schema, conditions)
			}
		}
	}
}

// describeEnum changes the document alone. Huma would check requests against Enum, and so
// refuse an empty value that means none, and lose the client's advice on a wrong one.
func describeEnum[T any](s *huma.Schema, values []T) {
	if s == nil || len(s.Enum) > 0 {
		return
	}
	if s.Extensions == nil {
		s.Extensions = map[string]any{}
	}
	s.Extensions["enum"] = values
}
