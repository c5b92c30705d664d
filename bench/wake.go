package main

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/worker"
)

type sleeper struct{ Steps, Goal int }

var nudge = flow.NewMessage[struct{}]("nudge")

// sleeperFlow runs Goal steps, and then one more for each nudge.
func sleeperFlow(woke func(sleeper), options ...flow.Option) *flow.Flow[sleeper, sleeper] {
	return flow.Define("sleepers", 1, func(f *flow.Builder[sleeper]) {
		f.While("working", func(s *sleeper) bool { return s.Steps < s.Goal }, func(f *flow.Builder[sleeper]) {
			f.Step("work", func(_ context.Context, s *sleeper) error { s.Steps++; return nil })
		})
		f.While("resting", func(*sleeper) bool { return true }, func(f *flow.Builder[sleeper]) {
			flow.Receive(f, nudge, func(*sleeper, struct{}) {})
			f.Step("stir", func(_ context.Context, s *sleeper) error { woke(*s); return nil })
		})
	}, options...)
}

// unloadAtOnce is the one setting that differs from the defaults.
var unloadAtOnce = flow.Set(perdure.OptionIdle, "0s")

func (in *installation) awaitUnloaded(ctx context.Context, ref perdure.Ref) error {
	return await(ctx, quiet, func() (bool, error) {
		i, err := in.Get(ctx, ref.ID())
		return i.Condition == perdure.Idle && i.Owner == perdure.ID{}, err
	})
}

// wakeSides times from the send of a message to the start of the step that follows it.
func wakeSides(ctx context.Context, r *rig) (s sides, err error) {
	var c cleanup
	defer func() {
		if err != nil {
			c.close()
		}
	}()
	woken := make(chan sleeper, 1)
	sleepers := sleeperFlow(func(s sleeper) { woken <- s }, unloadAtOnce)
	in, err := r.install(ctx, r.database, worker.Config{Definitions: []host.Definition{sleepers}}, &c)
	if err != nil {
		return s, err
	}
	after := func(name string, steps int) (side, error) {
		ref, err := sleepers.Start(ctx, in.Client, name, sleeper{Goal: steps})
		if err != nil {
			return nil, err
		}
		return func(ctx context.Context) (sample, error) {
			return latencies(r.size(latencySamples/2), func(int) (took time.Duration, err error) {
				began := time.Now()
				if err := nudge.Send(ctx, in.Client, sleepers.At(name), struct{}{}); err != nil {
					return 0, err
				}
				select {
				case state := <-woken:
					took, err = time.Since(began), expect("steps before the wake", int64(state.Steps), int64(steps))
				case <-time.After(time.Minute):
					err = context.DeadlineExceeded
				}
				if err != nil {
					return 0, err
				}
				return took, in.awaitUnloaded(ctx, ref)
			})
		}, in.awaitUnloaded(ctx, ref)
	}
	if s.ours, err = after("long", r.size(longFlowSteps)); err != nil {
		return s, err
	}
	short, err := after("short", 10)
	s.peers, s.done = only(short), c.close
	return s, err
}
