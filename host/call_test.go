package host_test

import (
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/instance"
)

func TestEveryCallThroughAnyHostCountsOnce(t *testing.T) {
	for name, options := range map[string][]service.Option{
		"forward":          nil,
		"timed":            {service.Locking(instance.Timed)},
		"unloaded at once": {service.Idle(0)},
		"aggressive retry": {service.Idle(0), service.OnLocked(instance.AggressiveRetry)},
		"retry":            {service.Idle(0), service.OnLocked(instance.Retry)},
		"force":            {service.OnLocked(instance.Force)},
		"transactional":    {service.Transactional()},
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(r *rig) {
				c := newCounters(r, options...)
				clients := []*client.Client{r.client, r.host(c).client, r.host(c).client, r.host(c).client}
				var callers errgroup.Group
				for i := range 8 {
					callers.Go(func() error {
						for j := range 6 {
							if _, err := c.add.Call(r.ctx, clients[i%4], strconv.Itoa(j%2), 1); err != nil {
								return err
							}
						}
						return nil
					})
				}
				r.must(callers.Wait())
				r.wantSum(24)(c.get.Call(r.ctx, r.client, "0", none))
				r.wantSum(24)(c.get.Call(r.ctx, r.client, "1", none))
			})
		})
	}
}

func TestCallAtTheWrongHostIsForwardedToTheOwner(t *testing.T) {
	onBoth(t, func(r *rig) {
		c := newCounters(r)
		owner, other := r.host(c), r.host(c)
		r.wantSum(1)(c.add.Call(r.ctx, owner.client, "a", 1))
		r.wantSum(2)(c.add.Call(r.ctx, other.client, "a", 1))
		if got := r.record(c.Ref("a")).Owner; got != owner.Owner().ID || other.Loaded() != 0 {
			r.Errorf("the owner is %s, and the other host has %d loaded", got, other.Loaded())
		}
	})
}

func TestFailOnLockedNamesTheOwner(t *testing.T) {
	onBoth(t, func(r *rig) {
		c := newCounters(r, service.OnLocked(instance.Fail))
		owner := r.hostWith(host.Config{Definitions: []host.Definition{c}, Machine: "north"})
		r.wantSum(1)(c.add.Call(r.ctx, owner.client, "a", 1))
		r.wantError(errorOf(c.add.Call(r.ctx, r.host(c).client, "a", 1)), perdure.ErrLocked, owner.Owner().ID.String()+" on north until")
	})
}

func TestUnlockedSaveThatLostARaceOverwritesNothing(t *testing.T) {
	onBoth(t, func(r *rig) {
		c := newCounters(r, service.Locking(instance.NoLock))
		one, two := r.host(c), r.host(c)
		r.wantSum(1)(c.add.Call(r.ctx, one.client, "a", 1))
		slow := background(func() error { return errorOf(c.hang.Call(r.ctx, one.client, "a", 10)) })
		receive(r, "the slow operation", c.hanging)
		r.wantSum(2)(c.add.Call(r.ctx, two.client, "a", 1))
		close(c.proceed)
		r.wantError(receive(r, "its end", slow), perdure.ErrConflict, "has changed")
		r.wantSum(2)(c.get.Call(r.ctx, one.client, "a", none))
	})
}

func TestOwnerThatLostItsLockUnawaresNeverAnswersFromMemory(t *testing.T) {
	onBoth(t, func(r *rig) {
		c := newCounters(r)
		stale, other := r.host(c), r.host(c)
		for _, key := range []string{"read", "write"} {
			r.wantSum(1)(c.add.Call(r.ctx, stale.client, key, 1))
			r.must(errorOf(r.store.ForceUnlock(r.ctx, c.Ref(key).ID(), "tester"))) // and nobody tells it
			r.wantSum(2)(c.add.Call(r.ctx, other.client, key, 1))
		}
		r.wantSum(2)(c.get.Call(r.ctx, stale.client, "read", none))
		r.wantSum(3)(c.add.Call(r.ctx, stale.client, "write", 1))
	})
}

