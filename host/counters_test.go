package host_test

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/store"
)

type counter struct {
	N    int
	Seen map[string]bool `json:",omitempty"`
}

var errTooMany = &perdure.Error{Code: "too_many", Message: "that is too many"}

// counters is the durable service that most tests call.
type counters struct {
	*service.Service[counter]
	add, hang, once *service.Op[int, int]
	get, finish     *service.Op[service.None, int]
	echo            *service.Op[string, string]

	runs atomic.Int64
	// hang sends its context here, and then ignores it until proceed is closed.
	hanging chan context.Context
	proceed chan struct{}
}

const panics = -1

func newCounters(r *rig, options ...service.Option) *counters {
	c := &counters{Service: service.Define[counter]("counters", options...), hanging: make(chan context.Context, 16), proceed: make(chan struct{})}
	add := func(_ context.Context, s *counter, n int) (int, error) {
		c.runs.Add(1)
		s.N += n
		if n == panics || n > 100 {
			s.Seen = map[string]bool{"failure": true}
			if n == panics {
				panic("boom")
			}
			return 0, errTooMany
		}
		return s.N, nil
	}
	read := func(_ context.Context, s *counter, _ service.None) (int, error) { return s.N, nil }
	c.add = service.Operation(c.Service, "add", add, service.Creates)
	c.once = service.Operation(c.Service, "once", add, service.Creates, service.Completes)
	c.get = service.Operation(c.Service, "get", read, service.ReadOnly)
	c.finish = service.Operation(c.Service, "finish", read, service.Completes)
	c.echo = service.Operation(c.Service, "echo", func(_ context.Context, _ *counter, s string) (string, error) { return s, nil }, service.Creates)
	c.hang = service.Operation(c.Service, "hang", func(ctx context.Context, s *counter, n int) (int, error) {
		c.hanging <- ctx
		select {
		case <-c.proceed:
		case <-r.Context().Done():
		}
		return add(ctx, s, n)
	})
	return c
}

// wantSum checks the result of a call, as in r.wantSum(3)(c.add.Call(...)).
func (r *rig) wantSum(want int) func(int, error) {
	return func(got int, err error) {
		r.Helper()
		if err != nil || got != want {
			r.Fatalf("got %d, %v; want %d", got, err, want)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

// A spy counts a host's calls of the store that are about one instance, and can cut off its renewals.
type spy struct {
	store.Provider
	saves, others atomic.Int64
	cut           atomic.Bool
}

func (s *spy) Save(ctx context.Context, save store.Save) (store.Result, error) {
	s.saves.Add(1)
	return s.Provider.Save(ctx, save)
}

func (s *spy) Load(ctx context.Context, l store.Load) (store.Result, error) {
	s.others.Add(1)
	return s.Provider.Load(ctx, l)
}

func (s *spy) Receipt(ctx context.Context, id perdure.ID, key string) ([]byte, error) {
	s.others.Add(1)
	return s.Provider.Receipt(ctx, id, key)
}

func (s *spy) Transact(ctx context.Context, fn func(store.Tx) error) error {
	s.others.Add(1)
	return s.Provider.Transact(ctx, fn)
}

func (s *spy) Renew(ctx context.Context, worker perdure.ID, term time.Duration) error {
	if s.cut.Load() {
		return perdure.ErrUnavailable
	}
	return s.Provider.Renew(ctx, worker, term)
}
