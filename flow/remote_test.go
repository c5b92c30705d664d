package flow_test

import (
	"context"
	"errors"
	"log/slog"
	"reflect"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/worker"
)

// tapped is a store whose reads and creations a test can count or hold up.
type tapped struct {
	store.Provider
	uses atomic.Int64
	// create, if set, takes the place of Create.
	create func(handed bool, write func() (store.Result, error)) (store.Result, error)
}

func (p *tapped) Create(ctx context.Context, n store.New) (store.Result, error) {
	p.uses.Add(1)
	write := func() (store.Result, error) { return p.Provider.Create(ctx, n) }
	if p.create == nil {
		return write()
	}
	_, handed := store.OnceFrom(ctx)
	return p.create(handed, write)
}

func (p *tapped) KeepReceipts(ctx context.Context, book perdure.ID, receipts []store.Receipt) []error {
	return p.Provider.(store.Repeats).KeepReceipts(ctx, book, receipts)
}

func (p *tapped) ListReceipts(ctx context.Context, book perdure.ID, after string, limit int) ([]store.Receipt, error) {
	return p.Provider.(store.Repeats).ListReceipts(ctx, book, after, limit)
}

func (p *tapped) Load(ctx context.Context, l store.Load) (store.Result, error) {
	defer p.uses.Add(1)
	return p.Provider.Load(ctx, l)
}

func (s *site) clientOver(p store.Provider) *client.Client {
	c := must(client.New(client.Parts{Store: p, NATS: s.nats, Namespace: s.namespace, Actor: "ann"}))(s.t)
	s.t.Cleanup(c.Close)
	return c
}

func TestRemoteRunGetsItsResultFromTheHostWithoutUsingTheStore(t *testing.T) {
	t.Parallel()
	s, one := newSite(t), adder(1)
	s.worker(one)
	tap := &tapped{Provider: s.store}
	c, n := s.clientOver(tap), 0
	var start client.Start
	var ended client.Ended
	testenv.Eventually(t, "a run needs no store", func() bool {
		n++
		before := tap.uses.Load()
		start = client.Start{Ref: one.Ref(strconv.Itoa(n)), Input: perdure.JSON("41"), Properties: map[string]string{"city": "Tromsø"}}
		ended = must(c.Run(s.ctx, start))(t)
		return tap.uses.Load() == before
	})
	if stored := must(s.Await(s.ctx, ended.ID))(t); !reflect.DeepEqual(ended, stored) || string(ended.Result) != "42" || ended.Properties["city"] != "Tromsø" {
		t.Errorf("the host gave %+v, and the store has %+v", ended, stored)
	}
	if first := must(s.History(s.ctx, ended.ID))(t)[0]; first.Actor != "ann" {
		t.Errorf("the history begins with %+v", first)
	}
	if _, err := c.Start(s.ctx, start); !errors.Is(err, perdure.ErrExists) {
		t.Errorf("a second start gave %v", err)
	}
	start.Ref.Key, start.Properties["city"] = "bad", "\xff"
	if _, err := c.Start(s.ctx, start); !errors.Is(err, perdure.ErrInvalid) {
		t.Errorf("a property that is no text gave %v", err)
	}
}

