package flowtest

import (
	"context"
	"sync"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/tasks"
)

// StubExternal has do stand in for an operation of an external service, for every step and undo that runs it.
// It gets the step's context, so [flow.IdempotencyKey] works, and it can sleep to answer late. An error is a failed
// attempt, and a [flow.Permanent] one is what 422 is. A step that runs an operation with no stub fails for good.
func StubExternal[In, Out any](w *World, op flow.External[In, Out], do func(context.Context, In) (Out, error)) {
	w.t.Helper()
	service, err := perdure.ParseServiceName(op.Service)
	w.must(err)
	w.do(func() {
		w.externals.stubs.Store(operation{service.Canonical(), op.Operation}, func(ctx context.Context, input perdure.JSON) (perdure.JSON, error) {
			var in In
			if err := codec.Unmarshal("input", input, &in); err != nil {
				return nil, flow.Permanent(err)
			}
			out, err := do(ctx, in)
			if err != nil {
				return nil, err
			}
			return codec.Marshal("result", &out)
		})
	})
}

type operation struct {
	service perdure.ServiceName
	name    string
}

// externals stands in for the external services.
type externals struct{ stubs sync.Map }

func (e *externals) Call(ctx context.Context, call tasks.Call) (called tasks.Called, err error) {
	stored, _ := e.stubs.Load(operation{call.Service, call.Step.Operation})
	do, stubbed := stored.(func(context.Context, perdure.JSON) (perdure.JSON, error))
	if !stubbed {
		return called, flow.Permanent(flow.Errorf("no_endpoint", "%s.%s has no stub; give it one with flowtest.StubExternal", call.Service, call.Step.Operation))
	}
	called.Retry = tasks.RetryOf(endpoint.DefaultPolicy(), call.Step.Attempt)
	called.Result, err = interp.Guard(func() (perdure.JSON, error) { return do(ctx, call.Step.Input) })
	return called, err
}

func (*externals) Offered(perdure.ServiceName) {}
