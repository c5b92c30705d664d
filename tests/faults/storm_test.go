//go:build long

package faults

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/tests/faults/internal/checker"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
)

const (
	lease    = 1500 * time.Millisecond
	poolSize = 4
	// gap is the mean time between the starts of two faults.
	gap = 380 * time.Millisecond
)

// hurried shortens every duration, and leaves the number of attempts alone.
var hurried = fmt.Sprintf(`
[host]
lease_renewal = "%s"
lease_grace = "%s"
poll = "700ms"
shutdown = "2s"
[control]
lock = "2s"
timeout = "1s"
backoff = ["50ms", "100ms"]
poll = "300ms"
[store]
timeout = "2s"
pool_size = %d
prune_interval = "5s"
[services.plain]
idle = "3s"
[services.booked]
idle = "3s"
[services.orders]
idle = "400ms"
[services.trips]
idle = "0s"
[services.baskets]
idle = "0s"
`, lease/3, lease-lease/3, poolSize)

// cramped is hurried with room for fewer instances than the users keep busy, and with a limit on steps.
var cramped = strings.NewReplacer(
	"[host]\n", "[host]\nmax_loaded = 6\n",
	"[services.orders]\n", "[services.orders]\nmax_steps = 8\n",
).Replace(hurried)

// A plan describes a run. Its seed fixes the faults, their order, targets and lengths, and the users' choices.
// It cannot fix how the processes interleave.
type plan struct {
	binary string
	// config is the workers' file. The default is hurried.
	config string
	seed   uint64
	users  []string
	faults []fault
	// count is how many faults must strike. Each kind must also strike once.
	count int
	// overlap is the most that are under way at once.
	overlap int
	// patience is how long everything may take to finish, once the faults have stopped.
	patience time.Duration
}

// A storm is one run.
type storm struct {
	*rig
	// parties begins with the workers, and ends with the clients.
	parties, workers []*party
	load             *load

	mu      sync.Mutex
	struck  map[string]int
	total   int
	journal []string
}

// run gives the promises that were broken.
func (p plan) run(t *testing.T) []checker.Violation {
	s := &storm{rig: newRig(t, p.binary, cmp.Or(p.config, hurried)), struck: map[string]int{}}
	// The elder always has the newer build, so that some worker knows every position.
	third := s.party("third")
	third.changeBuild()
	s.workers = []*party{s.machine("elder"), s.machine("second"), third}
	third.worker = s.launch(third)
	s.parties = append(slices.Clone(s.workers), s.party("alice"), s.party("bob"))
	s.load = &load{witness: s.witness, streams: s.streams()}
	for _, user := range s.parties[len(s.workers):] {
		s.load.clients = append(s.load.clients, s.client(user))
	}

	_, err := flowdoc.Apply(t.Context(), s.load.clients[0], []byte(workload.Trips))
	must(t, err)

	ctx, cancel := context.WithCancel(t.Context())
	defer s.load.services.Wait()
	defer s.load.users.Wait()
	defer cancel()
	s.load.start(ctx, p.seed, p.users)
	began := time.Now()
	s.rage(p)
	t.Logf("seed %d: %d faults struck in %s: %v", p.seed, s.total, time.Since(began).Round(time.Second), s.struck)

	s.load.ending.Store(true)
	began = time.Now()
	defer time.AfterFunc(p.patience, cancel).Stop()
	s.load.users.Wait()
	leftovers := s.settle(ctx)
	t.Logf("it came to rest in %s", time.Since(began).Round(time.Second))
	cancel()
	s.load.services.Wait() // so that the witness has every reply
	instances := s.collect()
	t.Log(tally(instances))
	s.keepEvidence(instances)
	return checker.Check(instances, leftovers)
}

// rage deals faults from a shuffled deck until enough have struck.
func (s *storm) rage(p plan) {
	dice := rand.New(rand.NewPCG(p.seed, 0))
	var deck []fault
	var running sync.WaitGroup
	defer running.Wait()
	room, turns := make(chan struct{}, p.overlap), map[string]*sync.Mutex{}
	for dealt := 0; !s.t.Failed(); dealt++ {
		s.mu.Lock()
		missing := slices.DeleteFunc(slices.Clone(p.faults), func(f fault) bool { return s.struck[f.name] > 0 })
		enough := s.total >= p.count
		s.mu.Unlock()
		switch {
		case enough && len(missing) == 0:
			return
		case dealt > 3*p.count:
			s.t.Errorf("%d faults were dealt, and too few struck", dealt)
			return
		case enough:
			deck = missing
			running.Wait()
		case len(deck) == 0:
			for _, f := range p.faults {
				deck = append(deck, slices.Repeat([]fault{f}, f.cards)...)
			}
			dice.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		f := deck[0]
		deck = deck[1:]
		victim, claim := s.aim(f.target, dice)
		lasts := 300*time.Millisecond + time.Duration(dice.Int64N(int64(900*time.Millisecond)))
		room <- struct{}{}
		time.Sleep(time.Duration(dice.Int64N(int64(2 * gap))))
		if turns[claim] == nil {
			turns[claim] = &sync.Mutex{}
		}
		turn := turns[claim]
		running.Go(func() {
			defer func() { <-room }()
			turn.Lock()
			defer turn.Unlock()
			s.strike(f, victim, claim, lasts)
		})
	}
}

// aim picks a party, and names what no other fault may touch meanwhile.
func (s *storm) aim(t target, dice *rand.Rand) (*party, string) {
	p, what := pick(dice, s.parties...), "link to NATS"
	switch t {
	case postgresServer:
		return nil, "PostgreSQL"
	case natsServer:
		return nil, "NATS"
	case announcements:
		return nil, "announcements"
	case anyWorker:
		p, what = pick(dice, s.workers...), "worker"
	case mortalWorker:
		p, what = pick(dice, s.workers[1:]...), "worker"
	case postgresLink:
		what = "link to PostgreSQL"
	}
	return p, p.name + "'s " + what
}

func (s *storm) strike(f fault, victim *party, claim string, lasts time.Duration) {
	began := s.witness.now()
	struck := f.inject(s, victim, lasts)
	s.mu.Lock()
	defer s.mu.Unlock()
	if struck {
		s.struck[f.name]++
		s.total++
	}
	s.journal = append(s.journal, fmt.Sprintf("%s %8.3f to %8.3f s: %s: %s (struck: %t)",
		s.witness.began.Add(began).Format("15:04:05.000"), began.Seconds(), s.witness.now().Seconds(), claim, f.name, struck))
}

// tally says how much the load got done, since an idle run breaks no promise.
func tally(instances []*checker.Instance) map[string]int {
	n := map[string]int{}
	for _, in := range instances {
		for _, c := range in.Calls {
			n["calls "+string(c.Told)]++
		}
		for _, c := range in.Commands {
			n["commands "+string(c.Told)]++
		}
		for _, e := range in.History {
			if e.CommandType != "" {
				n["commands "+string(e.Event)]++
			}
		}
		for _, r := range in.Replies {
			if r.Token != "" {
				n["answers "+string(r.Told)]++
			}
		}
		for _, p := range in.Posts {
			n["posts "+string(p.Told)]++
		}
		n["posts set aside"] += len(in.SetAside)
		if in.Basket.Stamp != "" {
			n["baskets stamped"]++
		}
		if in.Deleted {
			n["instances deleted"]++
		} else if in.Final.Kind == perdure.KindFlow {
			n[in.Ref.Service+" "+string(in.Final.Condition)]++
		}
	}
	return n
}