// The flow is deleted, on completion or by an operator, so only the receipt tells the second writer that it has come too late.
func TestStartWhoseHostAnswersTooLateHappensOnce(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{{"host", "delete"}, {"client", "delete"}, {"host", "keep"}, {"client", "keep"}} {
		first, onCompletion := c[0], c[1]
		t.Run("the "+first+" writes first, "+onCompletion, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			var runs atomic.Int64
			once := flow.Define("once", 1, func(f *flow.Builder[int]) {
				f.Step("count", func(context.Context, *int) error { runs.Add(1); return nil })
			}, flow.Set(perdure.OptionOnCompletion, onCompletion))
			// The late writer waits until the client has given up on the host, and the flow has come and gone.
			gaveUp, gone, refused := make(chan struct{}), make(chan struct{}), make(chan error, 1)
			var handed atomic.Bool
			writer := func(name string) *tapped {
				return &tapped{Provider: s.store, create: func(offered bool, write func() (store.Result, error)) (store.Result, error) {
					if !offered {
						return write()
					}
					if name == "client" {
						handed.Store(true)
						close(gaveUp)
					}
					<-gaveUp
					if name == first {
						return write()
					}
					<-gone
					r, err := write()
					refused <- err
					return r, err
				}}
			}
			slow := must(worker.Start(s.ctx, worker.Config{
				Store: writer("host"), NATS: s.nats, Namespace: s.namespace, Definitions: []host.Definition{once}, Logger: slog.New(slog.DiscardHandler),
				Host: worker.Host{Poll: 50 * time.Millisecond},
			}))(t)
			t.Cleanup(func() { check(t, slow.Shutdown(context.Background())) })

			c, started := s.clientOver(writer("client")), make(chan error, 1)
			var starts atomic.Int64
			go func() {
				var err error
				for err == nil && !handed.Load() {
					_, err = once.Start(s.ctx, c, strconv.FormatInt(starts.Add(1), 10), 0)
					time.Sleep(10 * time.Millisecond)
				}
				started <- err
			}()
			s.await(gaveUp)
			if first == "client" { // the first worker keeps a place for the flow while it tries to write it
				s.worker(once)
			}
			testenv.Eventually(t, "every flow has come and gone", func() bool {
				for _, ended := range must(s.store.List(s.ctx, store.Query{Filter: perdure.Filter{Service: "once"}}))(t).Items {
					if ended.Status == perdure.Completed {
						check(t, s.Delete(s.ctx, ended.ID))
					}
				}
				return runs.Load() >= starts.Load() && must(s.Count(s.ctx, perdure.Filter{Service: "once"}))(t) == 0
			})
			close(gone)
			if err := <-refused; !errors.Is(err, perdure.ErrDuplicate) {
				t.Errorf("the second write gave %v", err)
			}
			check(t, <-started)
			if runs.Load() != starts.Load() {
				t.Errorf("%d starts ran %d times", starts.Load(), runs.Load())
			}
		})
	}
}

// stopped is a store in which nothing ever ends, so that its client must hear of each end over NATS.
type stopped struct {
	store.Provider
	instance store.Result
	looks    atomic.Int64
}

func (p *stopped) DatabaseID(ctx context.Context) (string, error) {
	return p.Provider.(store.Identified).DatabaseID(ctx)
}

func (p *stopped) Load(context.Context, store.Load) (store.Result, error) {
	p.looks.Add(1)
	return p.instance, nil
}

func (p *stopped) Fates(context.Context, []perdure.Command) ([]store.Fate, error) {
	p.looks.Add(1)
	return []store.Fate{{Queued: true}}, nil
}

func TestWaitersInAnotherProcessHearOfACommandAndOfAResult(t *testing.T) {
	t.Parallel()
	s, nudge := newSite(t), flow.NewMessage[int]("nudge")
	waiter := flow.Define("waiter", 1, func(f *flow.Builder[int]) { flow.Receive(f, nudge, func(n *int, by int) { *n += by }) })
	ref := must(waiter.Start(s.ctx, s, "a", 1))(t)
	command := must(s.Suspend(s.ctx, ref.ID(), ""))(t)
	p := &stopped{Provider: s.store, instance: must(s.store.Load(s.ctx, store.Load{ID: ref.ID()}))(t)}
	c, heard := s.clientOver(p), make(chan error)
	subscriptions := s.nats.NumSubscriptions()
	go func() { heard <- c.Wait(s.ctx, command) }()
	testenv.Eventually(t, "it listens", func() bool { return s.nats.NumSubscriptions() > subscriptions })
	s.worker(waiter)
	check(t, <-heard)

	s.do(s.Resume, ref)
	var sum int
	looks := p.looks.Load()
	go func() {
		var err error
		sum, err = waiter.Await(s.ctx, c, "a")
		heard <- err
	}()
	testenv.Eventually(t, "it awaits the result", func() bool { return p.looks.Load() > looks })
	check(t, nudge.Send(s.ctx, s, waiter.At("a"), 2))
	if err := <-heard; err != nil || sum != 3 {
		t.Errorf("the result is %d, %v", sum, err)
	}
}

