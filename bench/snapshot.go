package main

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure/client"
)

func snapshotSides(_ context.Context, r *rig) (sides, error) {
	return sides{ours: churn(r, true, r.duration(snapshotTime)), peers: only(churn(r, false, r.duration(baselineTime)))}, nil
}

// churn suspends the instances, resumes them, and so on, for at least the given time.
// It works in rounds, and waits for each, so that no command overwrites another.
func churn(r *rig, snapshot bool, least time.Duration) side {
	return func(ctx context.Context) (sample, error) {
		var c cleanup
		defer c.close()
		w := commandWork{n: r.size(commandCount)}
		in, err := withAccounts(ctx, r, w, "", &c)
		if err != nil {
			return sample{}, err
		}
		if err := r.exec(ctx, "vacuum analyze "+in.schema+".instances, "+in.schema+".history"); err != nil {
			return sample{}, err
		}
		if snapshot {
			if err := holdSnapshot(ctx, r, &c); err != nil {
				return sample{}, err
			}
		}
		done, round := 0, max(w.n/5, 1)
		span, err := r.timed(ctx, func() error {
			for began := time.Now(); time.Since(began) < least; done += round {
				err := concurrently(ctx, round, func(ctx context.Context, i int) error {
					verb := []client.Verb{client.Suspend, client.Resume}[(done+i)/w.n%2]
					_, err := in.Submit(ctx, idOf((done+i)%w.n), client.Action{Verb: verb, Reason: reason})
					return err
				})
				if err != nil {
					return err
				}
				if err := await(ctx, 2*quiet, func() (bool, error) { return in.drained(ctx) }); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return sample{}, err
		}
		return rate(done, span.took), r.check(ctx, "commands done", done, "select count(*) from "+in.schema+".history where event in ('suspended', 'resumed')")
	}
}

func holdSnapshot(ctx context.Context, r *rig, c *cleanup) error {
	conn, err := pgx.Connect(ctx, r.database)
	if err != nil {
		return err
	}
	c.later(func() { _ = conn.Close(context.Background()) })
	if _, err := conn.Exec(ctx, "begin isolation level repeatable read; select 1"); err != nil {
		return err
	}
	return r.check(ctx, "snapshots held", 1, `select count(*) from pg_stat_activity
		where state = 'idle in transaction' and backend_xmin is not null and query like 'begin isolation level repeatable%'`)
}
