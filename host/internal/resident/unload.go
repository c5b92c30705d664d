package resident

import (
	"container/list"
	"context"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/internal/pace"
)

const (
	// idleCheck is the least time between two looks for instances that have been idle long enough.
	idleCheck = 100 * time.Millisecond
	// unlocksAtOnce is large, so that unlocks share commits.
	unlocksAtOnce = 256
)

// idleLists holds the instances that nobody uses, the longest idle first. The table's mu guards it.
type idleLists struct {
	byVersion map[*catalog.Deployment]*list.List
	bytes     int64
	// changed says that an instance may have to go sooner than was thought.
	changed routine.Signal
}

// idleness is an instance's place in the idle lists.
type idleness struct {
	list  *list.List
	place *list.Element
	since time.Time
	size  int64
}

func (l *idleLists) add(inst *instance, s status) {
	peers := l.byVersion[s.deployment]
	if peers == nil {
		peers = list.New()
		l.byVersion[s.deployment] = peers
	}
	inst.idle = idleness{list: peers, place: peers.PushBack(inst), since: time.Now(), size: s.size}
	l.bytes += s.size
	if peers.Len() == 1 || l.bytes > inst.env.MaxLoadedBytes {
		l.changed.Raise()
	}
}

func (l *idleLists) remove(inst *instance) {
	if inst.idle.place != nil {
		inst.idle.list.Remove(inst.idle.place)
		l.bytes -= inst.idle.size
		inst.idle = idleness{}
	}
}

func first(idle *list.List) *instance { return idle.Front().Value.(*instance) }

func (l *idleLists) oldest() (oldest *instance) {
	for _, idle := range l.byVersion {
		if idle.Len() > 0 && (oldest == nil || first(idle).idle.since.Before(oldest.idle.since)) {
			oldest = first(idle)
		}
	}
	return oldest
}

func (t *Table) keepUnloading() {
	for range pace.Repeat(t.env.Tasks, idleCheck) {
		expired, next := t.endExpired()
		unlockAll(t.env.Tasks, expired)
		t.unlocked(len(expired))
		_ = pace.PauseOr(t.env.Tasks, next, t.idle.changed) // Repeat ends with the host
	}
}

// endExpired ends the instances that have been idle for their time, and more while the rest are too large.
// next is the time until another expires.
func (t *Table) endExpired() (expired []*instance, next time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	end := func(inst *instance) {
		t.endLocked(inst, errUnloaded)
		t.unlocking++
		expired = append(expired, inst)
	}
	next = math.MaxInt64
	for d, idle := range t.idle.byVersion {
		before := time.Now().Add(-d.Settings().Idle)
		for idle.Len() > 0 && first(idle).idle.since.Before(before) {
			end(first(idle))
		}
		if idle.Len() > 0 {
			next = min(next, first(idle).idle.since.Sub(before))
		} else {
			delete(t.idle.byVersion, d) // it may have been replaced
		}
	}
	for t.idle.bytes > t.env.MaxLoadedBytes {
		end(t.idle.oldest())
	}
	return expired, next
}

// unlockAll gives up the locks of ended instances.
func unlockAll(ctx context.Context, instances []*instance) {
	if len(instances) == 0 {
		return
	}
	var group errgroup.Group
	group.SetLimit(unlocksAtOnce)
	for _, inst := range instances {
		group.Go(func() error {
			inst.unlock(ctx)
			return nil
		})
	}
	_ = group.Wait() // none fails
}

// Stopping reports whether StopTaking has been called.
func (t *Table) Stopping() bool { return t.stopping.Load() }

func (t *Table) taking() bool { return !t.Stopping() && t.env.Lease.Owner().ID != perdure.ID{} }

// StopTaking refuses all new work, and tells the running flows to pause.
func (t *Table) StopTaking() {
	t.stopping.Store(true)
	for _, inst := range t.where((*instance).driven) {
		inst.changed.Raise()
	}
}

// UnloadIdle unlocks every instance that nobody uses.
func (t *Table) UnloadIdle(ctx context.Context) {
	unlockAll(ctx, t.endWhere(errUnloaded, func(inst *instance) bool { return inst.users == 0 }))
}

// UnloadReplaced unlocks the idle instances that run a flow document which has been replaced. The busy ones go when they come to rest.
func (t *Table) UnloadReplaced(ctx context.Context, s *catalog.Service) {
	unlockAll(ctx, t.endWhere(errUnloaded, func(inst *instance) bool { return inst.service == s && inst.users == 0 && inst.outdated() }))
}

// AwaitRest reports whether all instances came to rest before ctx ended. Call StopTaking first.
func (t *Table) AwaitRest(ctx context.Context) bool {
	for {
		t.mu.Lock()
		busy := t.busy + t.unlocking
		t.mu.Unlock()
		if busy == 0 {
			return true
		}
		select {
		case <-t.vacated:
		case <-ctx.Done():
			return false
		}
	}
}
