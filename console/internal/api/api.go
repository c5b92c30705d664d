// Package api is the HTTP API. Each route reads its request, makes one call of the client, and writes the answer.
package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/grant"
)

const (
	jsonType  = "application/json"
	linesType = "application/x-ndjson"
)

type server struct {
	gate *gate.Gate
	huma huma.API
	// tag is the heading of the routes that are being added.
	tag string
}

// Mount adds the API's routes, and the OpenAPI document that is made from them.
func Mount(g *gate.Gate) {
	s := &server{gate: g}
	document := newDocument()
	s.huma = huma.NewAPI(huma.Config{
		OpenAPI:                      document,
		Formats:                      map[string]huma.Format{jsonType: format, "json": format},
		DefaultFormat:                jsonType,
		RejectUnknownQueryParameters: true,
		Transformers:                 []huma.Transformer{asProblem},
	}, s)
	for tag, add := range map[string]func(){
		"Instances": s.instances, "Commands": s.commands, "Calls and messages": s.calls,
		"External services": s.external, "Tasks": s.tasks, "Services": s.services, "Transfer": s.transfer, "Schedules": s.schedules,
		"Installation": s.installation, "Audit": s.audit,
		"Encryption keys": s.keys, "Flow documents": s.flows,
	} {
		s.tag = tag
		add()
	}
	finishDocument(document)

	described := sync.OnceValues(func() ([]byte, error) { return json.Marshal(document) })
	g.Handle(gate.Route{Method: http.MethodGet, Path: "/openapi.json", Role: gate.Open}, func(w http.ResponseWriter, r *http.Request) {
		data, err := described()
		if err != nil {
			g.Fail(w, r, err)
			return
		}
		w.Header().Set("Content-Type", jsonType)
		_, _ = w.Write(data)
	})
}

// route describes one operation.
type route struct {
	// at is "METHOD /path".
	at, id, summary string
	role            client.Role
	// status is that of success, if not 200 or 204. others describes the further ones.
	status int
	others map[int]string
	// maxBody is as in [gate.Route].
	maxBody int64
	// takes and gives are the media types of a body that the handler streams itself.
	takes, gives []string
}

// add registers an operation. Its handler gets a client that acts as the caller.
func add[I, O any](s *server, r route, handle func(context.Context, *client.Client, *I) (*O, error)) {
	op := r.operation(s)
	huma.Register(s.huma, op, func(ctx context.Context, in *I) (*O, error) {
		out, err := handle(ctx, gate.VisitOf(ctx).Client, in)
		if err != nil {
			return nil, s.gate.Problem(ctx, err)
		}
		grant.Withhold(gate.GrantOf(ctx), out)
		return out, nil
	})
	r.describeOthers(op)
}

// Handle implements huma.Adapter, so that no operation can be reached but through the gate.
func (s *server) Handle(op *huma.Operation, handler func(huma.Context)) {
	r := op.Metadata["route"].(route)
	s.gate.Handle(gate.Route{Method: op.Method, Path: op.Path, Role: r.role, MaxBody: r.maxBody}, func(w http.ResponseWriter, req *http.Request) {
		if err := checkQuery(req.URL.RawQuery, op.Parameters); err != nil {
			s.gate.Fail(w, req, err)
			return
		}
		if len(r.takes) == 0 {
			body, err := io.ReadAll(req.Body)
			if err == nil {
				err = checkBody(body)
			}
			if err != nil {
				s.gate.Fail(w, req, err)
				return
			}
			// JSON is all there is, whatever the headers say: curl -d calls it a form.
			req.Body, req.Header = io.NopCloser(bytes.NewReader(body)), req.Header.Clone()
			req.Header.Set("Content-Type", jsonType)
			if len(r.gives) == 0 {
				req.Header.Set("Accept", jsonType)
			}
		}
		handler(humago.NewContext(op, req, w))
	})
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.gate.ServeHTTP(w, r) }

// asProblem gives huma's own refusals the form of all others, and does not echo the input.
func asProblem(_ huma.Context, _ string, v any) (any, error) {
	refusal, ok := v.(*huma.ErrorModel)
	if !ok {
		return v, nil
	}
	var causes []string
	for _, e := range refusal.Errors[:min(len(refusal.Errors), 10)] {
		causes = append(causes, fmt.Sprintf("%.200s: %.200s", e.Location, e.Message))
	}
	return gate.NewProblem(refusal.Status, perdure.ErrInvalid.Code, cmp.Or(strings.Join(causes, "; "), refusal.Detail)), nil
}
