package postgres

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/lend"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// A caller's transaction gets its own planner settings and encoding back after each write.
const (
	borrowPlanner = `select set_config('perdure.planner', concat_ws(',', current_setting('enable_seqscan'),
		current_setting('enable_bitmapscan'), current_setting('plan_cache_mode'), current_setting('jit'), current_setting('client_encoding')), true)`
	returnPlanner = `select set_config('enable_seqscan', s[1], true), set_config('enable_bitmapscan', s[2], true),
		set_config('plan_cache_mode', s[3], true), set_config('jit', s[4], true), set_config('client_encoding', s[5], true)
		from string_to_array(current_setting('perdure.planner'), ',') s`
)

// Transact implements [store.Provider]. The database ends a transaction that
// sends it nothing until ctx's deadline or, with none, for the store's timeout.
// That frees the rows of a process that has frozen.
func (s *Store) Transact(ctx context.Context, fn func(store.Tx) error) error {
	idle := s.db.timeout
	if deadline, ok := ctx.Deadline(); ok {
		idle = min(max(time.Until(deadline), time.Second), 24*time.Hour)
	}
	return s.db.transact(ctx, idle, func(tx pgx.Tx) error { return fn(s.db.join(lend.Keep(tx, idle))) })
}

// MaxTransactions implements [store.Pooled].
func (s *Store) MaxTransactions() int { return cap(s.db.transactions) }

// Join implements [store.Provider]. The transaction must be on the store's database.
func (s *Store) Join(tx pgx.Tx) (store.Tx, error) {
	if tx == nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "the transaction to join is nil")
	}
	return s.db.join(tx), nil
}

// transact runs fn once. Its error is passed on as it is. An idle of 0 is no limit.
func (d *database) transact(ctx context.Context, idle time.Duration, fn func(pgx.Tx) error) error {
	full := time.NewTimer(d.timeout)
	defer full.Stop()
	select {
	case d.transactions <- struct{}{}:
		defer func() { <-d.transactions }()
	case <-full.C:
		return perdure.Errorf(perdure.ErrUnavailable, "no connection was free for %s: %d transactions are open", d.timeout, cap(d.transactions))
	case <-ctx.Done():
		return ctx.Err()
	}

	mark := newMark()
	options := pgx.TxOptions{
		BeginQuery:  fmt.Sprintf("begin isolation level read committed; set local idle_in_transaction_session_timeout = %d", idle.Milliseconds()),
		CommitQuery: fmt.Sprintf("insert into %s.commits (id) values ('%s'); commit", d.schema, mark),
	}
	var fnErr, commitErr error
	var committing time.Time
	err := d.retry(ctx, func(limited context.Context, conn *pgx.Conn) error {
		tx, err := conn.BeginTx(limited, options)
		if err != nil {
			return err
		}
		ending := func() (context.Context, context.CancelFunc) {
			return context.WithTimeout(context.WithoutCancel(ctx), d.timeout)
		}
		defer func() {
			ctx, cancel := ending()
			defer cancel()
			_ = tx.Rollback(ctx) // nothing to do after a commit
		}()
		fnErr = fn(tx)
		if fnErr != nil {
			return nil
		}
		if conn.PgConn().TxStatus() == 'E' {
			fnErr = errors.New("a statement in the transaction failed, so nothing was committed")
			return nil
		}
		ctx, cancel := ending()
		defer cancel()
		committing = time.Now()
		if conn.IsClosed() {
			fnErr = perdure.Errorf(perdure.ErrUnavailable, "the connection to the database was lost, so nothing was committed")
			return nil
		}
		commitErr = replicated(conn, tx.Commit(ctx))
		return nil
	})
	switch {
	case err != nil:
		return err
	case fnErr != nil:
		return fnErr
	case commitErr == nil:
		return nil
	case !rolledBack(commitErr):
		if perdure.CodeOf(commitErr) == "" {
			commitErr = unavailable(commitErr)
		}
		return d.outcome(ctx, mark, committing, commitErr)
	}
	if err := classify(commitErr); errors.Is(err, perdure.ErrUnavailable) {
		return err
	}
	return commitErr
}

// joined is a store.Tx.
type joined struct {
	store.Writer
	db *database
	tx pgx.Tx
}

