package resident

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/host/internal/scheduler"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/suspect"
	"github.com/perdure-dev/perdure/internal/usercode"
	"github.com/perdure-dev/perdure/store"
)

// A flowDriver calls a flow's Run whenever it has something to do. It is also the [model.Instance] that the flow sees.
type flowDriver struct {
	*instance
	// nudged tells the goroutine in drive to look at the store.
	nudged routine.Signal
	// driving says that there is such a goroutine. The table's mu guards it.
	driving bool
	// trial is set while the flow runs as a suspect.
	trial atomic.Pointer[suspect.Trial]
	// departure is set once the flow is to leave the host.
	departure atomic.Pointer[scheduler.Departure]
	// code is the flow as its model built it. runLock guards it.
	code model.Flow
	// earlyMail is dropped by any save, which may consume messages. runLock guards muchMail, which turns it off.
	earlyMail atomic.Pointer[earlyMail]
	muchMail  bool
}

// drive runs the flow for as long as it has something to do, and then releases it. It calls tried once, with
// true if it brought the flow into memory. justCreated spares the read that a loaded flow needs before it runs.
func (f *flowDriver) drive(justCreated bool, tried func(loaded bool)) {
	table := f.env.table
	defer table.release(f.instance)
	defer f.endTrial()
	for again := true; again; justCreated, tried = false, func(bool) {} {
		if !justCreated { // a flow that is run without a read must keep the wake-ups that came since its creation
			f.nudged.Clear()
		}
		again = false
		if f.runLock.Lock(f.ctx) != nil {
			tried(false)
		} else {
			wasLoaded := f.inMemory()
			ready := wasLoaded && (justCreated || f.refreshWithMail() == nil) || !wasLoaded && f.loadOrLeave()
			tried(ready && !wasLoaded)
			again = ready && f.run()
			f.earlyMail.Store(nil)
			f.runLock.Unlock()
		}
		again = table.keepDriving(f, again)
	}
}

// loadOrLeave reports whether it brought the flow into memory. If not, it has seen to it that the right worker will.
func (f *flowDriver) loadOrLeave() bool {
	err := f.loadByID()
	locked, isLocked := errors.AsType[*perdure.LockedError](err)
	unfit, isUnfit := errors.AsType[unfitError](err)
	switch {
	case err == nil:
		return f.inMemory()
	case isLocked:
		f.env.Announce(store.Effects{Wakes: []store.Wake{{ID: f.id, Service: f.service.Name, Owner: locked.Owner}}})
	case errors.Is(err, errSuperseded):
		f.env.Announce(store.Effects{Wakes: []store.Wake{{ID: f.id, Service: f.service.Name, Version: int(f.service.Newer.Load())}}})
	case errors.Is(err, errOverdrawn):
		f.env.Scheduler.MarkBacklog(f.service)
	case errors.Is(err, errSuspect):
		f.queueAsSuspect()
	case errors.Is(err, model.ErrUnknownPosition):
		f.setAside(func(s *store.Standing) { model.AwaitBuild(s, f.record, err) })
		f.env.LeftStray.Raise()
	case isUnfit && !errors.Is(err, perdure.ErrNoKey): // a worker that has the key will run it
		f.setAside(func(s *store.Standing) {
			s.Condition, s.Reason, s.ErrorCode = perdure.OnError, perdure.CleanText(unfit.Error()), cmp.Or(perdure.CodeOf(unfit), "load_failed")
		})
	case errors.Is(err, perdure.ErrNotFound), errors.Is(err, perdure.ErrVersion), errors.Is(err, perdure.ErrLeaseLost),
		errors.Is(err, perdure.ErrUnavailable), f.ctx.Err() != nil:
	default:
		f.abandon(err)
	}
	return false
}

// loadByID is load for a wake-up, which knows only the id. Participants need more, before the lock is taken.
func (f *flowDriver) loadByID() (err error) {
	var r store.Result
	if f.service.Participates {
		r, err = f.env.Store.Load(f.ctx, store.Load{ID: f.id, SkipBody: true})
		if err != nil {
			return err
		}
	}
	if err := f.load(f.ctx, r.Ref, r.Version, false, f.build); err != nil {
		return err
	}
	return f.endWait()
}

func (f *flowDriver) build(r store.Record) error {
	ticket := f.ticket.Load()
	ticket.Resize(payload.Size(r.Body))
	if ticket.Overdrawn() {
		return errOverdrawn
	}
	if err := f.screen(r); err != nil {
		return err
	}
	return f.open(r, func(snapshot model.Snapshot) error {
		ticket.Resize(sizeOf(&snapshot)) // a stored body may be compressed
		return f.env.guard(r.Ref, func() (err error) {
			f.openedBy.Store(f.deployment)
			f.code, err = f.deployment.Spec.Open(f, snapshot)
			return err
		})
	})
}

