package resident

import (
	"container/list"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/host/internal/scheduler"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// The reasons for which a host does not take an instance, or lets go of one. Another attempt may succeed.
var (
	ErrFull     = &perdure.Error{Code: "overloaded", Message: "the worker has no room for more work; add workers"}
	ErrStopping = perdure.Errorf(transport.ErrNoHost, "the worker is not taking work")
	errUnloaded = perdure.Errorf(model.ErrLost, "the instance has left this worker's memory")
)

// An instance is one row of the table.
//
// User code runs with runLock, and may hang there. So commands need only writeLock, and
// ending an instance needs neither: what is still running then finds that it cannot save.
// Take them in the order runLock, writeLock, the table's mu, the writer's mu.
type instance struct {
	writer
	// runLock is held for a load, an operation, a flow's Run or a repair. A flow pauses while repairs wait for it.
	runLock        routine.Lock
	repairsWaiting atomic.Int32
	// ticket is the latest that the scheduler gave. It is good while a flow is driven, or a service has calls.
	ticket atomic.Pointer[scheduler.Ticket]
	// openedBy is the version whose code a flow runs.
	openedBy atomic.Pointer[catalog.Deployment]
	// One of these is set, by the service's kind.
	flow   *flowDriver
	runner *serviceRunner

	// The table's mu guards these.
	users int
	calls int // of the users
	idle  idleness
}

func newInstance(e *env, s *catalog.Service, id perdure.ID) *instance {
	inst := &instance{runLock: routine.NewLock(), writer: writer{env: e, service: s, id: id, deployment: s.Newest(), writeLock: routine.NewLock()}}
	inst.ctx, inst.cancel = context.WithCancelCause(e.BaseContext)
	if s.Kind == perdure.KindFlow {
		inst.changed, inst.flow = routine.NewSignal(), &flowDriver{instance: inst, nudged: routine.NewSignal()}
	} else {
		inst.runner = &serviceRunner{instance: inst}
	}
	return inst
}

// driven reports whether a goroutine is driving the instance. The caller holds the table's mu.
func (inst *instance) driven() bool { return inst.flow != nil && inst.flow.driving }

// outdated reports whether the instance runs a flow document that has been replaced.
func (inst *instance) outdated() bool { return inst.service.Replaced(inst.openedBy.Load()) }

// A Table holds a host's instances in memory, and is the way to each. It is safe for concurrent use.
type Table struct {
	env      *env
	stopping atomic.Bool
	// vacated tells a shutdown that an instance has come to rest.
	vacated routine.Signal

	mu        sync.Mutex
	instances map[perdure.ID]*instance
	busy      int // instances that have users
	unlocking int // instances that have left the table, and are being unlocked
	idle      idleLists
}

// NewTable makes an empty table, and starts nothing.
func NewTable(cfg Config) *Table {
	e := &env{Config: cfg}
	e.handBacks.added, e.handBacks.writing = routine.NewSignal(), routine.NewLock()
	e.suspects.env, e.suspects.news = e, routine.NewSignal()
	e.desk = e.newDesk()
	e.watches.byID = map[perdure.ID][]chan store.Record{}
	e.table = &Table{env: e, vacated: routine.NewSignal(), instances: map[perdure.ID]*instance{}}
	e.table.idle = idleLists{byVersion: map[*catalog.Deployment]*list.List{}, changed: routine.NewSignal()}
	return e.table
}

// Start begins the work that the table does unasked.
func (t *Table) Start() {
	t.env.Tasks.Go(t.keepUnloading)
	t.env.Tasks.Go(t.keepHandingBack)
	t.env.Tasks.Go(t.sweepLines)
	t.env.Tasks.Go(t.env.suspects.run)
}

// Now estimates the store's clock.
func (t *Table) Now() time.Time { return t.env.now() }

// Announce passes on the effects of a commit, and acts at once on the wake-ups that are for this host.
func (t *Table) Announce(effects store.Effects) { t.env.announce(effects) }

// Len counts the instances.
func (t *Table) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.instances)
}

// Has reports whether an instance is in the table.
func (t *Table) Has(id perdure.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.instances[id] != nil
}

// Observe takes in what the store said of a service to a request made at asked. Every result brings
// that, so it is cheap when nothing changed. If the reply may be out of date, a poll decides.
func (t *Table) Observe(s *catalog.Service, stored perdure.Service, asked time.Time) {
	if s.Knows(stored) {
		return
	}
	defer t.env.PollNow.Raise() // it also finds what a release has set free
	if s.Learn(stored, asked) {
		t.env.RenewNow.Raise()
		t.idle.changed.Raise()
		for _, inst := range t.where(func(inst *instance) bool { return inst.service == s && inst.driven() }) {
			inst.changed.Raise()
		}
	}
}

