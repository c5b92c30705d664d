package host

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

const (
	// strayRest is the least time between two looks for strays.
	strayRest = 100 * time.Millisecond
	// strayLag is how long after its time of update a write may still become visible.
	strayLag = time.Minute
	// strayRecount is how often all strays are listed, and not only those that have changed.
	strayRecount = 10 * time.Minute
)

// strays finds the flows that another worker left because its build does not know their position.
//
// Such a flow is not due, so it costs the poll nothing and starves no other. Instead each host
// lists them by their error code, reads each one once without locking it, and wakes those whose
// position it knows. It looks when it starts, when a peer says so, and at the pace of the poll.
type strays struct {
	// left says that this host has left one, and look that a peer may have.
	left, look routine.Signal
	// again says that this host has new code, so that what it did not know before must be read again.
	again atomic.Bool

	// The rest belongs to the goroutine in keepStrays.
	since, recounted time.Time
	// unknown has the revision at which this host last found each one's position unknown.
	unknown map[perdure.ID]int64
}

func (p *poller) keepStrays() {
	s := &p.strays
	for ticks := p.ticks(); ; {
		began := time.Now()
		p.takeStrays()
		// A rollback leaves them by the thousand, and the looks must stay a small part of the load.
		if pace.Pause(p.tasks, min(max(strayRest, 4*time.Since(began)), p.cfg.Poll)) != nil {
			return
		}
		select {
		case <-s.left:
			p.server.TellPeers()
		case <-s.look:
		case <-ticks:
		case <-p.tasks.Done():
			return
		}
	}
}

// takeStrays takes one look. The next starts from the same time unless this one left nothing to do,
// so a failure, a full host or a lock that was in the way only delays a flow.
func (p *poller) takeStrays() {
	s, began := &p.strays, p.table.Now()
	if s.again.Swap(false) {
		s.recounted, s.unknown = time.Time{}, nil
	}
	known := s.unknown
	if began.Sub(s.recounted) > strayRecount {
		s.since, s.recounted, s.unknown = time.Time{}, began, map[perdure.ID]int64{}
	}
	settled := true
	q := store.Query{Filter: perdure.Filter{Status: perdure.Running, ErrorCode: perdure.CodeUnknownPosition, UpdatedAfter: s.since}, Limit: duePage}
	for more := true; more; more = q.After != "" {
		page, err := p.cfg.Store.List(p.tasks, q)
		if err != nil || p.table.Stopping() {
			return // the poll reports a store that is away
		}
		for _, r := range page.Items {
			if known[r.ID] == r.Revision || !p.takeStray(r) {
				s.unknown[r.ID] = r.Revision
			} else {
				settled = false
			}
		}
		q.After = page.Next
	}
	if settled {
		s.since = began.Add(-strayLag)
	}
}

// takeStray wakes a flow if this host knows its position. It reports whether that is or may be so.
func (p *poller) takeStray(r store.Record) bool {
	s := p.catalog.Hosted()[r.Ref.ServiceName()]
	if s == nil || s.Versions()[r.Version] == nil || s.Versions()[r.Version].Spec.Knows == nil {
		return false
	}
	if r.Owner != (perdure.ID{}) || s.Newest().Settings().Held {
		return true
	}
	loaded, err := p.cfg.Store.Load(p.tasks, store.Load{ID: r.ID})
	if err != nil {
		return !errors.Is(err, perdure.ErrNotFound)
	}
	if !s.Versions()[r.Version].Spec.Knows(payload.Position(loaded.Record)) {
		return false
	}
	p.table.Wake(store.Wake{ID: r.ID, Service: s.Name, Version: r.Version}, func(bool) {})
	return true
}
