package resident

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/scheduler"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// maxBusyToBegin is how much a host may be running and still keep a new flow for
// itself. Past that it announces new flows, so that they spread over the workers.
const maxBusyToBegin = 256

// Create is [store.Instances.Create] for a client in this process, and announces its
// effects. A flow that this host can run at once is locked in the commit that creates
// it, which saves a wake-up and a second commit: the result then has a token.
func (t *Table) Create(ctx context.Context, n store.New) (store.Result, error) {
	created := make(chan bool, 1)
	if f := t.reserve(&n, created); f != nil {
		r, err := f.begin(ctx, n)
		created <- err == nil
		if !errors.Is(err, perdure.ErrLeaseLost) {
			return r, err
		}
		t.env.RenewNow.Raise()
	}
	r, err := t.env.Store.Create(ctx, n)
	t.env.announce(r.Effects)
	if t.env.Catalog.Hosted()[n.Ref.ServiceName()] != nil {
		t.env.Wrote(&r)
	}
	return r, err
}

// reserve gives a new driver, with runLock and writeLock held, if the flow is to begin here. Its goroutine waits for created.
func (t *Table) reserve(n *store.New, created <-chan bool) *flowDriver {
	s := t.env.Catalog.Hosted()[n.Ref.ServiceName()]
	if s == nil || s.Kind != perdure.KindFlow || s.Participates || !n.StartAt.IsZero() || n.Version != 0 || n.Condition != "" ||
		s.Newest().Settings().Held || s.Newer.Load() != 0 || t.env.suspects.alone.Load() != nil {
		return nil
	}
	id := n.Ref.ID()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.instances[id] != nil || t.busy >= maxBusyToBegin || len(t.instances) >= t.env.MaxLoaded {
		return nil
	}
	inst, _, err := t.admitLocked(s, id, payload.Size(n.Body), scheduler.Direct)
	if err != nil {
		return nil
	}
	f := inst.flow
	f.driving = true
	_, _ = f.runLock.Lock(f.ctx), f.writeLock.Lock(f.ctx) // nobody else has seen the instance
	// Shutdown waits for the tasks, and so for the create as well.
	t.env.Tasks.Go(func() {
		// After a failure, a wake-up may have come for an instance that was there already.
		if ok := <-created; ok || t.keepDriving(f, false) {
			f.drive(ok, func(bool) {})
		} else {
			t.release(inst)
		}
	})
	return f
}

// begin creates and builds a reserved flow.
func (f *flowDriver) begin(ctx context.Context, n store.New) (store.Result, error) {
	defer f.runLock.Unlock()
	defer f.writeLock.Unlock()
	n.Lock, n.Version = f.lockToTake(), f.deployment.Spec.Version
	asked := time.Now()
	r, err := f.env.Store.Create(ctx, n)
	if err != nil {
		return r, err
	}
	f.env.announce(r.Effects)
	made := r
	made.Body = n.Body
	made.Properties = maps.Clone(r.Properties)
	f.becomeLocked(made, asked)
	if !r.Service.Held {
		_ = f.build(made.Record) // after a failure the driver loads it in the usual way, and deals with that
	}
	return r, nil
}

// watches holds the callers in this process that wait for an instance to complete.
type watches struct {
	mu   sync.Mutex
	byID map[perdure.ID][]chan store.Record
}

// WatchEnd gives a channel that gets the record, with only the result as its body,
// if this host completes the instance. Call stop when done with it.
func (t *Table) WatchEnd(id perdure.ID) (ended <-chan store.Record, stop func()) {
	ws, watch := &t.env.watches, make(chan store.Record, 1)
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.byID[id] = append(ws.byID[id], watch)
	return watch, func() {
		ws.mu.Lock()
		defer ws.mu.Unlock()
		ws.byID[id] = slices.DeleteFunc(ws.byID[id], func(w chan store.Record) bool { return w == watch })
		if len(ws.byID[id]) == 0 {
			delete(ws.byID, id)
		}
	}
}

// tellEnd gives a completed instance to those in this process who wait for it or, if there
// are none, to those in others. It reports true if the others need no announcement.
func (e *env) tellEnd(r store.Result, body *store.Body) bool {
	own := func() store.Record {
		record := r.Record
		record.Properties = maps.Clone(record.Properties)
		if body != nil {
			record.Body = payload.OnlyResult(*body)
		}
		return record
	}
	e.watches.mu.Lock()
	waiting := e.watches.byID[r.ID]
	delete(e.watches.byID, r.ID)
	e.watches.mu.Unlock()
	for _, watch := range waiting {
		watch <- own()
	}
	// Only announcements are sure to be sent before a host stops.
	return len(waiting) == 0 && body != nil && e.Ended != nil && !e.table.Stopping() && e.Ended(own(), r.Service)
}
