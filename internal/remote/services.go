package remote

import (
	"context"
	"net/http"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
)

// repeatable is the advice for a write that sets something to a value. It is not sent again
// unasked, since that could undo what somebody else has set in between.
const repeatable = "it is safe to repeat"

// Services lists the services.
func (c *Client) Services(ctx context.Context) ([]client.Service, error) {
	return whole[client.Service](ctx, c, path("services"), nil)
}

// Service reads one.
func (c *Client) Service(ctx context.Context, name perdure.ServiceName) (client.Service, error) {
	return get[client.Service](ctx, c, path("services", name), nil)
}

// PreviewOptions says what a change of options would delete.
func (c *Client) PreviewOptions(ctx context.Context, name perdure.ServiceName, values map[perdure.Option]string) (client.Deletions, error) {
	query := params()
	for option, value := range values {
		query.Add("set", string(option)+"="+value)
	}
	return get[client.Deletions](ctx, c, path("services", name, "deletions"), query)
}

// SetOptions changes a service's options.
func (c *Client) SetOptions(ctx context.Context, name perdure.ServiceName, values map[perdure.Option]string) (map[perdure.Option]perdure.Setting, error) {
	return send[map[perdure.Option]perdure.Setting](ctx, c, request{method: http.MethodPatch, path: path("services", name, "options"), body: values, advice: repeatable})
}

// SetKind makes a name into another kind of service.
func (c *Client) SetKind(ctx context.Context, name perdure.ServiceName, kind perdure.Kind, force bool) error {
	return c.do(ctx, request{method: http.MethodPut, path: path("services", name, "kind"), body: object{"kind": kind, "force": force}, advice: repeatable})
}

// Hold stops all progress of a service.
func (c *Client) Hold(ctx context.Context, name perdure.ServiceName) error {
	return c.do(ctx, c.once(ctx, http.MethodPost, path("services", name, "hold"), nil))
}

// Release ends a hold.
func (c *Client) Release(ctx context.Context, name perdure.ServiceName) error {
	return c.do(ctx, c.once(ctx, http.MethodPost, path("services", name, "release"), nil))
}

// once gives a request with the key that ctx carries, or else one of its own.
func (c *Client) once(ctx context.Context, method, path string, body any) request {
	r := request{method: method, path: path, body: body}
	if c.Installation.Repeats {
		r.key = c.ownKey(ops.KeyOf(ctx))
		r.advice = repeatAdvice(r.key)
	}
	return r
}

// Breakpoints lists the breakpoints.
func (c *Client) Breakpoints(ctx context.Context) ([]client.Breakpoint, error) {
	return whole[client.Breakpoint](ctx, c, path("breakpoints"), nil)
}

// AddBreakpoint sets one.
func (c *Client) AddBreakpoint(ctx context.Context, b client.Breakpoint) error {
	return c.do(ctx, breakpoint(http.MethodPut, b))
}

// RemoveBreakpoint removes one.
func (c *Client) RemoveBreakpoint(ctx context.Context, b client.Breakpoint) error {
	return c.do(ctx, breakpoint(http.MethodDelete, b))
}

func breakpoint(method string, b client.Breakpoint) request {
	return request{method: method, path: path("services", b.ServiceName, "breakpoints", b.Step), query: params("key", b.Key), advice: "look at 'ctl break list'"}
}

// Workers lists the workers whose lease is live.
func (c *Client) Workers(ctx context.Context) ([]perdure.Worker, error) {
	return whole[perdure.Worker](ctx, c, path("workers"), nil)
}

// WorkerStatuses lists those and the lost ones, each with how it stands.
func (c *Client) WorkerStatuses(ctx context.Context) ([]client.WorkerStatus, error) {
	return whole[client.WorkerStatus](ctx, c, path("workers"), params("all", "true"))
}

// Doctor gives the checks that the worker makes of its installation.
func (c *Client) Doctor(ctx context.Context) ([]client.Check, error) {
	return whole[client.Check](ctx, c, path("doctor"), nil)
}

// ServiceNames gives the name of each service.
func (c *Client) ServiceNames(ctx context.Context) ([]string, error) {
	return whole[string](ctx, c, path("service-names"), nil)
}