// run calls the flow's Run. Then it unlocks a flow that may not go on, or sets the alarm of one that waits.
// It reports whether a command or a message has come that Run may have missed.
func (f *flowDriver) run() (again bool) {
	var before model.View
	var started bool
	_ = f.writeLock.Do(f.ctx, func() error { // it fails only if the instance has ended
		before = f.View()
		started = !before.Pause && f.becomeRunning()
		return nil
	})
	if started {
		f.changed.Clear()
		if err := f.awaitRun(before.Ref); err != nil {
			if f.ctx.Err() == nil {
				f.abandon(err)
			}
			return false
		}
	}
	if d := f.departure.Load(); d != nil && f.lastRecord().Status == perdure.Running {
		f.depart(d)
		return false
	}
	f.departure.Store(nil)
	err := f.writeLock.Do(f.ctx, func() error {
		f.becomeResting()
		after := f.View()
		if after.Status != perdure.Running || after.Service.Held {
			return f.writeUnlock(f.ctx, wakeAsUsual)
		}
		again = started && (after.Commands != before.Commands || after.LastMessage > max(before.LastMessage, f.standing.Seen))
		f.mu.Lock()
		defer f.mu.Unlock()
		f.rearm(&f.alarm, 0, nil)
		if !after.NextTimer.IsZero() && started {
			f.rearm(&f.alarm, max(after.NextTimer.Sub(f.env.now()), time.Millisecond), f.wake)
		}
		return nil
	})
	return again && err == nil
}

// awaitRun serves wake-ups while the flow runs, and does not wait for it once the instance has ended.
func (f *flowDriver) awaitRun(ref perdure.Ref) error {
	done := make(chan error, 1)
	code := f.code
	go func() {
		err := errors.New("the flow's goroutine exited")
		defer func() { done <- err }()
		err = f.env.guard(ref, func() error {
			usercode.GrowStackToSave()
			return code.Run(f.ctx)
		})
	}()
	for {
		select {
		case err := <-done:
			return err
		case <-f.nudged:
			_ = f.refresh(f.ctx) // the poll finds what a failure misses
		case <-f.ctx.Done():
			return context.Cause(f.ctx)
		}
	}
}

// abandon drops the flow from memory. It goes to the back of the due instances, so that those that keep failing starve no others.
func (f *flowDriver) abandon(cause error) {
	f.log().Warn("a flow was abandoned, and will be tried again from its last save", "error", cause)
	f.setAside(func(s *store.Standing) {
		s.Runnable, s.Seen = false, f.record.LastMessage
		// A timer with no step is a delayed start, which must not come forward.
		if retry := f.env.now().Add(f.env.Poll); s.Step != "" || s.NextTimer.Before(retry) {
			s.NextTimer = retry
		}
		s.Waiting = perdure.CleanText("another try, after: " + cause.Error())
	})
}

// setAside changes how a flow stands, if it is running, and lets go of it. It needs no state.
func (f *flowDriver) setAside(amend func(*store.Standing)) {
	err := f.writeLock.Do(f.ctx, func() error {
		defer f.lose(errUnloaded) // which hands the lock back if the unlock fails
		if f.lock.token == 0 {
			if _, err := f.takeLock(f.ctx, f.env.Store, store.Load{SkipBody: true, Versions: f.service.Numbers()}, false); err != nil {
				return err
			}
		}
		if f.record.Status != perdure.Running {
			return f.writeUnlock(f.ctx, wakeAsUsual)
		}
		standing := f.standing
		amend(&standing)
		return f.commit(f.ctx, store.Save{Standing: &standing, Unlock: true}, wakeNobody)
	})
	if errors.Is(err, perdure.ErrUnavailable) {
		f.log().Warn("a flow could not be set aside", "error", err)
	}
}

func (f *flowDriver) View() model.View {
	f.mu.Lock()
	defer f.mu.Unlock()
	view := model.View{Record: f.record, Service: f.deployment.Settings().Service, Commands: f.commands.total, Turns: f.env.desk, Meter: f}
	view.Pause = view.Status != perdure.Running || view.Service.Held || f.repairsWaiting.Load() > 0 || f.departure.Load() != nil || f.env.table.Stopping()
	view.Steps = f.ticket.Load()
	return view
}

func (f *flowDriver) Now() time.Time           { return f.env.now() }
func (f *flowDriver) Changed() <-chan struct{} { return f.changed }

func (f *flowDriver) Messages(ctx context.Context, q store.MessageQuery) (messages []perdure.Message, err error) {
	if early, ok := f.takeEarlyMail(q); ok {
		return early, nil
	}
	q.ID = f.id
	err = f.retryOutage(ctx.Done(), func() error { // a step that has just finished may not be saved yet
		messages, err = payload.Messages(ctx, f.env.Store, q)
		return err
	})
	return messages, err
}

func (f *flowDriver) Save(ctx context.Context, s model.Save) error {
	f.earlyMail.Store(nil)
	if s.Snapshot != nil { // before the write, so that no more are let in while large ones wait for the store
		f.ticket.Load().Resize(sizeOf(s.Snapshot))
	}
	err := f.save(ctx, false, func(store.Tx) (change, error) { return change{Save: s}, nil })
	return f.saved(s, err)
}

func (f *flowDriver) Transact(ctx context.Context, fn func(store.Tx) (model.Save, error)) error {
	f.earlyMail.Store(nil)
	var s model.Save
	err := f.save(ctx, true, func(tx store.Tx) (_ change, err error) {
		s, err = fn(tx)
		if s.Snapshot != nil {
			f.ticket.Load().Resize(sizeOf(s.Snapshot))
		}
		return change{Save: s, atomic: true}, err
	})
	return f.saved(s, err)
}

// saved follows a flow's own save, and passes its error on.
func (f *flowDriver) saved(s model.Save, err error) error {
	if err == nil && s.Snapshot != nil {
		f.endTrial()
		f.offerToLeave(s)
	}
	return err
}
