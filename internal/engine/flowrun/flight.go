package flowrun

import (
	"context"
	"errors"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/usercode"
)

var (
	errInterrupted = errors.New("the flow no longer wants this step")
	errExited      = interp.Fail(interp.CodePanic, "the step ended its goroutine without returning")
)

// flight is a task on its own goroutine.
type flight struct {
	task    *interp.Task
	cancel  context.CancelCauseFunc
	scope   *Scope // nil unless the task is atomic
	outcome interp.Outcome
	// withdrawn says that the task does not count as an attempt.
	withdrawn bool
}

// launch starts a task.
func (r *runner) launch(ctx context.Context, task *interp.Task, view *model.View) {
	ref, flow, created, steps := view.Ref, view.ID, view.CreatedAt, view.Steps
	if r.flights == nil {
		r.flights, r.landed = map[interp.TaskID]*flight{}, make(chan *flight)
		r.notes = make(chan note)
	}
	f := &flight{task: task, outcome: interp.Outcome{Err: errExited}}
	if task.Atomic {
		f.scope = &Scope{ctx: ctx, inst: r.inst, place: txPlace{steps: steps, usesTx: r.program.usesTx(task.ID.Step)}}
	}
	start := r.traces.start
	ctx, f.cancel = context.WithCancelCause(tracing.Continue(ctx, r.traces.current()))
	r.flights[task.ID] = f
	taskCtx := ctx
	r.queuer.started(task.ID, r.inst.Now())
	if r.pausing == nil {
		r.pausing = make(chan struct{})
	}
	end, pausing := r.throttle.start(), r.pausing
	go func() {
		usercode.GrowStack()
		defer func() { r.landed <- f }()
		defer end()
		if !f.enter(ctx, steps, pausing) {
			f.withdrawn = true
			return
		}
		defer steps.Exit()
		defer func() { f.withdrawn = f.scope.spentWaiting(f.outcome.Err) }()
		f.outcome = task.Run(ctx, func(ctx context.Context, a *interp.Attempt) (interp.Vars, error) {
			defer r.timeStep(a, time.Now())
			step := &Step{Attempt: a, Ref: ref, Scope: f.scope, flow: flow, created: created, task: task, notes: r.notes, attempt: taskCtx}
			return step.traced(ctx, start)
		})
	}()
}

// timeStep tells how long an attempt has taken. It may be called from any goroutine.
func (r *runner) timeStep(a *interp.Attempt, began time.Time) {
	id := a.ID
	a.Took = time.Since(began)
	if id.Undo {
		id.Step = "undo:" + id.Step
	}
	if meter := r.inst.View().Meter; meter != nil {
		meter.StepEnded(id.Step, a.Took)
	}
}

// land gives the machine the outcome of a task. An error ends the run with nothing recorded.
func (r *runner) land(ctx context.Context, f *flight) error {
	f.cancel(nil)
	delete(r.flights, f.task.ID)
	r.queuer.ended(f.task.ID)
	err := context.Cause(ctx)
	if f.withdrawn {
		r.machine.Withdraw(f.task)
		f.scope.rollback()
		return err
	}
	if err == nil && f.scope != nil && errors.Is(f.scope.err, perdure.ErrUnavailable) {
		err = f.scope.err // not the scope's fault
	}
	// A cancellation that the machine has not heard of yet discards an atomic scope too.
	if f.scope != nil {
		r.closingView = r.inst.View()
		if r.closingView.CancelRequested && !r.machine.Position().Cancelling {
			r.machine.Discard(f.task)
		}
	}
	if err == nil && r.machine.Done(f.task, f.outcome, r.inst.Now()) && f.scope != nil {
		r.closing = f.scope
	} else {
		f.scope.rollback()
	}
	return err
}

// ground cancels whatever is still running, and waits for it.
func (r *runner) ground() {
	r.throttle.leave()
	r.queuer.leave()
	r.closing.rollback()
	r.closing, r.unsaved = nil, nil
	for _, f := range r.flights {
		f.cancel(errInterrupted)
	}
	for len(r.flights) > 0 {
		f := <-r.landed
		f.scope.rollback()
		delete(r.flights, f.task.ID)
	}
}

// Step is what a running step's context carries.
type Step struct {
	*interp.Attempt
	Ref perdure.Ref
	// Scope is the atomic scope that it runs in, or nil.
	Scope *Scope

	// flow and created tell the instance from others that have had its ref.
	flow    perdure.ID
	created time.Time

	pulse *time.Timer
	// These are for notes. attempt ends when the task has.
	task    *interp.Task
	notes   chan<- note
	attempt context.Context
	feed    stepFeed
}

type stepKey struct{}

// StepOf gives the step that ctx was made for, or nil.
func StepOf(ctx context.Context) *Step {
	s, _ := ctx.Value(stepKey{}).(*Step)
	return s
}

// Beat starts the heartbeat's time again. It may be called from any goroutine.
func (s *Step) Beat() {
	if s.pulse != nil && s.pulse.Stop() {
		s.pulse.Reset(s.Heartbeat)
	}
}

// invoke is the one place where a step's code is called.
func (s *Step) invoke(outer context.Context) (interp.Vars, error) {
	ctx := context.WithValue(outer, stepKey{}, s)
	s.useStub(ctx)
	if s.TimeoutOf != nil {
		var err error
		s.Timeout, err = s.TimeoutOf(s.Vars)
		if err != nil {
			return nil, err
		}
	}
	if s.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, s.Timeout, interp.Fail(interp.CodeTimeout, "%s took more than %s", s.ID.Step, s.Timeout))
		defer cancel()
	}
	if s.Heartbeat > 0 {
		var cancel context.CancelCauseFunc
		ctx, cancel = context.WithCancelCause(ctx)
		defer cancel(nil)
		s.pulse = time.AfterFunc(s.Heartbeat, func() {
			cancel(interp.Fail(interp.CodeTimeout, "%s gave no heartbeat for %s", s.ID.Step, s.Heartbeat))
		})
		defer s.pulse.Stop()
	}
	whole := s.Scope != nil && s.Scope.begin(ctx)
	vars, err := s.intercepted(ctx, whole)
	s.Fed = s.feed.close()
	if whole && err == nil {
		err = s.Scope.end()
	}
	if err != nil && ctx.Err() != nil && outer.Err() == nil {
		err = context.Cause(ctx)
	}
	return vars, err
}