func TestTimedLockIsRenewedWhileLoadedAndForeverHasNoExpiry(t *testing.T) {
	onBoth(t, func(r *rig) {
		c := newCounters(r, service.Locking(instance.Timed), service.LockTime(time.Second))
		n := r.host(c)
		r.wantSum(1)(c.add.Call(r.ctx, r.client, "a", 1))
		later := time.Now().Add(1600 * time.Millisecond)
		r.eventually("two renewals", func() bool { return r.record(c.Ref("a")).LockExpires.After(later) })

		r.change("counters", func(s *perdure.Service) { s.Overrides = map[perdure.Option]string{perdure.OptionLocking: "forever"} })
		r.wantSum(2)(c.add.Call(r.ctx, r.client, "a", 1)) // its save brings the new options
		r.wantSum(1)(c.add.Call(r.ctx, r.client, "b", 1))
		if got := r.record(c.Ref("b")); got.Owner != n.Owner().ID || !got.LockExpires.IsZero() {
			r.Errorf("got %+v", got.Instance)
		}
	})
}

func TestFileWinsOverCodeAndAnOperatorOverBothWithNoRestart(t *testing.T) {
	onBoth(t, func(r *rig) {
		c := newCounters(r, service.Format(store.CBOR), service.Encoding(store.Plain))
		n := r.hostWith(host.Config{
			Definitions: []host.Definition{c},
			Options:     map[perdure.ServiceName]map[perdure.Option]string{{Service: "counters"}: {perdure.OptionEncoding: "gzip"}},
		})
		wantPacking := func(sum int, format store.Format) {
			r.Helper()
			r.wantSum(sum)(c.add.Call(r.ctx, r.client, "a", 1))
			if got := r.record(c.Ref("a")).Body.State; got.Format != format || got.Encoding != store.Gzip {
				r.Errorf("got %s and %s", got.Format, got.Encoding)
			}
		}
		wantPacking(1, store.CBOR)
		services, err := r.store.Services(r.ctx)
		r.must(err)
		if s := services[0]; s.Setting(perdure.OptionFormat).Source != perdure.FromCode || s.Setting(perdure.OptionEncoding).Source != perdure.FromFile {
			r.Errorf("declared %v", s.Declared)
		}
		r.change("counters", func(s *perdure.Service) {
			s.Overrides = map[perdure.Option]string{perdure.OptionFormat: "json", perdure.OptionIdle: "0s"}
		})
		r.eventually("the idle instance is unloaded", func() bool { return n.Loaded() == 0 })
		wantPacking(2, store.JSON)
	})
}

func TestLongestIdleGoFirstUnderPressure(t *testing.T) {
	for name, cfg := range map[string]host.Config{"count": {MaxLoaded: 2}, "bytes": {MaxLoadedBytes: 2 * int64(len(`{"N":1}`))}} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(r *rig) {
				c, cfg := newCounters(r, service.Idle(time.Hour)), cfg
				cfg.Definitions = []host.Definition{c}
				n := r.hostWith(cfg)
				for _, key := range []string{"a", "b", "a", "c"} {
					r.must(errorOf(c.add.Call(r.ctx, n.client, key, 1)))
				}
				r.eventually("b is unlocked", func() bool { return r.record(c.Ref("b")).Owner == perdure.ID{} })
				if me := n.Owner().ID; r.record(c.Ref("a")).Owner != me || r.record(c.Ref("c")).Owner != me || n.Loaded() != 2 {
					r.Errorf("%d are loaded, and not a and c", n.Loaded())
				}
				r.wantSum(2)(c.add.Call(r.ctx, n.client, "b", 1))
			})
		})
	}
}

func TestIdleInstanceIsUnloadedAndUnlocked(t *testing.T) {
	onBoth(t, func(r *rig) {
		c := newCounters(r, service.Idle(50*time.Millisecond))
		n := r.host(c)
		r.wantSum(1)(c.add.Call(r.ctx, r.client, "a", 1))
		r.eventually("it has gone", func() bool { return n.Loaded() == 0 && r.record(c.Ref("a")).Owner == perdure.ID{} })
		r.wantSum(2)(c.add.Call(r.ctx, r.client, "a", 1))
	})
}
