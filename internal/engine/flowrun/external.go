package flowrun

import (
	"context"
	"encoding/json"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/tasks"
)

// CallService makes a step or an undo call an external service, and leaves its other settings as they are.
// The functions of e must turn a panic into an error. One of theirs is not retried.
func CallService(w *interp.Work, e interp.External) {
	e.Service = e.Service.Canonical()
	w.Do, w.External = callService, &e
}

// callService leaves the variables alone. The machine takes the result into those that it has by then.
func callService(ctx context.Context, vars interp.Vars, kept json.RawMessage) (interp.Vars, error) {
	s, caller := StepOf(ctx), tasks.CallerOf(ctx)
	if s == nil || caller == nil {
		return nil, interp.PermanentError{Err: perdure.Errorf(perdure.ErrInvalid, "a step that calls an external service needs a worker; a host alone has no endpoints")}
	}
	input, err := s.External.Input(vars, kept)
	if err != nil {
		return nil, interp.PermanentError{Err: err}
	}
	key, _ := s.Ticket.Parts()
	call := tasks.Call{
		Service: s.External.Service, Flow: s.flow, Created: s.created, Ticket: s.Ticket, Bounded: s.Timeout > 0,
		Step: tasks.Step{Type: tasks.StepType, Operation: s.External.Operation, Input: input, Ref: s.Ref, Step: s.ID.Step, Attempt: s.Number, IdempotencyKey: key},
	}
	if s.ID.Undo {
		call.Step.UndoneKey = s.UndoneKey()
	}
	called, err := caller.Call(ctx, call)
	s.Result, s.Later, s.Retry = called.Result, called.Later, called.Retry
	return vars, err
}

// announceOffers tells those who wait for a service's work that a save has committed some.
func announceOffers(ctx context.Context, emissions []interp.Emission) {
	var last perdure.Ref
	for _, e := range emissions {
		if e.Kind == interp.Offer && e.To != last {
			last = e.To
			tasks.CallerOf(ctx).Offered(e.To.ServiceName())
		}
	}
}
