package flowrun

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/carried"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/records/answers"
	"github.com/perdure-dev/perdure/store"
)

// How many messages are read ahead: at first, and at most.
const (
	mailBatch        = 32
	largestMailBatch = 1024
)

var actions = map[string]interp.Action{
	"abandon": interp.AbandonFlow, "cancel": interp.CancelFlow, "terminate": interp.TerminateFlow, "fail": interp.FailFlow,
}

// runner is a flow in memory. Only the goroutine in Run touches it.
type runner struct {
	program *Program
	inst    model.Instance
	machine *interp.Machine
	saved   model.Snapshot // as of the last save
	seen    int64          // the LastMessage that the machine's inbox reflects
	turn    interp.Turn    // of the last Advance
	traces  traces

	throttle throttle
	flights  map[interp.TaskID]*flight
	landed   chan *flight
	// pausing is closed to call back the tasks that wait for the host to have room.
	pausing chan struct{}
	// notes brings those of running steps, and unsaved holds them until the next save.
	notes   chan note
	unsaved []note
	queuer  queuer
	// fired is the latest timer whose lateness has been told.
	fired time.Time
	// closing is the atomic scope whose result the next save holds, and whose transaction must commit it.
	closing *Scope
	// closingView is the view in which it ended. Its save goes by that one, so that the host refuses it after a later cancel.
	closingView model.View
	losses      int // transactions of atomic scopes that were lost since one committed
}

