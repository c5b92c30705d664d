package scheduler

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
)

const (
	// reportEvery is how often hosts compare their loads. A report counts for reportLife.
	reportEvery = time.Second
	reportLife  = 5 * reportEvery / 2
	// settledAfter is how long a flow has been at work before it may be moved. Briefer ones spread by their wake-ups.
	settledAfter = 2 * time.Second
	// A host gives flows away only when it runs a quarter more than the mean, and slack more. So an even load stays put.
	slack = 16
)

// A Report tells the other hosts how many flows one runs, of each service that it has room for. It is sent as JSON.
type Report struct {
	Worker perdure.ID   `json:"worker"`
	Flows  []FlowReport `json:"flows"`
}

// FlowReport is one service in a Report.
type FlowReport struct {
	perdure.ServiceName
	Versions []int `json:"versions"`
	Running  int   `json:"running"`
	Room     int   `json:"room"`
}

type heard struct {
	Report
	at time.Time
}

// A move is how many flows a service may still send to one worker before the next comparison.
type move struct {
	to       perdure.ID
	versions []int
	left     int
}

// Hear takes the report of another worker of this installation.
func (s *Scheduler) Hear(r Report) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reports[r.Worker] = heard{r, time.Now()}
}

func (s *Scheduler) keepBalance() {
	for range pace.Repeat(s.Tasks, reportEvery) {
		s.Peers.Broadcast(s.compare())
	}
}

// compare plans the moves until the next comparison, and gives this host's own report.
func (s *Scheduler) compare() (own Report) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.reports, func(_ perdure.ID, h heard) bool { return time.Since(h.at) > reportLife })
	for _, sh := range s.shares {
		if sh.Kind != perdure.KindFlow {
			continue
		}
		sh.planMoves(s.reports)
		if room, _ := s.room(sh, sh.typical); room > 0 && !sh.backlog.exists && !s.Flows.Stopping() {
			own.Flows = append(own.Flows, FlowReport{ServiceName: sh.Name, Versions: sh.Numbers(), Running: sh.running, Room: room})
		}
	}
	return own
}

// planMoves closes only half of each gap, since reports are a round old and other hosts may be filling the same gap.
func (sh *share) planMoves(reports map[perdure.ID]heard) {
	sh.moves = nil
	peers, total := map[perdure.ID]FlowReport{}, sh.running
	for worker, report := range reports {
		for _, flow := range report.Flows {
			if flow.ServiceName == sh.Name && flow.Running >= 0 && flow.Running <= math.MaxInt32 {
				peers[worker], total = flow, total+flow.Running
			}
		}
	}
	mean := total / (len(peers) + 1)
	if sh.running <= mean+mean/4+slack {
		return
	}
	gaps := 0
	for _, peer := range peers {
		gaps += max(mean-peer.Running, 0)
	}
	for worker, peer := range peers {
		if gap := mean - peer.Running; gap > 0 {
			sh.moves = append(sh.moves, move{worker, peer.Versions, min(gap*min(sh.running-mean, gaps)/gaps/2, peer.Room)})
		}
	}
}

// takeMove picks the worker that is owed most, so that all gain alike however few flows come to a step's end.
func (sh *share) takeMove(version int) *Departure {
	var best *move
	for i := range sh.moves {
		if m := &sh.moves[i]; m.left > 0 && slices.Contains(m.versions, version) && (best == nil || m.left > best.left) {
			best = m
		}
	}
	if best == nil {
		return nil
	}
	best.left--
	return &Departure{To: best.to}
}
