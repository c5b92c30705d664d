package api

import (
	"net/http"
	"reflect"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/internal/release"
)

func newDocument() *huma.OpenAPI {
	return &huma.OpenAPI{
		OpenAPI: "3.1.0",
		Info:    &huma.Info{Title: "Perdure", Version: release.Version(), Description: "Start, find, control and repair long-lived instances."},
		// Relative to the document, and so right under any prefix.
		Servers:  []*huma.Server{{URL: "."}},
		Security: []map[string][]string{{"token": {}}},
		Components: &huma.Components{
			Schemas:         huma.NewMapRegistry("#/components/schemas/", schemaName),
			SecuritySchemes: map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer", Description: "From ctl tokens create, or from the OpenID Connect provider if there is one."}},
		},
	}
}

// schemaName tells apart the types that share a name.
func schemaName(t reflect.Type, hint string) string {
	if t == reflect.TypeFor[perdure.Breakpoint]() {
		return "StoredBreakpoint"
	}
	if t.PkgPath() == reflect.TypeFor[flowdoc.Document]().PkgPath() {
		return "Flow" + t.Name()
	}
	return huma.DefaultSchemaNamer(t, hint)
}

// finishDocument corrects what reflection cannot know.
func finishDocument(document *huma.OpenAPI) {
	schemas := document.Components.Schemas.Map()
	delete(schemas, "ErrorModel")
	delete(schemas, "ErrorDetail")
	schemas[schemaName(reflect.TypeFor[client.Details](), "")].Properties["owner"].Nullable = true
	stored := schemas[schemaName(reflect.TypeFor[client.Stored](), "")].Properties
	stored["token"], stored["revision"] = serial(0).Schema(nil), serial(0).Schema(nil)

	listEnums(document)

	// Answers may gain fields, so a generated client must allow for them. Only what requests are checked against stays closed.
	closed := map[*huma.Schema]bool{}
	for _, path := range document.Paths {
		for _, op := range []*huma.Operation{path.Post, path.Put, path.Patch} {
			if op != nil && op.RequestBody != nil && op.RequestBody.Content[jsonType] != nil {
				reach(document.Components.Schemas, op.RequestBody.Content[jsonType].Schema, closed)
			}
		}
	}
	for _, s := range schemas {
		if !closed[s] {
			s.AdditionalProperties = nil
		}
	}
}

// reach adds a schema, and all within it, to found.
func reach(registry huma.Registry, s *huma.Schema, found map[*huma.Schema]bool) {
	if s != nil && s.Ref != "" {
		s = registry.SchemaFromRef(s.Ref)
	}
	if s == nil || found[s] {
		return
	}
	found[s] = true
	reach(registry, s.Items, found)
	for _, property := range s.Properties {
		reach(registry, property, found)
	}
}

func (r route) operation(s *server) huma.Operation {
	method, path, _ := strings.Cut(r.at, " ")
	problem := s.huma.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[gate.Problem](), true, "")
	op := huma.Operation{
		Method: method, Path: path, OperationID: r.id, Summary: r.summary, Tags: []string{s.tag}, DefaultStatus: r.status,
		Description: "Needs the role " + string(r.role) + ".",
		Extensions:  map[string]any{"x-role": r.role},
		Metadata:    map[string]any{"route": r},
		Responses: map[string]*huma.Response{
			"default": {Description: "A refusal or a failure", Content: map[string]*huma.MediaType{gate.ProblemType: {Schema: problem}}},
		},
		// The gate has limits of its own.
		MaxBodyBytes: -1, BodyReadTimeout: -1,
	}
	if len(r.takes) > 0 {
		op.RequestBody = &huma.RequestBody{Required: true, Content: files(r.takes)}
	}
	if len(r.gives) > 0 {
		op.Responses["200"] = &huma.Response{Description: http.StatusText(http.StatusOK), Content: files(r.gives)}
	}
	return op
}

// describeOthers adds the further statuses, which have the body of the usual one.
func (r route) describeOthers(op huma.Operation) {
	for status, meaning := range r.others {
		op.Responses[strconv.Itoa(status)] = &huma.Response{Description: meaning, Content: op.Responses[strconv.Itoa(r.status)].Content}
	}
}

func files(types []string) map[string]*huma.MediaType {
	content := map[string]*huma.MediaType{}
	for _, t := range types {
		content[t] = &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString, Format: "binary"}}
	}
	return content
}
