package postgres

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

const (
	// startLease can be repeated, but revives no lease that has ended.
	startLease statement = `insert into @workers as w (id, started_at, renewed_at, expires_at, keys, description, reads_changes)
		values ($1, now(), now(), now() + $2::interval, $3, $4, true)
		on conflict (id) do update set renewed_at = now(), expires_at = excluded.expires_at, description = excluded.description
		where w.expires_at > clock_timestamp()`
	renewLease statement = `update @workers set renewed_at = now(), expires_at = now() + $2::interval, keys = $3
		where id = $1 and expires_at > clock_timestamp()`
	// resign keeps the row for Prune, so that the id cannot start a lease again at once.
	resign         statement = `update @workers set expires_at = now() where id = $1 and expires_at > now()`
	lockedCommands statement = `select instance_id from @commands c where ` + commandWorker + ` = $1 and token > 0 and ` + commandDue + ` > now()`

	listWorkers statement = `select description, started_at, renewed_at, expires_at, nullif(keys, '{}') from @workers
		where expires_at > now() order by started_at, id`
)

// Lease implements [store.Instances].
func (s *Store) Lease(ctx context.Context, w perdure.Worker, term time.Duration) error {
	w.StartedAt, w.RenewedAt, w.ExpiresAt = time.Time{}, time.Time{}, time.Time{}
	description, err := json.Marshal(w)
	if err != nil {
		return err
	}
	return s.extend(ctx, startLease, w.ID, term, string(description))
}

// Renew implements [store.Instances].
func (s *Store) Renew(ctx context.Context, worker perdure.ID, term time.Duration) error {
	return s.extend(ctx, renewLease, worker, term)
}

func (s *Store) extend(ctx context.Context, sql statement, worker perdure.ID, term time.Duration, more ...any) error {
	if err := storecore.CheckLease(worker, term); err != nil {
		return err
	}
	keys, _ := s.KeyIDs() // a worker logs why it has none
	n, err := s.db.exec(ctx, sql, append([]any{pgID(worker), term, append([]string{}, keys...)}, more...)...)
	if err == nil && n == 0 {
		return storecore.LeaseLost(worker)
	}
	return err
}

// Resign implements [store.Instances].
func (s *Store) Resign(ctx context.Context, worker perdure.ID) error {
	// Two commits, so that an instance's row held elsewhere cannot keep the lease alive.
	if _, err := s.db.exec(ctx, resign, pgID(worker)); err != nil {
		return err
	}
	ids, err := collect(ctx, s.db, lockedCommands, scanID, pgID(worker))
	if err != nil {
		return err
	}
	return storecore.ExpireCommands(ctx, s.core, worker, ids)
}

// Workers implements [store.Queries].
func (s *Store) Workers(ctx context.Context) ([]perdure.Worker, error) {
	return collect(ctx, s.db, listWorkers, func(row pgx.CollectableRow) (w perdure.Worker, err error) {
		var description []byte
		var started, renewed, expires time.Time
		err = row.Scan(&description, toTime(&started), toTime(&renewed), toTime(&expires), &w.Keys)
		if err == nil {
			err = json.Unmarshal(description, &w)
		}
		w.StartedAt, w.RenewedAt, w.ExpiresAt = started, renewed, expires
		return w, err
	})
}