func (d *database) join(tx pgx.Tx) store.Tx {
	j := &joined{db: d, tx: tx}
	j.Writer = storecore.InTx(j.apply, j.peek, d.timeout)
	return j
}

func (j *joined) Pgx() (pgx.Tx, error) { return j.tx, nil }

func borrowing(p *primary) *pgx.Batch {
	batch := &pgx.Batch{}
	batch.Queue(borrowPlanner)
	p.learn(batch, byKey+`, set_config('client_encoding', 'UTF8', true)`)
	return batch
}

func (j *joined) peek(ctx context.Context, need storecore.Need) (storecore.Found, error) {
	var p primary
	found, err := j.db.read(ctx, j.tx, borrowing(&p), need, false)
	if err == nil {
		_, err = j.tx.Exec(ctx, returnPlanner)
	}
	if err != nil {
		return found, fatal(err)
	}
	return found, j.db.confirmApart(ctx, p)
}

func (j *joined) apply(ctx context.Context, need storecore.Need, decide storecore.Decide) error {
	var p primary
	found, err := j.db.read(ctx, j.tx, borrowing(&p), need, true)
	if err != nil {
		return fatal(err)
	}
	changes, err := decide(found, func(more storecore.Need) (storecore.Found, error) {
		return j.db.read(ctx, j.tx, &pgx.Batch{}, more, true)
	})
	if err != nil {
		return fatal(err)
	}
	// No lock guards an instance that does not exist yet. Losing the race to
	// create it must not end the caller's transaction.
	guarded := len(changes.Inserted)+len(changes.Retired) > 0
	batch := &pgx.Batch{}
	if guarded {
		batch.Queue("savepoint perdure")
	}
	j.db.write(batch, changes)
	if guarded {
		batch.Queue("release savepoint perdure")
	}
	batch.Queue(returnPlanner)
	err = j.tx.SendBatch(ctx, batch).Close()
	switch {
	case guarded && hasCode(err, uniqueViolation):
		if _, err := j.tx.Exec(ctx, "rollback to savepoint perdure; release savepoint perdure; "+returnPlanner); err != nil {
			return fatal(err)
		}
		return &fault{storecore.ErrRaced, asConflict(err)}
	case err == nil && changes.Empty():
		return j.db.confirmApart(ctx, p) // the caller may act on a refusal, and never commit
	}
	return fatal(err)
}

// asConflict turns a unique violation into a serialization failure. The store looks before it
// inserts, so the row is one that the transaction's snapshot could not see, and the way out is a
// new transaction. That is what the code 40001 tells the owner's retry loop.
func asConflict(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Code != uniqueViolation {
		return err
	}
	conflict := *e
	conflict.Code, conflict.Message = serializationFailure, "could not serialize access due to a concurrent insert: "+e.Message
	return &conflict
}

// fatal classifies an error that has ended a transaction. A conflict keeps the
// server's own error, which the transaction's owner may know how to retry.
func fatal(err error) error {
	classified := classify(err)
	if errors.Is(classified, storecore.ErrRaced) {
		return fmt.Errorf("%w: %w", perdure.Errorf(perdure.ErrUnavailable, "the transaction lost to another and must be tried again"), asConflict(err))
	}
	return classified
}

// Import implements [store.Instances].
func (s *Store) Import(ctx context.Context, all iter.Seq2[store.New, error]) (added, existing int64, err error) {
	d := s.db
	err = d.transact(ctx, 0, func(tx pgx.Tx) error {
		// Two imports would insert the same ids in different orders, and deadlock.
		if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock(hashtextextended($1, 0)), `+byKey, "import into "+d.schema); err != nil {
			return classify(err)
		}
		added, existing, err = storecore.Import(ctx, all,
			func(need storecore.Need) (storecore.Found, error) {
				found, err := d.read(ctx, tx, &pgx.Batch{}, need, true)
				return found, classify(err)
			},
			func(changes *storecore.Changes) error { return fatal(d.insertAbsent(ctx, tx, changes)) },
			func(changes *storecore.Changes) error {
				batch := &pgx.Batch{}
				d.write(batch, changes)
				return fatal(tx.SendBatch(ctx, batch).Close())
			})
		return err
	})
	if err != nil {
		return 0, 0, err
	}
	return added, existing, nil
}
