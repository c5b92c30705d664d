package resident

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/participants"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// A writer makes all writes to one instance, each fenced by the token of its lock, and knows what
// the store holds. It runs no code of a flow or a service.
type writer struct {
	env     *env
	service *catalog.Service
	id      perdure.ID

	// ctx ends when the state becomes ended.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// changed tells a running flow that its view has changed. A durable service has none.
	changed routine.Signal
	// participants is set by a load, and used by saves. The instance's runLock guards it.
	participants participants.Pipeline

	// writeLock is held for each use of the store that depends on the token or changes it. It guards the next six.
	writeLock routine.Lock
	values    []byte // the participants'
	journal   payload.Journal
	// stored is the body as it was last loaded or saved, and storing that of the save under way.
	stored, storing payload.Saved
	// standing is as last written if standingWritten is set, and otherwise as far as the record shows it.
	standing        store.Standing
	standingWritten bool

	// These change with both writeLock and mu held. Either will do to read them.
	mu         sync.Mutex
	deployment *catalog.Deployment
	record     store.Record // zero for an instance that its first operation is yet to create
	lock       storeLock
	commands   commandCounts

	// mu alone guards these.
	state state
	size  int64       // of the body in memory
	alarm *time.Timer // wakes a loaded flow at its next timer
}

// storeLock is the instance's lock in the store.
type storeLock struct {
	token  store.Token   // zero while the host has none
	term   time.Duration // of a timed lock
	leased bool

	// The writer's mu alone guards these.
	renewal    *time.Timer
	handedBack store.Token
}

// status is a writer at one moment.
type status struct {
	state      state
	token      store.Token
	size       int64
	deployment *catalog.Deployment
}

func (w *writer) status() status {
	w.mu.Lock()
	defer w.mu.Unlock()
	return status{w.state, w.lock.token, w.size, w.deployment}
}

func (w *writer) inMemory() bool              { return w.status().state.inMemory() }
func (w *writer) settings() *catalog.Settings { return w.status().deployment.Settings() }

func (w *writer) lastRecord() store.Record {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.record
}

func (w *writer) setSize(s *model.Snapshot) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.size = sizeOf(s)
}

func sizeOf(s *model.Snapshot) int64 { return int64(s.Size()) }

// log names the instance in each line: by its id, and by its ref if that has been read.
func (w *writer) log() *slog.Logger {
	if ref := w.lastRecord().Ref; ref != (perdure.Ref{}) {
		return w.env.Log.With("ref", ref.String(), "instance", w.id.String())
	}
	return w.env.Log.With("service", w.service.Name.String(), "instance", w.id.String())
}

// end takes the instance out of the table. Its next use makes a new writer.
func (w *writer) end(cause error) { w.env.table.end(w, cause) }

// wake has a flow's driver look at it.
func (w *writer) wake() { w.env.table.Wake(store.Wake{ID: w.id, Service: w.service.Name}, nil) }

// rearm replaces a timer. A nil fn only stops it. The caller holds mu.
func (w *writer) rearm(timer **time.Timer, after time.Duration, fn func()) {
	if *timer != nil {
		(*timer).Stop()
		*timer = nil
	}
	if fn != nil && w.state != ended {
		*timer = time.AfterFunc(after, fn)
	}
}

// takeLock reads the instance through db and locks it as the service asks. The caller holds writeLock.
func (w *writer) takeLock(ctx context.Context, db store.Writer, l store.Load, force bool) (store.Result, error) {
	if w.ctx.Err() != nil { // it would take the lock from the writer's successor, and never give it up
		return store.Result{}, context.Cause(w.ctx)
	}
	l.ID, l.Lock = w.id, w.lockToTake()
	if l.Lock != nil {
		l.Lock.Force = force
	}
	asked := time.Now()
	r, err := db.Load(ctx, l)
	if errors.Is(err, perdure.ErrLeaseLost) {
		w.env.RenewNow.Raise()
	}
	if err == nil {
		w.becomeLocked(r, asked)
	}
	return r, err
}

