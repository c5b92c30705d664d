package scheduler

import (
	"log/slog"
	"math"
	"slices"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/internal/model"
)

// newScheduler makes one for flows of these names, and starts nothing.
func newScheduler(t *testing.T, names ...string) (s *Scheduler, services []*catalog.Service) {
	var definitions []model.Definition
	for _, name := range names {
		definitions = append(definitions, model.Define(&model.Spec{Name: perdure.ServiceName{Service: name}, Kind: perdure.KindFlow, Version: 1}))
	}
	hosted, err := catalog.New(definitions, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range names {
		services = append(services, hosted.Hosted()[perdure.ServiceName{Service: name}.Canonical()])
	}
	s = New(Config{Catalog: hosted, Log: slog.New(slog.DiscardHandler), Flows: noFlows{}, MaxRunning: 20_000, Memory: 1 << 40})
	s.cpu.base = 4
	for _, sh := range s.shares {
		sh.cpu.limit, sh.typical = 4, 0
	}
	return s, services
}

type noFlows struct{ Flows }

func (noFlows) Stopping() bool { return false }

func TestStepsThatComputeRunAFewAtOnceAndThoseThatWaitAllDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, services := newScheduler(t, "computing", "waiting")
		for _, service := range services {
			for range 2000 {
				go s.Admit(service, perdure.ID{}, 0, Forced).Enter(t.Context(), nil)
			}
		}
		computing, waiting := &s.shares[services[0]].cpu, &s.shares[services[1]].cpu
		for range 10_000 { // ten seconds, in which no step ends
			time.Sleep(lookPause)
			s.mu.Lock()
			busy := computing.steps
			s.mu.Unlock()
			s.lookAtCPU(busy, time.Now())
		}
		if computing.steps > 20 || waiting.steps != 2000 {
			t.Errorf("%d steps compute and %d wait", computing.steps, waiting.steps)
		}
	})
}

func TestTheLimitFallsWhenStepsThatWaitedGiveWayToStepsThatCompute(t *testing.T) {
	s, services := newScheduler(t, "mixed")
	lane := &s.shares[services[0]].cpu
	lane.steps, lane.limit = 1000, 1000
	s.lookAtCPU(108, time.Now())
	if lane.limit != 900 {
		t.Errorf("with 100 too many busy, the limit is %d", lane.limit)
	}
}

func TestAServiceWithNoTransactionGoesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, services := newScheduler(t, "many", "few")
		s.transactions.places = 5
		many, few := s.Admit(services[0], perdure.ID{}, 0, Forced), s.Admit(services[1], perdure.ID{}, 0, Forced)
		want := func(a, b int) {
			t.Helper()
			synctest.Wait()
			if gotA, gotB := many.share.transactions.open, few.share.transactions.open; gotA != a || gotB != b {
				t.Fatalf("they have %d and %d open; want %d and %d", gotA, gotB, a, b)
			}
		}
		for range 100 {
			go many.BeginTransaction(t.Context(), nil)
		}
		want(4, 0)
		for range 2 {
			go few.BeginTransaction(t.Context(), nil)
		}
		want(4, 1)
		many.EndTransaction()
		many.EndTransaction()
		want(2, 2)
	})
}

func TestFlowsMoveToWorkersThatJoinAndThenStayPut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type worker struct {
			*Scheduler
			service *catalog.Service
			flows   []*Ticket
		}
		workers := map[perdure.ID]*worker{}
		add := func(w *worker) { w.flows = append(w.flows, w.Admit(w.service, perdure.ID{}, 0, Forced)) }
		for i := range byte(3) {
			s, services := newScheduler(t, "loops")
			s.OnDemand = true // so that flows with no step at work fill no window
			workers[perdure.ID{i + 1}] = &worker{Scheduler: s, service: services[0]}
		}
		for range 2000 {
			add(workers[perdure.ID{1}])
		}
		round := func() (moved int) {
			time.Sleep(reportEvery)
			for id, w := range workers {
				report := w.compare()
				report.Worker = id
				for _, other := range workers {
					if other != w {
						other.Hear(report)
					}
				}
			}
			for _, w := range workers {
				w.flows = slices.DeleteFunc(w.flows, func(flow *Ticket) bool {
					if flow.Yield(2) != nil {
						t.Fatal("a flow was sent to a worker that lacks its version")
					}
					departure := flow.Yield(1)
					if departure != nil {
						flow.Return()
						add(workers[departure.To])
						moved++
					}
					return departure != nil
				})
			}
			return moved
		}
		moved := 0
		for range 10 {
			moved += round()
		}
		for _, w := range workers {
			if n := len(w.flows); n < 480 || n > 850 || moved > 1334 {
				t.Errorf("a worker has %d flows of 2,000, after %d moves", n, moved)
			}
		}
		if later := round() + round() + round(); later > 0 {
			t.Errorf("%d more moved when the load was even", later)
		}
	})
}

func TestTheMemoryBudgetIsTheLowestLimit(t *testing.T) {
	const none = math.MaxInt64
	for name, c := range map[string]struct {
		files         map[string]string
		goLimit, want int64
	}{
		"nothing":       {nil, none, 2 << 30},
		"GOMEMLIMIT":    {nil, 8 << 30, 8 << 30},
		"small machine": {map[string]string{"proc/meminfo": "MemTotal:     1048576 kB\n"}, none, 512 << 20},
		"container":     {map[string]string{"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "1000\n"}, 2000, 1000},
		"a group above": {map[string]string{"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "max\n", "sys/fs/cgroup/a/memory.max": "3000\n"}, none, 3000},
		"version 1":     {map[string]string{"proc/self/cgroup": "3:cpu:/x\n2:memory:/x\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "4000\n"}, none, 4000},
		"no limit in 1": {map[string]string{"proc/self/cgroup": "2:memory:/\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n"}, none, 2 << 30},
	} {
		root := fstest.MapFS{}
		for file, text := range c.files {
			root[file] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := memoryBudget(root, c.goLimit); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
