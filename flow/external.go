package flow

import (
	"cmp"
	"encoding/json"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/flowrun"
	"github.com/perdure-dev/perdure/internal/engine/interp"
)

// CodeBadResult is for an external step whose result does not fit its type. As after [CodeBadState],
// no handler catches it: the instance suspends, and a resume calls the service again with the same key.
const CodeBadResult = interp.CodeBadResult

// External is an operation of an external service, which takes an In and gives an Out, both as JSON.
// Where the service is, and whether it is called or pulls its work, is no part of a flow.
type External[In, Out any] struct {
	// Service is "service" or "site:service".
	Service   string
	Operation string
}

// Run is a step that has an external service carry out an operation, and lets take, which may be nil, put
// the result in the state. The service gets the step's idempotency key, and may answer at once or later.
// Until a later answer comes the flow holds no worker. take works on the state as it is by then.
//
// With no [StepShape.Retry] the step has the service's attempts and backoff. [StepShape.Timeout]
// and [StepShape.Heartbeat] last until the answer. It cannot be used in an atomic scope.
func Run[S, In, Out any](f *Builder[S], name string, op External[In, Out], input func(*S) In, take func(*S, Out)) StepShape[S] {
	s := StepShape[S]{f.add(&interp.Node{Name: name, Kind: interp.Step, Merge: merge[S]}, input != nil)}
	external := externalOf(s, op, input)
	if take != nil {
		serializable[Out](s.draft, "the result of "+name)
		external.Take = taking(take, asItIs)
	}
	flowrun.CallService(&s.node.Work, external)
	return s
}

// UndoRun is [StepShape.Undo] for an undo that an external service carries out, as [Run] describes.
func UndoRun[S, In, Out any](s StepShape[S], op External[In, Out], input func(*S) In) StepShape[S] {
	s.draft.require(input != nil, s.node, "was given nil for its undo")
	flowrun.CallService(&s.node.Undo, externalOf(s, op, input))
	return s
}

func externalOf[S, In, Out any](s StepShape[S], op External[In, Out], input func(*S) In) interp.External {
	service, err := perdure.ParseServiceName(op.Service)
	if err := cmp.Or(err, perdure.CheckName("operation", op.Operation)); err != nil {
		s.draft.require(false, s.node, "cannot call its service: "+err.Error())
	}
	serializable[In](s.draft, "the input of "+s.node.Name)
	encode := encoded("input", input)
	return interp.External{
		Service: service, Operation: op.Operation,
		Input: func(vars interp.Vars, _ json.RawMessage) (json.RawMessage, error) { return encode(vars) },
	}
}
