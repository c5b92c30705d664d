package resident

import (
	"errors"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/scheduler"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/store"
)

// Wake has a flow looked at, and does not block. It passes over services and versions that are not hosted.
// tried is nil for a wake-up that a message brought. For a flow that a query found it is called
// once, with true if this wake-up brought the flow into memory.
func (t *Table) Wake(w store.Wake, tried func(loaded bool)) {
	if tried == nil {
		t.wake(w, scheduler.Announced, func(bool) {})
	} else {
		t.wake(w, scheduler.Listed, tried)
	}
}

func (t *Table) wake(w store.Wake, origin scheduler.Origin, tried func(loaded bool)) {
	s := t.env.Catalog.Hosted()[w.Service.Canonical()]
	t.mu.Lock()
	defer t.mu.Unlock()
	inst := t.instances[w.ID]
	switch {
	case w.Lost != 0:
		if inst != nil && inst.status().token == w.Lost {
			t.endLocked(inst, perdure.Errorf(model.ErrLost, "the instance was deleted, or unlocked by force"))
		}
	case s == nil || s.Kind != perdure.KindFlow || w.Version != 0 && s.Versions()[w.Version] == nil || inst != nil && inst.flow == nil:
	case inst != nil && inst.driven():
		inst.flow.nudged.Raise()
	case t.env.suspects.keepsBack(w.ID):
	default:
		inst, evicted, err := t.admitLocked(s, w.ID, w.Size, origin)
		if err == nil {
			inst.flow.driving = true
			t.env.Tasks.Go(func() {
				unlockAll(t.env.Tasks, evicted)
				inst.flow.drive(false, tried)
			})
			return
		}
	}
	tried(false)
}

// admitLocked is acquireLocked for work that runs user code, and so needs a ticket.
func (t *Table) admitLocked(s *catalog.Service, id perdure.ID, size int64, origin scheduler.Origin) (inst *instance, evicted []*instance, err error) {
	if !t.taking() {
		return nil, nil, ErrStopping
	}
	if inst := t.instances[id]; inst != nil {
		status := inst.status()
		size = status.size
		if status.token != 0 && s.Kind == perdure.KindFlow && origin != scheduler.Forced {
			origin = scheduler.Loaded
		}
	}
	ticket := t.env.Scheduler.Admit(s, id, size, origin)
	if ticket == nil {
		return nil, nil, ErrFull
	}
	inst, evicted, err = t.acquireLocked(s, id)
	if err != nil { // commands have filled the table
		ticket.Return()
		if s.Kind == perdure.KindFlow {
			t.env.Scheduler.MarkBacklog(s)
		}
		return nil, nil, err
	}
	inst.ticket.Store(ticket)
	return inst, evicted, nil
}

// keepDriving decides whether a driver goes round again. It does so under the lock that Wake takes, so no wake-up is lost.
func (t *Table) keepDriving(f *flowDriver, wanted bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	f.driving = (wanted || len(f.nudged) > 0) && f.ctx.Err() == nil && !t.Stopping()
	if !f.driving {
		f.ticket.Load().Return()
	}
	return f.driving
}

// beginCall acquires an instance for a call. The calls of one instance share a ticket, since they run one at a time.
func (t *Table) beginCall(s *catalog.Service, id perdure.ID) (inst *instance, err error) {
	var evicted []*instance
	t.mu.Lock()
	if called := t.instances[id]; called != nil && called.calls > 0 {
		inst, _, err = t.acquireLocked(s, id)
	} else {
		inst, evicted, err = t.admitLocked(s, id, 0, scheduler.Direct)
	}
	if err == nil {
		inst.calls++
	}
	t.mu.Unlock()
	unlockAll(t.env.Tasks, evicted)
	return inst, err
}

func (t *Table) endCall(inst *instance) {
	t.mu.Lock()
	inst.calls--
	if inst.calls == 0 {
		inst.ticket.Load().Return()
	}
	t.mu.Unlock()
	t.release(inst)
}

var errOverdrawn = errors.New("the flow is larger than the worker has room for just now")

// offerToLeave asks the scheduler, between two steps, whether the flow is to go on here. If not, it pauses.
func (f *flowDriver) offerToLeave(s model.Save) {
	if s.Standing == nil || !s.Standing.Runnable || s.Standing.Condition.Status() != perdure.Running || f.departure.Load() != nil {
		return
	}
	f.departure.Store(f.ticket.Load().Yield(f.status().deployment.Spec.Version))
}

// depart lets go of a flow that has paused in order to leave. It wakes the worker that is to take it, or puts it at the back of the line.
func (f *flowDriver) depart(d *scheduler.Departure) {
	if d.To != (perdure.ID{}) {
		f.setAside(func(s *store.Standing) { s.Runnable = true })
		f.env.Announce(store.Effects{Wakes: []store.Wake{{ID: f.id, Service: f.service.Name, Owner: d.To}}})
		return
	}
	f.setAside(func(s *store.Standing) {
		s.Runnable, s.Seen, s.NextTimer = false, f.record.LastMessage, f.env.now().Add(-time.Millisecond)
	})
	f.env.Scheduler.MarkBacklog(f.service)
}
