package main

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/worker"
)

// idleStatementSides counts every statement, those that only begin a transaction or set an option too.
func idleStatementSides(ctx context.Context, r *rig) (sides, error) {
	idling := func(start func(context.Context, *cleanup) error) side {
		return func(ctx context.Context) (sample, error) {
			var c cleanup
			defer c.close()
			if err := start(ctx, &c); err != nil {
				return sample{}, err
			}
			time.Sleep(r.duration(time.Second / 2))
			span, err := r.timed(ctx, func() error {
				time.Sleep(max(r.duration(5*time.Second), 1500*time.Millisecond))
				return nil
			})
			if err != nil {
				return sample{}, err
			}
			n, err := value[int](ctx, r, `select coalesce(sum(calls), 0)::int from pg_stat_statements where query !~ 'pg_stat_statements|pg_current_wal'`)
			return rate(n, span.took), err
		}
	}
	return sides{
		ours: idling(func(ctx context.Context, c *cleanup) error {
			_, err := r.install(ctx, r.database, worker.Config{Definitions: []host.Definition{accountService, sleeperFlow(func(sleeper) {})}}, c)
			return err
		}),
		peers: only(idling(func(ctx context.Context, c *cleanup) error {
			_, err := riverTuning{workers: 100, pool: 4}.suspender(ctx, r, commandWork{n: 1}, "", c)
			return err
		})),
		done: func() { _ = r.track(context.Background(), r.profile != "") },
	}, r.track(ctx, true)
}
