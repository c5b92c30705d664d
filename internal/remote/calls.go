package remote

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/carried"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/text/property"
)

type startBody struct {
	Ref        perdure.Ref       `json:"ref"`
	Input      perdure.JSON      `json:"input,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
	At         time.Time         `json:"at,omitzero"`
	Tenant     string            `json:"tenant,omitempty"`
	Priority   int               `json:"priority,omitempty"`
	Kind       perdure.Kind      `json:"kind,omitempty"`
	Reuse      perdure.Reuse     `json:"reuse,omitempty"`
}

// startOf makes up the key if there is none, so that a repeat names the same instance.
func startOf(s client.Start) *startBody {
	if s.Ref.Key == "" {
		s.Ref = s.Ref.ServiceName().NewRef()
	}
	return &startBody{s.Ref, s.Input, s.Properties, s.At, s.Tenant, s.Priority, s.Kind, s.Reuse}
}

// Start creates an instance.
func (c *Client) Start(ctx context.Context, s client.Start) (perdure.Instance, error) {
	body := startOf(s)
	return send[perdure.Instance](ctx, c, request{
		method: http.MethodPost, path: path("instances"), body: body, key: cmp.Or(s.ID, uuid.NewString()), advice: "look for " + body.Ref.String(),
	})
}

// message gives the request that takes s to the collection "messages" or "requests".
func message(collection string, s client.Send) request {
	body := object{"name": s.Name}
	r := request{method: http.MethodPost, path: path(collection), body: body, advice: "with --id it is safe to repeat"}
	if len(s.Payload) > 0 {
		body["payload"] = s.Payload
	}
	if s.ID != "" {
		body["id"] = s.ID
	}
	switch {
	case s.Correlation != nil:
		body["correlation"] = object{"service": s.Correlation.Service.String(), "property": s.Correlation.Property, "value": s.Correlation.Value}
	case s.Start != nil:
		body["start"] = startOf(*s.Start)
	default:
		r.path = path("instances", s.To, collection)
	}
	// The body's id is what counts. A correlation may lead a repeat to another instance, which has not had that id.
	if s.ID != "" && s.Correlation == nil {
		r.key, r.advice = uuid.NewString(), "it is safe to repeat with --id "+s.ID
	}
	return r
}

// Send stores a message for a flow.
func (c *Client) Send(ctx context.Context, s client.Send) (client.Sent, error) {
	return send[client.Sent](ctx, c, message("messages", s))
}

// mostWait is the longest wait that the API takes.
const mostWait = 5 * time.Minute

// Ask stores a request for a flow, and gives its answer.
func (c *Client) Ask(ctx context.Context, s client.Send) (answer perdure.JSON, err error) {
	s.ID = cmp.Or(s.ID, uuid.NewString())
	r, most := message("requests", s), longestWait
	if r.key == "" {
		most = mostWait
	}
	longer, cancel := graced(ctx)
	defer cancel()
	for range pace.Repeat(ctx, pace.Interval) {
		r.query = params("wait", waitFor(ctx, most))
		answer, err = send[perdure.JSON](longer, c, r)
		if !errors.Is(err, client.ErrUnanswered) || r.key == "" {
			break
		}
	}
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		err = perdure.Errorf(client.ErrUnanswered, "%s has not been answered (%w); to get its answer ask again with the id %s", s.Name, ctx.Err(), s.ID)
	}
	return answer, err
}

// Call runs an operation of a durable service.
func (c *Client) Call(ctx context.Context, call client.Call) (perdure.JSON, error) {
	key := cmp.Or(call.IdempotencyKey, uuid.NewString())
	r := request{
		method: http.MethodPost, path: path("services", call.Ref.ServiceName(), call.Ref.Key, call.Operation),
		query: params("wait", waitFor(ctx, mostWait)), key: key, advice: "it is safe to repeat with --idempotency-key " + key,
	}
	if len(call.Input) > 0 {
		r.body = call.Input
	}
	for name, value := range carried.Values(ctx) {
		r.query.Add("value", property.Join(strings.TrimPrefix(name, carried.Prefix), value))
	}
	ctx, cancel := graced(ctx)
	defer cancel()
	return send[perdure.JSON](ctx, c, r)
}
