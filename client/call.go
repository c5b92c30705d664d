package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/carried"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/transport"
)

// Call describes a call of a durable service. Package service has the typed form.
type Call struct {
	Ref       perdure.Ref
	Operation string
	Input     perdure.JSON
	// IdempotencyKey makes a repeated call of the same operation on the same instance give the
	// first result and change nothing, for seven days. Calls that failed are not remembered.
	IdempotencyKey string
}

// Call runs an operation, and gives its result once the state has been saved. It needs NATS,
// unless the client is a worker's own and that worker hosts the service.
//
// If a worker goes away it tries again, for up to 30 s, and the operation still takes effect once.
// The operation's own error is a [*perdure.OperationError]. An instance that takes no calls gives
// [perdure.ErrNotFound], [perdure.ErrSuspended], [perdure.ErrCompleted] or [perdure.ErrHeld].
// After [perdure.ErrOutcomeUnknown] the operation may have taken effect.
// An operation that calls its own instance, also through others, gets [ErrCycle].
func (c *Client) Call(ctx context.Context, r Call) (perdure.JSON, error) {
	return ambient.Intercept(ctx, c.parts().Interceptors, perdure.Work{Kind: perdure.WorkCall, Ref: r.Ref, Name: r.Operation},
		func(ctx context.Context) (perdure.JSON, error) { return c.call(ctx, r) })
}

// ErrCycle refuses a call of an instance whose own operation is waiting for that call.
var ErrCycle = &perdure.Error{Code: "call_cycle", Message: "the calls go round in a cycle"}

func checkCycle(ctx context.Context, to perdure.Ref) error {
	callers := carried.Callers(ctx)
	if len(callers) == 0 {
		return nil
	}
	i := slices.Index(callers, to.String())
	if i < 0 {
		return nil
	}
	return perdure.Errorf(ErrCycle, "the calls go round in a cycle, and would wait for ever: %s -> %s; set a timer or start a flow in place of one of them",
		strings.Join(callers[i:], " -> "), to)
}

func (c *Client) call(ctx context.Context, r Call) (perdure.JSON, error) {
	if err := cmp.Or(c.parts().Grant.Check(r.Ref.ServiceName()), checkCycle(ctx, r.Ref), perdure.CheckProperties(carried.Values(ctx))); err != nil {
		return nil, err
	}
	ctx, span := tracing.Start(ctx, tracing.Client, "call", r.Operation, r.Ref)
	result, err := c.parts().Caller.Call(ctx, transport.Request{Ref: r.Ref, Operation: r.Operation, Input: r.Input, Key: r.IdempotencyKey})
	span.End(err)
	if perdure.CodeOf(err) != transport.ErrNoHost.Code {
		return result, err
	}
	service, known, lookupErr := c.service(ctx, r.Ref.ServiceName())
	switch {
	case errors.Is(lookupErr, perdure.ErrUnavailable):
		return nil, lookupErr
	case lookupErr != nil:
	case !known:
		return nil, perdure.Errorf(perdure.ErrNotFound, "no worker has ever hosted a service named %s; check the name", r.Ref.ServiceName())
	case service.Kind == perdure.KindFlow:
		return nil, perdure.Errorf(perdure.ErrConflict, "%s is a flow and has no operations; send it a message", service.ServiceName)
	case service.Kind == perdure.KindExternal:
		return nil, perdure.Errorf(perdure.ErrConflict, "%s is an external service, and has no operations here", service.ServiceName)
	}
	return nil, err
}

// ForceUnlock ends whatever lock an instance has, and says so in its history. The owner can then
// never save, and what it had not saved is lost. It gives the instance as it was before.
func (c *Client) ForceUnlock(ctx context.Context, id perdure.ID) (perdure.Instance, error) {
	before, err := c.Get(ctx, id)
	if err != nil {
		return perdure.Instance{}, err
	}
	result, err := c.store().ForceUnlock(c.audited(ctx, "", ""), id, c.parts().Actor)
	c.parts().Publisher.Announce(result.Effects)
	return before, err
}