// acquireLocked gives an instance, which stays until release. The caller holds mu, and
// afterwards unlocks the idle instance that was evicted to make room, if there is one.
func (t *Table) acquireLocked(s *catalog.Service, id perdure.ID) (inst *instance, evicted []*instance, err error) {
	if !t.taking() {
		return nil, nil, ErrStopping
	}
	inst = t.instances[id]
	if inst == nil {
		if len(t.instances) >= t.env.MaxLoaded {
			oldest := t.idle.oldest()
			if oldest == nil {
				return nil, nil, ErrFull
			}
			t.endLocked(oldest, errUnloaded)
			evicted = []*instance{oldest}
		}
		inst = newInstance(t.env, s, id)
		t.instances[id] = inst
	}
	t.idle.remove(inst)
	inst.users++
	if inst.users == 1 {
		t.busy++
	}
	return inst, evicted, nil
}

func (t *Table) acquire(s *catalog.Service, id perdure.ID) (*instance, error) {
	t.mu.Lock()
	inst, evicted, err := t.acquireLocked(s, id)
	t.mu.Unlock()
	unlockAll(t.env.Tasks, evicted)
	return inst, err
}

// acquireIfBusy acquires an instance only if it is in use already.
func (t *Table) acquireIfBusy(id perdure.ID) *instance {
	t.mu.Lock()
	defer t.mu.Unlock()
	inst := t.instances[id]
	if inst == nil || inst.users == 0 {
		return nil
	}
	inst.users++
	return inst
}

// release ends a use. After the last, the instance becomes idle, or goes if there is nothing to keep.
func (t *Table) release(inst *instance) {
	t.mu.Lock()
	gone := false
	inst.users--
	if inst.users == 0 && inst.ctx.Err() == nil {
		t.busy--
		status := inst.status()
		gone = !status.worthKeeping() || status.deployment.Settings().Idle == 0 || t.Stopping() || inst.outdated()
		if gone {
			t.endLocked(inst, errUnloaded)
			t.unlocking++
		} else {
			t.idle.add(inst, status)
		}
		t.vacatedLocked()
	}
	t.mu.Unlock()
	if gone {
		inst.unlock(t.env.Tasks)
		t.unlocked(1)
	}
}

// worthKeeping reports whether memory stays current with no read, because the lock keeps other writers out.
func (s status) worthKeeping() bool { return s.state.inMemory() && s.token != 0 }

// unlocked counts off instances that a shutdown would wait for.
func (t *Table) unlocked(n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unlocking -= n
	t.vacatedLocked()
}

func (t *Table) vacatedLocked() {
	if t.Stopping() {
		t.vacated.Raise()
	}
}

func (t *Table) end(w *writer, cause error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if w.ctx.Err() == nil {
		t.endLocked(t.instances[w.id], cause)
	}
}

// endLocked removes an instance that is in the table. Its lock is still to be given up.
func (t *Table) endLocked(inst *instance, cause error) {
	inst.becomeEnded(cause)
	delete(t.instances, inst.id)
	t.idle.remove(inst)
	if inst.users > 0 {
		t.busy--
		t.vacatedLocked()
	}
}

// where calls match with mu held.
func (t *Table) where(match func(*instance) bool) (found []*instance) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, inst := range t.instances {
		if match(inst) {
			found = append(found, inst)
		}
	}
	return found
}

func (t *Table) endWhere(cause error, match func(*instance) bool) []*instance {
	return t.where(func(inst *instance) bool {
		matches := match(inst)
		if matches {
			t.endLocked(inst, cause)
		}
		return matches
	})
}

// Audit stops the running work of instances that were deleted or taken, in case the message about it was lost.
func (t *Table) Audit() {
	busy := t.where(func(inst *instance) bool { return inst.users > 0 && inst.status().token != 0 })
	for some := range slices.Chunk(busy, 1000) {
		doubtful := make(map[perdure.ID]*instance, len(some))
		q := store.Query{Limit: len(some)}
		for _, inst := range some {
			doubtful[inst.id], q.Filter.IDs = inst, append(q.Filter.IDs, inst.id)
		}
		page, err := t.env.Store.List(t.env.Tasks, q)
		if err != nil {
			return
		}
		for _, r := range page.Items {
			if r.Owner == t.env.Lease.Owner().ID {
				delete(doubtful, r.ID)
			}
		}
		for _, inst := range doubtful {
			t.env.Tasks.Go(func() { _ = inst.refresh(inst.ctx) }) // it ends the instance if need be
		}
	}
}