// Run implements [model.Flow].
func (r *runner) Run(ctx context.Context) error {
	defer r.ground()
	if view := r.inst.View(); r.saved.Position().Len() == 0 && !view.CancelRequested && view.NextTimer.After(r.inst.Now()) {
		return r.inst.Save(ctx, model.Save{Commands: view.Commands, Standing: &store.Standing{
			Condition: perdure.Idle, NextTimer: view.NextTimer, Seen: view.LastMessage,
		}})
	}
	ctx = carried.With(ctx, r.inst.View().Properties)
	r.noteTimer()
	r.machine.Resume()
	r.traces.taken = ""
	for ctx.Err() == nil {
		if done, err := r.cycle(ctx); done || err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// cycle advances, saves if it must, launches tasks and waits for news. It reports whether Run is over.
func (r *runner) cycle(ctx context.Context) (done bool, err error) {
	m, view := r.machine, r.inst.View()
	if r.closing != nil {
		view = r.closingView
	}
	if view.Pause {
		m.Withhold()
		m.CollectGathered()
		r.throttle.leave()
		r.withdrawWaiting()
		r.queuer.pause(r.flights)
		r.turn.Busy = true // whether there is more to do is for the next run to find out
	} else if err := r.advance(ctx, view); err != nil {
		return true, err
	}
	r.traces.start = view.Trace
	view.Trace = r.traces.current() // for what the save sends and starts
	resting := m.End() != nil || m.Running()+m.Ready() == 0 && (view.Pause || !r.turn.Busy && !r.throttle.queued && !r.queuer.asking)
	found := view.ErrorCode == perdure.CodeUnknownPosition // the store must hear at once that it waits no more
	if resting || found || m.Dirty() || r.keepsStateBefore(view) || r.throttle.untold() || r.queuer.untold() || m.Consumed() >= mailBatch || len(r.unsaved) > 0 {
		switch err := r.save(ctx, view); {
		case errors.Is(err, errFellBack):
			return false, nil
		case err != nil:
			return true, r.giveUp(ctx, view, err)
		}
		r.throttle.told = r.throttle.heldUp
		r.queuer.told()
		if end := m.End(); end != nil && end.How == interp.Abandoned {
			return true, fmt.Errorf("the step %s failed: %w", end.Failure.Step, end.Failure)
		}
		if resting {
			return true, nil
		}
		now := r.inst.View()
		if ctx.Err() != nil || now.Pause != view.Pause || now.CancelRequested != view.CancelRequested ||
			!slices.Equal(now.Service.Breakpoints, view.Service.Breakpoints) {
			return false, nil // the reply to the save has news that bears on the next step
		}
	}
	for _, task := range m.Launch() {
		r.launch(ctx, task, &view)
	}
	return false, r.wait(ctx, view)
}

// advance moves the machine on, reading the messages that it asks for.
func (r *runner) advance(ctx context.Context, view model.View) error {
	m := r.machine
	if view.CancelRequested {
		m.Cancel()
	}
	c := interp.Conditions{Now: r.inst.Now(), Unhandled: unhandled(view)}
	c.Admit = r.throttle.admitter(view)
	for _, b := range view.Service.Breakpoints {
		if b.Ref == (perdure.Ref{}) || b.Ref == view.Ref {
			c.Breakpoints = append(c.Breakpoints, b.Step)
		}
	}
	switch {
	case r.seen < 0 && view.LastMessage == 0:
		m.NoMail()
	// Before a timer may win, the store is asked: the wake-up for a message can be lost.
	case r.seen != view.LastMessage, !r.turn.Wake.IsZero() && !c.Now.Before(r.turn.Wake):
		m.NewMail()
	}
	r.seen = view.LastMessage

	for {
		c.Holds = r.queuer.holder(view, r.program.Limited, c.Now)
		r.turn = m.Advance(c)
		r.traces.follow(m)
		for _, id := range r.turn.Interrupt {
			r.flights[id].cancel(errInterrupted)
		}
		if !r.turn.Unread {
			r.queuer.tidy(r.flights, r.turn.Busy)
			return nil
		}
		// Save first. An open transaction holds a connection, and must not wait for a second one.
		if r.closing != nil || m.Consumed() >= mailBatch {
			r.turn.Busy = true
			return nil
		}
		if err := r.readMessages(ctx); err != nil {
			return err
		}
	}
}

// readMessages gives the machine the next batch of the messages that it asks for. Each batch is as large
// as all that it holds, so that it looks through those that it does not want only a few times.
func (r *runner) readMessages(ctx context.Context) error {
	names, after, held := r.machine.Unread()
	limit := r.machine.Consumed() + min(max(held, mailBatch), largestMailBatch)
	stored, err := r.inst.Messages(ctx, store.MessageQuery{Names: names, After: after, Limit: limit})
	if err != nil {
		return fmt.Errorf("reading messages: %w", err)
	}
	messages := make([]interp.Message, len(stored))
	for i, msg := range stored {
		messages[i] = interp.Message{Seq: msg.Seq, Name: msg.Name, Payload: msg.Payload, At: msg.SentAt, AnswerTo: answers.KeyOf(msg)}
	}
	r.traces.deliver(stored, held > 0)
	r.machine.Deliver(messages, len(stored) < limit)
	return nil
}

// wait blocks until there is a reason to advance, and reports the tasks that have ended.
func (r *runner) wait(ctx context.Context, view model.View) error {
	if view.Pause || !r.turn.Busy {
		var timer <-chan time.Time
		if !view.Pause && !r.turn.Wake.IsZero() {
			timer = time.After(r.turn.Wake.Sub(r.inst.Now()))
		}
		if !view.Pause && r.inst.View().LastMessage != r.seen {
			return nil // the flow's own save brought the news, so no signal will
		}
		select {
		case f := <-r.landed:
			if err := r.land(ctx, f); err != nil {
				return err
			}
		case n := <-r.notes:
			r.takeNote(n)
		case <-r.inst.Changed():
		case <-r.throttle.news():
		case <-r.queuer.news:
		case <-r.throttle.overdue():
		case <-timer:
		case <-ctx.Done():
		}
	}
	for r.closing == nil { // tasks that ended together share a save
		select {
		case f := <-r.landed:
			if err := r.land(ctx, f); err != nil {
				return err
			}
		case n := <-r.notes:
			r.takeNote(n)
		default:
			return nil
		}
	}
	return nil
}

// noteTimer tells how late the timer is that has woken the flow, if one has.
func (r *runner) noteTimer() {
	view := r.inst.View()
	if late := r.inst.Now().Sub(view.NextTimer); view.Meter != nil && !view.NextTimer.IsZero() && late >= 0 && !view.NextTimer.Equal(r.fired) {
		r.fired = view.NextTimer
		view.Meter.TimerFired(late)
	}
}
