// Package scheduler decides how much work a host takes, and whose.
//
// An instance needs a [Ticket] to be at work. There is one while its service has room, by count and by
// bytes, and while few of its flows are in line for something. A flow that is refused stays in the store,
// where it costs a row, and is fetched when there is room. A step then passes up to three gates: its
// service's limits, the CPU, and a place for a transaction. Leases, saves and commands pass none.
package scheduler

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/host/internal/scheduler/steplimit"
	"github.com/perdure-dev/perdure/internal/records/roster"
	"github.com/perdure-dev/perdure/store"
)

const (
	// A service may hold greed times as much as is left free. Alone it gets four fifths, and some is always left for the next.
	greed = 4

	// An instance at work is charged for its goroutines and buffers, and for the copies of its body
	// that a load, a step and a save make. Both include the garbage that the collector lets pile up.
	baseCost   = 64 << 10
	bodyCopies = 12

	// maxQueued is how many flows of a service may be at work and not in a step: being loaded or saved, or in line.
	// It is large enough for writes to share commits. A service with limits on its steps may need only minQueued.
	maxQueued = 512
	minQueued = 64
)

// Config is what a Scheduler needs of its host.
type Config struct {
	Store   store.Provider
	Catalog *catalog.Catalog
	Tasks   *routine.Group
	Log     *slog.Logger
	Flows   Flows
	Peers   Peers
	// MaxRunning bounds the instances at work, and Memory is the budget of the whole process.
	MaxRunning int
	Memory     int64
	// These are as in host.Config.
	Poll     time.Duration
	OnDemand bool
}

// Flows is the host's table of instances.
type Flows interface {
	// Wake calls tried once, with true if it brought the flow into memory.
	Wake(w store.Wake, tried func(loaded bool))
	Stopping() bool
}

// Peers is the other workers.
type Peers interface {
	// TakeWakes says whether this host is among those that wake-ups for a service may go to.
	TakeWakes(*catalog.Service, bool)
	// TellPeers makes every host poll now.
	TellPeers()
	// Broadcast sends a report to the [Scheduler.Hear] of every host.
	Broadcast(Report)
}

// A Scheduler shares one host among its services. It is safe for concurrent use.
type Scheduler struct {
	Config
	// maxBytes is the part of the budget for instances at work. The rest is for idle ones and for the program.
	maxBytes int64

	mu           sync.Mutex // guards the shares too
	shares       map[*catalog.Service]*share
	started      bool
	running      int
	bytes        int64
	backlogs     int // services that have one
	cpu          cpuGate
	transactions transactionGate
	reports      map[perdure.ID]heard
}

// A share is what one service has of the host.
type share struct {
	*catalog.Service
	limiter *steplimit.Limiter

	running   int // tickets
	queued    int // tickets of flows with no step at work
	bytes     int64
	abandoned int // steps that went on after their instance had ended
	// typical is the size to expect of a body that has not been read. It follows a rise at once, and a fall slowly.
	typical int64
	sized   bool // a body has been seen

	backlog      backlog
	cpu          cpuLane
	transactions transactionLane
	moves        []move
}

// New makes a scheduler, and starts nothing.
func New(cfg Config) *Scheduler {
	s := &Scheduler{Config: cfg, shares: map[*catalog.Service]*share{}, maxBytes: cfg.Memory / 8 * 5, reports: map[perdure.ID]heard{}}
	s.cpu = cpuGate{base: 2*runtime.GOMAXPROCS(0) + 2, busy: busyGoroutines, wanted: routine.NewSignal()}
	if cfg.OnDemand {
		s.cpu.base = math.MaxInt32
	}
	s.transactions.places = math.MaxInt32
	if pooled, ok := cfg.Store.(store.Pooled); ok {
		s.transactions.places = pooled.MaxTransactions()
	}
	for _, service := range cfg.Catalog.Hosted() {
		s.shareOf(service)
	}
	return s
}

// shareOf makes the share of a service that the catalog has gained. The caller holds mu.
func (s *Scheduler) shareOf(service *catalog.Service) *share {
	if sh := s.shares[service]; sh != nil {
		return sh
	}
	sh := &share{Service: service, limiter: s.newLimiter(service)}
	sh.backlog.news, sh.cpu.limit = routine.NewSignal(), s.cpu.base
	if service.Kind == perdure.KindFlow && !s.OnDemand {
		sh.typical = s.maxBytes / 16 / bodyCopies // so that a worker that starts on a backlog of large states tries a few first
	}
	s.shares[service] = sh
	if s.started {
		s.Tasks.Go(func() { s.keepFetching(sh) })
	}
	return sh
}

func (s *Scheduler) newLimiter(service *catalog.Service) *steplimit.Limiter {
	return steplimit.New(steplimit.Config{
		Update: func(ctx context.Context, change func([]byte, time.Time) ([]byte, error)) error {
			return s.Store.UpdateDocument(ctx, "step-limits", service.Name.String(), change)
		},
		Limits: service.StepLimits,
		Go:     func(fn func(context.Context)) { s.Tasks.Go(func() { fn(s.Tasks) }) },
		Logger: s.Log.With("service", service.Name),
	})
}

