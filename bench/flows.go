package main

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dbos-inc/dbos-transact-golang/dbos"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/worker"
)

// flowWork is n flows of three steps, each started and awaited by a caller.
type flowWork struct {
	n                    int
	singly, distant, wal bool
}

var stepNames = []string{"reserve", "charge", "ship"}

type order struct{ Steps int }

// runner is a system that runs such flows.
type runner struct {
	run func(ctx context.Context, key string) (order, error)
	// persistedSteps is a query that counts the steps that the database has recorded.
	persistedSteps string
}

type runnerMaker func(ctx context.Context, r *rig, w flowWork, step func(*order), c *cleanup) (runner, error)

func flowSides(w flowWork) func(context.Context, *rig) (sides, error) {
	return func(_ context.Context, r *rig) (sides, error) {
		w := w
		w.n = r.size(w.n)
		trial := w
		trial.n = max(w.n/20, min(w.n/4, r.size(500)), 2)
		s, pools := sides{ours: w.side(r, ourRunner)}, []int{8, 20, 64}
		if w.singly || w.wal {
			pools = []int{20}
		}
		for _, pool := range pools {
			s.peers = append(s.peers, tuning{fmt.Sprint(pool, " connections"), trial.side(r, dbosRunner(pool)), w.side(r, dbosRunner(pool))})
		}
		return s, nil
	}
}

func (w flowWork) side(r *rig, makeRunner runnerMaker) side {
	return func(ctx context.Context) (result sample, err error) {
		var c cleanup
		defer c.close()
		var ran atomic.Int64
		system, err := makeRunner(ctx, r, w, func(o *order) { o.Steps++; ran.Add(1) }, &c)
		if err != nil {
			return result, err
		}
		one := func(ctx context.Context, i int) error {
			o, err := system.run(ctx, key(i))
			if err != nil {
				return err
			}
			return expect("steps in the result", int64(o.Steps), int64(len(stepNames)))
		}
		span, err := r.timed(ctx, func() (err error) {
			if !w.singly {
				return concurrently(ctx, w.n, one)
			}
			result, err = latencies(w.n, func(i int) (time.Duration, error) {
				began := time.Now()
				err := one(ctx, i)
				return time.Since(began), err
			})
			return err
		})
		steps := w.n * len(stepNames)
		switch {
		case err != nil:
			return result, err
		case w.wal:
			result.value = span.wal / float64(steps)
		case !w.singly:
			result = rate(w.n, span.took)
		}
		if err := expect("steps run", ran.Load(), int64(steps)); err != nil {
			return result, err
		}
		return result, r.check(ctx, "steps persisted", steps, system.persistedSteps)
	}
}

func ourRunner(ctx context.Context, r *rig, w flowWork, step func(*order), c *cleanup) (runner, error) {
	orders := flow.Define("orders", 1, func(f *flow.Builder[order]) {
		for _, name := range stepNames {
			f.Step(name, func(_ context.Context, o *order) error { step(o); return nil })
		}
	})
	in, err := r.install(ctx, r.url(w.distant), worker.Config{Definitions: []host.Definition{orders}}, c)
	if err != nil {
		return runner{}, err
	}
	return runner{
		run: func(ctx context.Context, key string) (order, error) { return orders.Run(ctx, in.Client, key, order{}) },
		// Each step of an instance must have had a transaction of its own.
		persistedSteps: "select count(distinct (instance_id, xmin::text)) from " + in.schema + ".history where event = 'step'",
	}, nil
}

// dbosRunner runs workflows directly, which is DBOS's fastest way: its queues poll.
func dbosRunner(poolSize int) runnerMaker {
	return func(ctx context.Context, r *rig, w flowWork, step func(*order), c *cleanup) (runner, error) {
		schema := r.schema(r.name(), c)
		pool, err := r.pool(ctx, r.url(w.distant), poolSize, c)
		if err != nil {
			return runner{}, err
		}
		app, err := dbos.NewContext(ctx, dbos.Config{
			AppName: "bench", ApplicationVersion: "1", SystemDBPool: pool, DatabaseSchema: schema, Logger: warnings,
		})
		if err != nil {
			return runner{}, err
		}
		c.later(func() { _ = dbos.Shutdown(app, 10*time.Second) })
		workflow := func(ctx dbos.Context, o order) (_ order, err error) {
			for _, name := range stepNames {
				o, err = dbos.RunAsStep(ctx, func(context.Context) (order, error) { step(&o); return o, nil }, dbos.WithStepName(name))
				if err != nil {
					break
				}
			}
			return o, err
		}
		dbos.RegisterWorkflow(app, workflow, dbos.WithWorkflowName("orders"))
		return runner{
			run: func(_ context.Context, key string) (order, error) {
				handle, err := dbos.RunWorkflow(app, workflow, order{}, dbos.WithWorkflowID("order-"+key))
				if err != nil {
					return order{}, err
				}
				return handle.GetResult()
			},
			persistedSteps: "select count(*) from " + schema + ".operation_outputs",
		}, dbos.Launch(app)
	}
}