// lockToTake gives the lock that the service's options ask for, and notes its sort. The caller holds writeLock.
func (w *writer) lockToTake() *store.Lock {
	lock := w.settings().Lock(w.env.Lease.Owner())
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lock.term, w.lock.leased = 0, false
	if lock != nil {
		w.lock.term, w.lock.leased = lock.Term, lock.Leased
	}
	return lock
}

// adopt takes in the result of a locking load or a write that began at asked. The caller holds writeLock.
func (w *writer) adopt(r store.Result, asked time.Time) {
	w.env.skew.Store(int64(time.Until(r.Now)))
	w.env.table.Observe(w.service, r.Service, asked)
	if r.Token == 0 {
		w.becomeUnlocked()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if r.LastMessage > w.record.LastMessage {
		w.changed.Raise()
	}
	w.record, w.lock.token = r.Record, r.Token
	w.record.Body = store.Body{}
	if w.lock.term > 0 {
		w.rearm(&w.lock.renewal, w.lock.term/2, func() { w.env.Tasks.Go(w.renew) })
	}
}

// renew keeps a timed lock while the instance is in memory.
func (w *writer) renew() {
	err := w.writeLock.Do(w.ctx, func() error {
		if w.lock.token == 0 {
			return nil
		}
		return w.commit(w.ctx, store.Save{}, wakeAsUsual)
	})
	if err != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.rearm(&w.lock.renewal, w.lock.term/4, func() { w.env.Tasks.Go(w.renew) })
	}
}

// unlock gives up the lock, if there is one, and with it what is in memory. If that
// fails the lock stays this host's, which takes it anew when the instance is next wanted.
func (w *writer) unlock(ctx context.Context) {
	err := w.writeLock.Do(ctx, func() error { return w.writeUnlock(ctx, wakeAsUsual) })
	if err != nil && !errors.Is(err, model.ErrLost) && ctx.Err() == nil {
		w.log().Warn("an instance could not be unlocked", "error", err)
	}
}

// writeUnlock is unlock for a caller that holds writeLock.
func (w *writer) writeUnlock(ctx context.Context, wake wakePolicy) error {
	if w.lock.token == 0 {
		return nil
	}
	s := store.Save{Unlock: true}
	if w.record.Condition == perdure.Draining {
		// Whatever step was still finishing can no longer save.
		standing := w.standing
		standing.Condition = perdure.ByUser
		if standing.ErrorCode != "" {
			standing.Condition = perdure.OnError
		}
		s.Standing = &standing
	}
	err := w.commit(ctx, s, wake)
	w.handBackLater() // if that failed
	w.becomeUnlocked()
	return err
}

// lose ends an instance whose lock may be someone else's by now. The caller holds writeLock.
func (w *writer) lose(cause error) {
	w.handBackLater()
	w.becomeUnlocked()
	w.end(cause)
}

// refresh reads the instance without locking it, to hear of new messages, and ends it
// if it is no longer what this host last saw. The error is then [model.ErrLost].
func (w *writer) refresh(ctx context.Context) error {
	return w.writeLock.Do(ctx, func() error {
		if w.lock.token == 0 {
			return context.Cause(w.ctx)
		}
		asked := time.Now()
		r, err := w.env.Store.Load(ctx, store.Load{ID: w.id, SkipBody: true})
		if err != nil && !errors.Is(err, perdure.ErrNotFound) {
			return err
		}
		// A timed lock that has expired shows no owner, and still saves.
		mine := r.Owner == w.env.Lease.Owner().ID || r.Owner == (perdure.ID{}) && w.lock.term > 0
		if err != nil || !mine || r.Revision != w.record.Revision {
			err = perdure.Errorf(model.ErrLost, "%s was deleted, or its lock has passed to someone else", w.record.Ref)
			w.lose(err)
			return err
		}
		w.env.table.Observe(w.service, r.Service, asked)
		w.mu.Lock()
		defer w.mu.Unlock()
		if r.LastMessage > w.record.LastMessage {
			w.record.LastMessage, w.record.Line = r.LastMessage, r.Line
			w.changed.Raise()
		}
		return nil
	})
}
