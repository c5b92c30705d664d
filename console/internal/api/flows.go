package api

import (
	"context"
	"io"
	"net/http"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/internal/engine/document"
)

func (s *server) flows() {
	s.gate.Handle(gate.Route{Method: http.MethodGet, Path: "/flow.schema.json", Role: gate.Open}, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", jsonType)
		_, _ = w.Write(document.Schema())
	})
	types := []string{"application/yaml"} // which JSON is too
	add(s, route{at: "GET /v1/flows", id: "listFlows", role: read, summary: "List the flow documents, each with its newest version"},
		func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[perdure.Page[flowdoc.Document]], error) {
			return whole(flowdoc.List(ctx, c))
		})
	add(s, route{at: "GET /v1/flows/{service}", id: "showFlow", role: read, summary: "Show a flow document as it was applied"},
		func(ctx context.Context, c *client.Client, in *struct {
			Named
			Version int `query:"version" minimum:"0" doc:"The default is the newest."`
		},
		) (*reply[flowdoc.Document], error) {
			return answer(flowdoc.Show(ctx, c, in.name, in.Version))
		})
	add(s, route{at: "POST /v1/flows", id: "applyFlow", role: admin, summary: "Store a flow document, in YAML or JSON, and have every worker run it", takes: types},
		func(ctx context.Context, c *client.Client, in *upload) (*reply[flowdoc.Applied], error) {
			file, err := in.document()
			if err != nil {
				return nil, err
			}
			return answer(flowdoc.Apply(ctx, c, file))
		})
	add(s, route{at: "POST /v1/flows/check", id: "checkFlow", role: operate, summary: "Find the mistakes in a flow document, and store nothing", takes: types},
		func(_ context.Context, _ *client.Client, in *upload) (*reply[flowdoc.Checked], error) {
			file, err := in.document()
			if err != nil {
				return nil, err
			}
			return answer(flowdoc.Check(file), nil)
		})
}

// document reads one byte past the limit at most, by which the check knows.
func (u *upload) document() ([]byte, error) {
	return io.ReadAll(io.LimitReader(u, document.MaxFile+1))
}