func TestStartThatWasRefusedIsNotWrittenByALateHost(t *testing.T) {
	t.Parallel()
	s, finish := newSite(t), flow.NewMessage[int]("finish")
	once := flow.Define("once", 1, func(f *flow.Builder[int]) { flow.Receive(f, finish, func(*int, int) {}) },
		flow.Set(perdure.OptionOnCompletion, "delete"))
	var late atomic.Bool
	gone, written := make(chan struct{}), make(chan error, 1)
	slow := must(worker.Start(s.ctx, worker.Config{
		Store: &tapped{Provider: s.store, create: func(_ bool, write func() (store.Result, error)) (store.Result, error) {
			if late.Swap(true) {
				return store.Result{}, perdure.ErrExists
			}
			<-gone
			r, err := write()
			written <- err
			return r, err
		}},
		NATS: s.nats, Namespace: s.namespace, Definitions: []host.Definition{once}, Logger: slog.New(slog.DiscardHandler),
		Host: worker.Host{Poll: 50 * time.Millisecond},
	}))(t)
	t.Cleanup(func() { check(t, slow.Shutdown(context.Background())) })
	ref := once.Ref("a")
	must(s.store.Create(s.ctx, store.New{Ref: ref, Kind: perdure.KindFlow}))(t)
	testenv.Eventually(t, "the flow waits", func() bool {
		return must(s.store.Load(s.ctx, store.Load{ID: ref.ID()}))(t).Condition == perdure.Idle
	})

	var inDoubt atomic.Bool
	c := s.clientOver(&tapped{Provider: s.store, create: func(offered bool, write func() (store.Result, error)) (store.Result, error) {
		inDoubt.Store(offered)
		return write()
	}})
	testenv.Eventually(t, "the client has given up on the host", func() bool {
		if _, err := c.Start(s.ctx, client.Start{Ref: ref}); !errors.Is(err, perdure.ErrExists) {
			t.Errorf("a second start gave %v", err)
		}
		return inDoubt.Load()
	})
	check(t, finish.Send(s.ctx, s, once.At("a"), 1))
	testenv.Eventually(t, "the flow has gone", func() bool { return must(s.Count(s.ctx, perdure.Filter{Service: "once"}))(t) == 0 })
	close(gone)
	if err := <-written; !errors.Is(err, perdure.ErrDuplicate) {
		t.Errorf("the host's write gave %v", err)
	}
}

// scripted is a store in which a test decides what comes of each load.
type scripted struct {
	store.Provider
	load func(store.Load) (store.Result, error)
}

func (p scripted) Load(_ context.Context, l store.Load) (store.Result, error) { return p.load(l) }

func TestAwaitKeepsToItsRunThroughAnOutage(t *testing.T) {
	t.Parallel()
	s, ref := newSite(t), perdure.ServiceName{Service: "orders"}.Ref("a")
	run := func(created int64, condition perdure.Condition) (r store.Result) {
		r.Ref, r.CreatedAt, r.Condition, r.Status = ref, time.Unix(created, 0), condition, condition.Status()
		return r
	}
	// The key is used again during the first outage, and the second is at the read of the earlier run.
	loads, earlierLoads := 0, 0
	c := must(client.New(client.Parts{Store: scripted{s.store, func(l store.Load) (store.Result, error) {
		if l.ID != ref.ID() {
			if earlierLoads++; earlierLoads == 1 {
				return store.Result{}, perdure.ErrUnavailable
			}
			return run(1, perdure.Failed), nil
		}
		switch loads++; loads {
		case 1:
			return run(1, perdure.Active), nil
		case 2:
			return store.Result{}, perdure.ErrUnavailable
		}
		return run(2, perdure.Succeeded), nil
	}}}))(t)
	defer c.Close()
	if ended := must(c.Await(s.ctx, ref.ID()))(t); ended.Condition != perdure.Failed {
		t.Errorf("it gave the end of another run: %+v", ended)
	}
}
