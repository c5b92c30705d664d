package api

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/text/property"
)

func (s *server) calls() {
	add(s, route{
		at: "POST /v1/services/{service}/{key}/{operation}", id: "callOperation", role: operate, maxBody: gate.StateBody,
		summary: "Call an operation of a durable service, and give its result once the state is saved",
	}, call)
	add(s, route{
		at: "POST /v1/instances/{id}/messages", id: "sendMessage", role: operate, summary: "Send a message to a flow",
		status: http.StatusAccepted, maxBody: gate.StateBody,
	}, func(ctx context.Context, c *client.Client, in *struct {
		One
		Once
		Body MessageBody
	},
	) (*reply[client.Sent], error) {
		request := in.Body.send(in.Once)
		request.To = in.target.ID
		sent, err := c.Send(ctx, request)
		return answer(sent, in.target.Explain(err))
	})
	add(s, route{
		at: "POST /v1/messages", id: "routeMessage", role: operate, status: http.StatusAccepted, maxBody: gate.StateBody,
		summary: "Send a message to the flow that has a property, or to one that is started if need be",
	}, routeMessage)
	add(s, route{
		at: "POST /v1/instances/{id}/requests", id: "askFlow", role: operate, maxBody: gate.StateBody,
		summary: "Send a request to a flow, and give its answer",
	}, askOne)
	add(s, route{
		at: "POST /v1/requests", id: "routeRequest", role: operate, maxBody: gate.StateBody,
		summary: "Ask the flow that has a property, or one that is started if need be",
	}, routeRequest)
}

// Once makes a request safe to repeat.
type Once struct {
	IdempotencyKey string `header:"Idempotency-Key" doc:"A repeat with the same key has no second effect."`
}

// onto passes the key to a call of the client that has no parameter for it.
func (o Once) onto(ctx context.Context) context.Context { return ops.WithKey(ctx, o.IdempotencyKey) }

func call(ctx context.Context, c *client.Client, in *struct {
	Named
	Key       string   `path:"key" doc:"Percent-encoded."`
	Operation string   `path:"operation"`
	Values    []string `query:"value,explode" doc:"NAME=VALUE, such as a tenant, for the operation to read."`
	Once
	Waiting
	Body *perdure.JSON
},
) (*reply[perdure.JSON], error) {
	request := client.Call{Ref: in.name.Ref(in.Key), Operation: in.Operation, IdempotencyKey: in.IdempotencyKey}
	if in.Body != nil {
		request.Input = *in.Body
	}
	for _, pair := range in.Values {
		name, value, ok := property.Split(pair)
		if !ok {
			return nil, perdure.Errorf(perdure.ErrInvalid, "%.80q is not a value; write NAME=VALUE", pair)
		}
		ctx = perdure.WithValue(ctx, name, value)
	}
	if in.wait > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, in.wait)
		defer cancel()
	}
	result, err := c.Call(ctx, request)
	if len(result) == 0 {
		result = perdure.JSON("null")
	}
	return answer(result, err)
}

// MessageBody is a message for a flow.
type MessageBody struct {
	Name    string       `json:"name"`
	Payload perdure.JSON `json:"payload,omitempty"`
	ID      string       `json:"id,omitempty" doc:"An instance takes one id once. The default is the Idempotency-Key."`
}

func (b MessageBody) send(once Once) client.Send {
	if b.ID == "" {
		b.ID = once.IdempotencyKey
	}
	return client.Send{Name: b.Name, Payload: b.Payload, ID: b.ID}
}

type routedBody struct {
	MessageBody
	Correlation *correlation `json:"correlation,omitempty" doc:"Give this or start."`
	Start       *startBody   `json:"start,omitempty" doc:"Starts the instance in the same commit, if there is none."`
}

type correlation struct {
	Service  string `json:"service"`
	Property string `json:"property"`
	Value    string `json:"value"`
}

func routeMessage(ctx context.Context, c *client.Client, in *struct {
	Once
	Body routedBody
},
) (*reply[client.Sent], error) {
	request, err := in.Body.route(in.Once)
	if err != nil {
		return nil, err
	}
	return answer(c.Send(ctx, request))
}

func (b routedBody) route(once Once) (client.Send, error) {
	request := b.send(once)
	switch k := b.Correlation; {
	case (k == nil) == (b.Start == nil):
		return request, perdure.Errorf(perdure.ErrInvalid, "give exactly one of correlation and start")
	case k != nil:
		name, err := perdure.ParseServiceName(k.Service)
		request.Correlation = &client.Correlation{Service: name, Property: k.Property, Value: k.Value}
		return request, err
	default:
		start, err := b.Start.start()
		request.Start = &start
		return request, err
	}
}

// askPatience is how long a request waits for its answer, unless it says.
const askPatience = time.Minute

func askOne(ctx context.Context, c *client.Client, in *struct {
	One
	Once
	Waiting
	Body MessageBody
},
) (*reply[perdure.JSON], error) {
	request := in.Body.send(in.Once)
	request.To = in.target.ID
	return ask(ctx, c, request, in.wait)
}

func routeRequest(ctx context.Context, c *client.Client, in *struct {
	Once
	Waiting
	Body routedBody
},
) (*reply[perdure.JSON], error) {
	request, err := in.Body.route(in.Once)
	if err != nil {
		return nil, err
	}
	return ask(ctx, c, request, in.wait)
}

func ask(ctx context.Context, c *client.Client, request client.Send, wait time.Duration) (*reply[perdure.JSON], error) {
	ctx, cancel := pace.UntilDrain(ctx, cmp.Or(wait, askPatience))
	defer cancel()
	return answer(c.Ask(ctx, request))
}