// Start begins to fetch backlogs, watch the CPU and compare loads.
func (s *Scheduler) Start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.started = true
	for _, sh := range s.shares {
		if sh.Kind == perdure.KindFlow {
			s.Tasks.Go(func() { s.keepFetching(sh) })
		}
	}
	if !s.OnDemand {
		s.Tasks.Go(s.watchCPU)
		s.Tasks.Go(s.keepBalance)
	}
}

// An Origin says how an instance came to ask for a ticket.
type Origin uint8

// The origins.
const (
	// Announced is a flow that a message told of. It must not pass those that wait in the store.
	Announced Origin = iota
	// Listed is a flow that a query found, and so is next in line.
	Listed
	// Loaded is a flow that is in memory already.
	Loaded
	// Direct is a call, or a flow being created. A refusal leaves nothing to fetch later.
	Direct
	// Forced is a flow that gets a ticket whatever the room.
	Forced
)

// Admit gives a ticket, or nil if there is no room. size is that of the body, or 0 if it is not known.
// A flow that is refused is offered to [Flows.Wake] again, unless another worker takes it first.
func (s *Scheduler) Admit(service *catalog.Service, id perdure.ID, size int64, origin Origin) *Ticket {
	s.mu.Lock()
	defer s.mu.Unlock()
	sh := s.shareOf(service)
	size = cmp.Or(size, sh.typical)
	room, _ := s.room(sh, size)
	jumpsLine := sh.backlog.exists && (origin == Announced || origin == Direct)
	if origin != Forced && (room == 0 || jumpsLine) {
		if origin == Listed {
			sh.typical = max(sh.typical, size) // or smaller ones would pass it for ever
		}
		if origin == Loaded {
			sh.backlog.park(id)
		}
		if origin != Direct {
			s.markBacklog(sh)
		}
		return nil
	}
	t := &Ticket{scheduler: s, share: sh, since: time.Now()}
	s.running, sh.running = s.running+1, sh.running+1
	if sh.Kind == perdure.KindFlow {
		sh.queued++
	}
	t.charge(s.cost(size))
	return t
}

// cost is at most half of what there is, so that one outsized instance does not stop all others.
func (s *Scheduler) cost(size int64) int64 {
	return min(baseCost+bodyCopies*size, max(s.maxBytes/2, 1))
}

// room gives how many more instances of this size a service may set to work, and the limit that says so. The caller holds mu.
func (s *Scheduler) room(sh *share, size int64) (n int, limit roster.Limit) {
	// Each one taken adds to what the service holds, and takes from what is free.
	n, limit = (greed*(s.MaxRunning-s.running)-sh.running+greed)/(greed+1), roster.BySlots
	fit := int((greed*(s.maxBytes-s.bytes) - sh.bytes) / (greed + 1) / s.cost(size))
	if sh.running == 0 {
		fit = max(fit, 1)
	}
	if fit < n {
		n, limit = fit, roster.ByMemory
	}
	if free := s.window(sh) - sh.queued; free < n {
		n, limit = free, sh.slowest()
	}
	return max(n, 0), limit
}

// window gives how many of a service's flows may be queued.
func (s *Scheduler) window(sh *share) int {
	if s.OnDemand || sh.Kind != perdure.KindFlow {
		return math.MaxInt32
	}
	if limits := sh.StepLimits(); limits != (steplimit.Limits{}) {
		return int(min(max(float64(limits.AtOnce)+limits.PerSecond, minQueued), maxQueued))
	}
	return maxQueued
}

// slowest names what the queued flows wait for. The caller holds mu.
func (sh *share) slowest() roster.Limit {
	switch {
	case sh.transactions.line.Len() > 0:
		return roster.ByTransactions
	case sh.cpu.line.Len() > 0:
		return roster.ByCPU
	case sh.limiter.Waiting() > 0:
		return roster.ByStepLimits
	}
	return roster.ByDatabase
}

// Load describes the host as it is now.
func (s *Scheduler) Load() roster.Load {
	s.mu.Lock()
	defer s.mu.Unlock()
	load := roster.Load{Running: s.running, MaxRunning: s.MaxRunning, Bytes: s.bytes, MaxBytes: s.maxBytes}
	for _, sh := range s.shares {
		own := roster.ServiceLoad{ServiceName: sh.Name, Running: sh.running, Steps: sh.cpu.steps, Abandoned: sh.abandoned}
		if room, limit := s.room(sh, sh.typical); sh.backlog.exists || room == 0 {
			own.Limit = limit
		} else if limit := sh.slowest(); limit != roster.ByDatabase {
			own.Limit = limit
		}
		load.Steps, load.Abandoned = load.Steps+own.Steps, load.Abandoned+own.Abandoned
		load.Saturation = max(load.Saturation,
			float64(sh.running)/float64(max(sh.running+(greed*(s.MaxRunning-s.running)-sh.running)/(greed+1), 1)),
			float64(sh.bytes)/float64(max(sh.bytes+(greed*(s.maxBytes-s.bytes)-sh.bytes)/(greed+1), 1)))
		if own.Limit.OfWorker() && sh.backlog.exists {
			load.Saturation = 1
		}
		if own.Running+own.Abandoned > 0 || own.Limit != "" {
			load.Services = append(load.Services, own)
		}
	}
	load.Saturation = min(load.Saturation, 1)
	slices.SortFunc(load.Services, func(a, b roster.ServiceLoad) int { return cmp.Compare(a.String(), b.String()) })
	return load
}
