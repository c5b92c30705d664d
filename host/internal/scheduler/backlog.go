package scheduler

import (
	"math"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
)

// stepAsideAfter is how long a backlog lasts before the host leaves its service's wake-ups to other workers.
const stepAsideAfter = 100 * time.Millisecond

// backlog is what a host knows of the flows of one service that it had no room for.
type backlog struct {
	// exists says that flows may be waiting in the store. Until they are worked off, new ones queue behind them.
	exists bool
	marks  int // counts the times that it was said to exist
	// parked holds those that were refused while in memory. This host has their locks, so no other finds them.
	parked   []perdure.ID
	isParked map[perdure.ID]bool
	// news says that there is a backlog, or room for some of it.
	news routine.Signal
}

func (b *backlog) park(id perdure.ID) {
	if b.isParked == nil {
		b.isParked = map[perdure.ID]bool{}
	}
	if !b.isParked[id] {
		b.parked, b.isParked[id] = append(b.parked, id), true
	}
}

// MarkBacklog says that flows of a service may be due in the store, and that no wake-up will tell of them.
func (s *Scheduler) MarkBacklog(service *catalog.Service) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.markBacklog(s.shareOf(service))
}

func (s *Scheduler) markBacklog(sh *share) {
	sh.backlog.marks++
	if !sh.backlog.exists {
		sh.backlog.exists, s.backlogs = true, s.backlogs+1
		sh.backlog.news.Raise()
	}
}

// roomOpened wakes the fetchers that can now take something. The caller holds mu.
func (s *Scheduler) roomOpened() {
	if s.backlogs == 0 {
		return
	}
	for _, sh := range s.shares {
		if sh.backlog.exists && s.batch(sh) > 0 {
			sh.backlog.news.Raise()
		}
	}
}

// batch gives how many flows to fetch now. While most of the window is in use, it is none: one query then serves many.
func (s *Scheduler) batch(sh *share) int {
	if window := s.window(sh); sh.queued > window-window/4 {
		return 0
	}
	room, _ := s.room(sh, sh.typical)
	return min(room, maxQueued)
}

func (s *Scheduler) keepFetching(sh *share) {
	for {
		select {
		case <-sh.backlog.news:
			s.workOff(sh)
		case <-s.Tasks.Done():
			return
		}
	}
}

// workOff fetches a service's flows as there is room for them, until the store has no more.
// Its cost follows the flows that it takes, and not those that wait.
func (s *Scheduler) workOff(sh *share) {
	began, aside, fruitless := time.Now(), false, 0
	for s.Tasks.Err() == nil && !s.Flows.Stopping() {
		patience := time.Duration(math.MaxInt64)
		if !aside {
			patience = stepAsideAfter - time.Since(began)
		}
		if patience <= 0 {
			s.Peers.TakeWakes(sh.Service, false)
			s.Peers.TellPeers()
			aside = true
			continue
		}
		limit, parked, marks, exists := s.nextBatch(sh)
		if !exists {
			return
		}
		if limit == 0 {
			_ = pace.PauseOr(s.Tasks, patience, sh.backlog.news) // the loop ends with the host
			continue
		}
		more, progress := s.fetch(sh, limit, parked)
		if !more {
			if ended, missed := s.endBacklog(sh, marks); ended {
				s.takeWakesAgain(sh, aside, missed)
				return
			}
		}
		fruitless++
		if progress {
			fruitless = 0
		} else { // other workers were quicker, or the store is away
			_ = pace.Pause(s.Tasks, pace.Backoff{First: 4 * time.Millisecond, Most: s.Poll}.Delay(fruitless))
		}
	}
}

// nextBatch gives the room that there is, and the parked flows that are to have up to half of it.
func (s *Scheduler) nextBatch(sh *share) (limit int, parked []store.Wake, marks int, exists bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &sh.backlog
	limit = s.batch(sh)
	for len(b.parked) > 0 && 2*len(parked) < limit {
		parked = append(parked, store.Wake{ID: b.parked[0], Service: sh.Name})
		delete(b.isParked, b.parked[0])
		b.parked = b.parked[1:]
	}
	return limit, parked, b.marks, b.exists
}

// endBacklog is for a query that found the end of the line. It does not end a backlog that would begin again at once.
// missed says that a flow was refused during the query, which may not have seen it.
func (s *Scheduler) endBacklog(sh *share, marks int) (ended, missed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if room, _ := s.room(sh, sh.typical); len(sh.backlog.parked) > 0 || room == 0 {
		return false, false
	}
	sh.backlog.exists, s.backlogs = false, s.backlogs-1
	return true, sh.backlog.marks != marks
}

// takeWakesAgain ends with one more query if a wake-up may have been refused or not heard since the last began.
func (s *Scheduler) takeWakesAgain(sh *share, aside, missed bool) {
	if aside {
		s.Peers.TakeWakes(sh.Service, true)
	}
	if aside || missed {
		if more, _ := s.fetch(sh, minQueued, nil); more {
			s.MarkBacklog(sh.Service)
		}
	}
}

// fetch wakes the parked flows, and fills the rest of limit from the store. more says that the store may have others.
func (s *Scheduler) fetch(sh *share, limit int, parked []store.Wake) (more, progress bool) {
	for _, w := range parked {
		s.Flows.Wake(w, func(bool) {})
	}
	limit = max(limit-len(parked), 1)
	flow := perdure.Served{ServiceName: sh.Name, Kind: sh.Kind, Versions: sh.Numbers()}
	due, err := s.Store.Due(s.Tasks, store.DueQuery{Flows: []perdure.Served{flow}, Limit: limit})
	full, loaded := s.offer(due, limit)
	return len(full) > 0 || err != nil, loaded || len(parked) > 0 // the poll reports a store that is away
}

// Offer wakes the flows that a query of [store.Queries.Due] with this limit gave, and sees to those behind them.
func (s *Scheduler) Offer(due []store.Wake, limit int) {
	full, _ := s.offer(due, limit)
	for _, service := range full {
		s.MarkBacklog(service)
	}
}

// offer gives the services whose page was full. It waits until the flows are locked, since until then the next page would be the same.
func (s *Scheduler) offer(due []store.Wake, limit int) (full []*catalog.Service, loaded bool) {
	type page struct {
		service *catalog.Service
		version int
	}
	// Versions take turns, so that none uses up the room.
	var turns [][]store.Wake
	seen, free := map[page]int{}, map[page]int{}
	for _, w := range due {
		p := page{s.Catalog.Hosted()[w.Service], w.Version}
		if w.Version == 0 && p.service.Newer.Load() != 0 {
			continue
		}
		if seen[p] == len(turns) {
			turns = append(turns, nil)
		}
		turns[seen[p]] = append(turns[seen[p]], w)
		seen[p]++
		if w.Owner == (perdure.ID{}) {
			free[p]++
			if free[p] == limit {
				full = append(full, p.service)
			}
		}
	}
	due = slices.Concat(turns...)
	tried := make(chan bool, len(due))
	for _, w := range due {
		s.Flows.Wake(w, func(loaded bool) { tried <- loaded })
	}
	patience := time.After(s.Poll)
	for range due {
		select {
		case one := <-tried:
			loaded = loaded || one
		case <-patience:
			return full, loaded
		case <-s.Tasks.Done():
			return full, loaded
		}
	}
	return full, loaded
}
