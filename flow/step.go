package flow

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/codec"
)

// Unlimited is the [Retry.Attempts] that retries until the work succeeds.
const Unlimited = -1

// Retry is a policy for work that fails. The waits between attempts are durable timers,
// each shortened at random by up to a fifth. A [Permanent] error is not retried.
type Retry struct {
	// Attempts counts the first one too. An attempt that a crash cut short is not counted.
	Attempts int
	// Delay is the first wait. The default is 1 second.
	Delay time.Duration
	// Factor multiplies each wait to give the next. The default is 2.
	Factor float64
	// MaxDelay bounds a wait. The default is 100 times Delay.
	MaxDelay time.Duration
}

func (s shape[S]) policy(r Retry) interp.Retry {
	valid := (r.Attempts > 0 || r.Attempts == Unlimited) && r.Delay >= 0 && r.MaxDelay >= 0 && (r.Factor == 0 || r.Factor >= 1)
	s.draft.require(valid, s.node, "has a retry policy that needs at least 1 attempt, no negative delay and a factor of at least 1")
	delay := cmp.Or(r.Delay, time.Second)
	return interp.Retry{Attempts: r.Attempts, Delay: delay, Factor: cmp.Or(r.Factor, 2), MaxDelay: cmp.Or(r.MaxDelay, max(delay, 100*delay))}
}

func (s shape[S]) positive(d time.Duration) time.Duration {
	s.draft.require(d > 0, s.node, "has a time limit that is not positive")
	return d
}

func doing[S any](do func(context.Context, *S) error) func(context.Context, interp.Vars, json.RawMessage) (interp.Vars, error) {
	return func(ctx context.Context, vars interp.Vars, _ json.RawMessage) (interp.Vars, error) {
		return update(vars, func(s *S) error { return do(ctx, s) })
	}
}

// StepShape is a step that can be given options.
type StepShape[S any] struct{ shape[S] }

// Step runs do, and saves the instance afterwards. do has its own copy of the state, whose
// changes count only if it returns nil. A panic is an error with the code [CodePanic].
//
// ctx is cancelled by the step's limits, by terminate and delete, and when the worker loses
// the instance. Cancellation of the instance or of a scope around the step cancels it too,
// unless the step has an undo: that one is left to finish, so that it can be compensated.
func (f *Builder[S]) Step(name string, do func(ctx context.Context, s *S) error) StepShape[S] {
	return StepShape[S]{f.add(&interp.Node{Name: name, Kind: interp.Step, Work: interp.Work{Do: doing(do)}, Merge: merge[S]}, do != nil)}
}

// Retry sets the policy for the step, and for its undo. The default is one attempt.
func (s StepShape[S]) Retry(r Retry) StepShape[S] {
	s.node.Work.Retry = s.policy(r)
	s.node.Undo.Retry = s.node.Work.Retry
	return s
}

// Timeout bounds each attempt at the step or its undo, through its context. The error
// has the code [CodeTimeout].
func (s StepShape[S]) Timeout(d time.Duration) StepShape[S] {
	s.node.Work.Timeout, s.node.Undo.Timeout = s.positive(d), d
	s.node.Work.TimeoutOf, s.node.Undo.TimeoutOf = nil, nil
	return s
}

// Heartbeat times an attempt at the step out if it goes this long without a call of [Heartbeat].
func (s StepShape[S]) Heartbeat(d time.Duration) StepShape[S] {
	s.node.Work.Heartbeat = s.positive(d)
	return s
}

// Undo gives the step a compensation, which runs once for each run of the step that
// committed. It sees the state as it is by then; in a While, use [UndoWith].
func (s StepShape[S]) Undo(undo func(ctx context.Context, s *S) error) StepShape[S] {
	s.setUndo(undo)
	return s
}

func (s shape[S]) setUndo(undo func(context.Context, *S) error) {
	s.draft.require(undo != nil, s.node, "was given nil for its undo")
	s.node.Undo.Do, s.node.Undo.External = doing(undo), nil
}

// UndoWith is [StepShape.Undo] for an undo that needs a value from the very run that it
// compensates. keep picks the value from the state as that run left it.
func UndoWith[S, K any](s StepShape[S], keep func(*S) K, undo func(ctx context.Context, s *S, kept K) error) StepShape[S] {
	s.draft.require(keep != nil && undo != nil, s.node, "was given nil for its undo")
	serializable[K](s.draft, "what "+s.node.Name+" keeps for its undo")
	s.node.Keep, s.node.Undo.External = encoded("value kept for the undo", keep), nil
	s.node.Undo.Do = func(ctx context.Context, vars interp.Vars, data json.RawMessage) (interp.Vars, error) {
		return update(vars, func(s *S) error {
			var kept K
			if err := codec.Unmarshal("value kept for the undo", data, &kept); err != nil {
				return err
			}
			return undo(ctx, s, kept)
		})
	}
	return s
}
