package console_test

import (
	"context"
	"net/url"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/worker"
)

func TestOwnCommandsAreSentDelayedAndLookedUpOverHTTPAndFromAForm(t *testing.T) {
	echo := consumer.ResultFunc[perdure.JSON](func(_ context.Context, r consumer.Request) (perdure.JSON, error) { return r.Argument, nil })
	r := newRigWith(t, []worker.Service{{
		Name: perdure.ServiceName{Service: "vault"}, Endpoint: echo, Options: map[perdure.Option]string{"commands": "rotate-keys"},
	}})
	id := r.start("vault/1", 0).String()
	at := "POST /v1/instances/" + id + "/commands"
	done := decode[perdure.Command](t, r.expect(200, at+"?wait=1m", `{"type":"rotate-keys","argument":[41]}`, `"result":[41]`))
	r.expect(200, "GET /v1/commands/"+done.ID.String(), "", `"state":"done"`, `"result":[41]`)
	r.expect(422, at, `{"type":"rotate-key"}`, "is not a command")
	r.expect(422, at, `{"type":"suspend","at":"soon"}`)

	later := decode[perdure.Command](t, r.expect(202, at, `{"type":"terminate","at":"2h"}`, `"state":"delayed"`)).ID.String()
	r.expect(200, "GET /v1/commands/delayed?service=vault", "", later)
	r.expect(200, "GET /queue", "", "commands/"+later)
	r.expect(200, "GET /instances/"+id, "", "commands/"+later, "commands/"+done.ID.String(), "Send a command")
	r.expect(200, "DELETE /v1/commands/"+later, "")
	r.expect(409, "DELETE /v1/commands/"+later, "", "has ended already")

	form := url.Values{"verb": {"own command"}, "id": {id}}
	confirmation := "/act?" + form.Encode()
	r.expect(200, "GET "+confirmation, "", "<option>rotate-keys</option>")
	form.Set("name", "rotate-keys")
	form.Set("argument", `"<b>new</b>"`)
	location := r.expect(303, "POST /act", form.Encode()+r.formToken(confirmation)).header.Get("Location")
	_, command, _ := strings.Cut(location, "commands/")
	testenv.Eventually(t, "the result on the command's page", func() bool {
		return strings.Contains(r.expect(200, "GET /commands/"+command, "").body, `id="result"`)
	})
}

func TestDocumentListsStatusesAndConditionsAndListsAreRepeated(t *testing.T) {
	r := newRig(t)
	type schema struct{ Enum []string }
	document := decode[struct {
		Components struct {
			Schemas map[string]struct {
				Properties map[string]struct {
					schema
					Type any
				}
			}
		}
		Paths map[string]map[string]struct {
			Parameters []struct {
				Name    string
				Explode bool
				Schema  struct {
					schema
					Type any
				}
			}
		}
	}](t, r.expect(200, "GET /openapi.json", ""))
	values, seen := map[string]int{"status": 3, "condition": len(perdure.Status("").Conditions())}, 0
	for name, s := range document.Components.Schemas {
		for field, want := range values {
			if property := s.Properties[field]; property.Type == "string" && name != "Check" { // that is the doctor's
				seen++
				if len(property.Enum) != want {
					t.Errorf("%s.%s has the values %q", name, field, property.Enum)
				}
			}
		}
	}
	for path, operations := range document.Paths {
		for _, operation := range operations {
			for _, p := range operation.Parameters {
				_, isList := p.Schema.Type.([]any) // with "null"
				if want, ok := values[p.Name]; ok && len(p.Schema.Enum) != want || (isList || p.Schema.Type == "array") && !p.Explode {
					t.Errorf("%s has the parameter %+v", path, p)
				}
			}
		}
	}
	if seen < 8 {
		t.Errorf("only %d fields were checked", seen)
	}
	r.start("invoices/1", 0)
	repeated := r.expect(200, "GET /v1/instances/count?service=invoices&by=service&by=status", "", `["invoices","running"]`)
	r.expect(200, "GET /v1/instances/count?service=invoices&by=service,status", "", repeated.body)
	r.expect(422, "GET /v1/instances/count?service=a&service=b", "", "given twice")
}
