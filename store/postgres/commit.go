package postgres

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// byKey makes the planner reach rows by key, and plan once. Left to itself it
// keeps a scan that it chose while a table was empty.
const byKey = `set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
	set_config('plan_cache_mode', 'force_generic_plan', true), set_config('jit', 'off', true)`

// groupSettings bounds how long a process that freezes between its two round trips
// keeps the rows from everyone else, and how long a group waits for a lock.
const groupSettings = byKey + `, ` + setIdle + `, set_config('lock_timeout', $2, true)`

const groupLockTimeout = "50ms"

const (
	markCommit statement = `insert into @commits (id) values ($1) returning xmin`

	// findCommit waits for the transaction if it is still open, and bars it if
	// it has not marked itself yet. It always writes, so that a synchronous
	// standby has the outcome too before anyone is told.
	findCommit statement = `insert into @commits as c (id, aborted) values ($1, true)
		on conflict (id) do update set aborted = c.aborted returning aborted`
)

// markLife is how long the marks of commits are kept.
const markLife = 10 * time.Minute

// Commit implements storecore.Backend.
func (d *database) Commit(ctx context.Context, need storecore.Need, decide storecore.Decide) error {
	if need.Likely {
		if err := d.guess(ctx, need, decide); !errors.Is(err, storecore.ErrDoubtful) {
			return err
		}
	}
	lockTimeout := groupLockTimeout
	if need.Wait {
		lockTimeout = "1s"
	}
	blocks := need.Blocks
	need.Blocks *= 2 // the second half is for the guesses that follow
	var done commitNote
	writer, err := d.twoTrips(ctx, lockTimeout, func(conn *pgx.Conn, first, second *pgx.Batch) error {
		found, err := d.read(ctx, conn, first, need, true)
		if need.Wait && timedOut(err) {
			return storecore.ErrBlocked // the server's limit is shorter than ours for a lock
		}
		if err != nil {
			return err
		}
		found.Blocks, done.spare = found.Blocks[:blocks], found.Blocks[blocks:]
		done.note(found)
		done.changes, err = decide(found, func(more storecore.Need) (storecore.Found, error) {
			found, err := d.read(ctx, conn, &pgx.Batch{}, more, true)
			done.note(found)
			return found, err
		})
		if err != nil || done.changes.Empty() {
			return err
		}
		d.write(second, done.changes)
		return d.allowLargeWrite(ctx, conn, done.changes)
	})
	d.known.committed(need.IDs, done, writer)
	return err
}

// twoTrips is a transaction in two round trips. Fn adds its reads to first,
// sends it, and adds its writes to second. An error means that nothing was
// committed, unless it is perdure.ErrOutcomeUnknown. If fn writes nothing, or
// refuses, its answer rests on what it read, and that is confirmed.
// It gives the transaction's id if it saw it commit, and otherwise 0.
func (d *database) twoTrips(ctx context.Context, lockTimeout string, fn func(conn *pgx.Conn, first, second *pgx.Batch) error) (writer uint32, err error) {
	mark, started, unsure := newMark(), time.Now(), false
	err = d.with(ctx, func(conn *pgx.Conn) error {
		first, second := &pgx.Batch{}, &pgx.Batch{}
		first.Queue("begin isolation level read committed")
		var p primary
		p.learn(first, groupSettings, groupIdle, lockTimeout)
		err := fn(conn, first, second)
		if _, refused := errors.AsType[refusal](err); refused || err == nil && second.Len() == 0 {
			return cmp.Or(d.confirm(ctx, conn, p), err)
		}
		if err != nil {
			return err
		}
		second.Queue(d.sql(markCommit), pgID(mark)).QueryRow(func(row pgx.Row) error { return row.Scan(&writer) })
		second.Queue("commit")
		err = replicated(conn, conn.SendBatch(ctx, second).Close())
		unsure = err != nil && !rolledBack(err)
		return err
	})
	switch {
	case unsure:
		return 0, d.outcome(ctx, mark, started, err)
	case err != nil:
		return 0, err
	}
	return writer, nil
}

func newMark() perdure.ID { return uuid.Must(uuid.NewV7()) }

// outcome finds out whether a commit that failed with cause took effect. It gives nil if so.
func (d *database) outcome(ctx context.Context, mark perdure.ID, started time.Time, cause error) error {
	var aborted bool
	err := d.retry(context.WithoutCancel(ctx), func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, d.sql(findCommit), pgID(mark)).Scan(&aborted)
	})
	// The wall clock counts the time that the machine slept, and the monotonic one does not.
	pruned := max(time.Since(started), time.Since(started.Round(0))) > markLife/2
	switch {
	case err != nil, aborted && pruned:
		return because(cause, perdure.ErrOutcomeUnknown, "the write may or may not have been committed; look before you repeat it (%v)", cause)
	case aborted:
		return cause
	}
	return nil
}

// with lends a connection, rolls back whatever fn leaves open, and classifies the error.
func (d *database) with(ctx context.Context, fn func(*pgx.Conn) error) error {
	if d.closed.Load() {
		return storecore.ErrClosed
	}
	conn, err := d.pool.Acquire(ctx)
	if err != nil {
		return classify(err)
	}
	defer d.release(ctx, conn)
	err = replicated(conn.Conn(), fn(conn.Conn()))
	if hasCode(err, readOnlyTransaction) {
		_ = conn.Conn().Close(ctx) // a new connection may reach the new primary
	}
	classified := classify(err)
	if err != nil && conn.Conn().IsClosed() && perdure.CodeOf(classified) == "" && !errors.Is(err, context.Canceled) {
		return unavailable(err)
	}
	return classified
}

func (d *database) release(ctx context.Context, conn *pgxpool.Conn) {
	if !conn.Conn().IsClosed() && conn.Conn().PgConn().TxStatus() != 'I' {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), connectTimeout)
		defer cancel()
		_, _ = conn.Exec(ctx, "rollback") // if it fails, the pool closes the connection
	}
	conn.Release()
}

// retry is with, for work that can be repeated, under the store's timeout.
func (d *database) retry(ctx context.Context, fn func(context.Context, *pgx.Conn) error) error {
	return storecore.Retry(ctx, d.timeout, func(ctx context.Context) error {
		return d.with(ctx, func(conn *pgx.Conn) error { return fn(ctx, conn) })
	})
}

// exec runs a statement that can be repeated, and gives the number of rows that it touched.
func (d *database) exec(ctx context.Context, s statement, args ...any) (rows int64, err error) {
	err = d.retry(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		batch := &pgx.Batch{}
		batch.Queue("select " + byKey)
		batch.Queue(d.sql(s), args...).Fn = func(results pgx.BatchResults) error {
			tag, err := results.Exec()
			rows = tag.RowsAffected()
			return err
		}
		return conn.SendBatch(ctx, batch).Close()
	})
	return rows, err
}

// query runs sql after settings, and hands its rows to read. Read starts afresh on each try.
func (d *database) query(ctx context.Context, settings, sql string, args []any, read func(pgx.Rows) error) error {
	return d.retry(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		batch := &pgx.Batch{}
		batch.Queue("select " + settings)
		batch.Queue(sql, args...).Query(read)
		return conn.SendBatch(ctx, batch).Close()
	})
}

// collect gives all the rows of a constant statement that reaches them by key.
func collect[T any](ctx context.Context, d *database, s statement, scan pgx.RowToFunc[T], args ...any) (all []T, err error) {
	err = d.query(ctx, byKey, d.sql(s), args, func(rows pgx.Rows) (err error) {
		all, err = pgx.CollectRows(rows, scan)
		return err
	})
	return all, err
}
