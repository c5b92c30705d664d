package postgres

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// A host's saves and starts nearly always find what it expects. So the rules run on a guess, made of what
// this process has seen, and the writes go in one round trip behind a statement that locks the rows and
// verifies the guess. If it is wrong they write nothing, and the group takes the usual two trips.

// guessHolds is part of every write that may follow a guess. It is true outside one.
const guessHolds = `current_setting('perdure.guess', true) is distinct from 'false'`

const guessSettings = `select ` + byKey + `, set_config('lock_timeout', '` + groupLockTimeout + `', true)`

// verifying makes the statement that sets perdure.guess, and marks the commit if the guess holds. rows is the
// condition on the instances. The time that the rules took for now must have come, and not long ago.
func verifying(rows string) statement {
	return statement(`with verdict as (select set_config('perdure.guess', coalesce(
			current_setting('transaction_isolation') = 'read committed' and pg_postmaster_start_time() = $2
			and clock_timestamp() between $3::timestamptz and $3::timestamptz + interval '1 second'
			and array(select revision from @services) = $4::bigint[]
			and exists (select from @workers where id = $5 and expires_at > clock_timestamp())
			and ` + rows + `, false)::text, true)::boolean as holds)
		insert into @commits (id) select $1::uuid from verdict where holds
		returning xmin, now(), array(select nextval(' @serials') from generate_series(1, $6::int))`)
}

// A row is the very version that was seen if it is in the same place, from the same transaction. A server
// gives a transaction's id out again after a crash, so its time is compared too.
var (
	verifyLone = verifying(`exists (select from @instances i
		where i.ctid = $7::tid and i.xmin = $8::xid and i.id = $9::uuid and i.updated_at = $10::timestamptz for no key update skip locked)`)
	verifyAbsent = verifying(allAbsent("$7"))
	verifyMany   = verifying(allAbsent("$11") + ` and not exists (
		select from (select unnest($7::tid[]) as place, unnest($8::xid[]) as writer, unnest($9::uuid[]) as id, unnest($10::timestamptz[]) as at) u
		where (select true from @instances i where i.ctid = u.place and i.xmin = u.writer and i.id = u.id and i.updated_at = u.at
			for no key update skip locked) is null)`)
)

func allAbsent(ids string) string {
	return `not exists (select from @instances where id = any (` + ids + `::uuid[]))`
}

// A guess is what a group is taken to have found, and what must be verified of it.
type guess struct {
	storecore.Found
	reading reading
	rows    []knownRow
	absent  []perdure.ID
	// draw is how many blocks of serials to bring back.
	draw int
}

// guess commits a group in one round trip. If it gives [storecore.ErrDoubtful], nothing was written.
func (d *database) guess(ctx context.Context, need storecore.Need, decide storecore.Decide) error {
	mark, started, unsure := newMark(), time.Now(), false
	var done commitNote
	var writer uint32
	err := d.with(ctx, func(conn *pgx.Conn) (err error) {
		g, ok := d.known.guess(need)
		if !ok {
			return storecore.ErrDoubtful
		}
		g.Policy = d.policy(g.reading.services)
		done.note(g.Found)
		done.changes, err = decide(g.Found, func(storecore.Need) (storecore.Found, error) { return storecore.Found{}, storecore.ErrDoubtful })
		if err != nil {
			return err
		}
		owner, ok := g.soleOwner(done.changes)
		if !ok || sizeOf(done.changes) > largeTransfer {
			return storecore.ErrDoubtful
		}
		batch := &pgx.Batch{}
		batch.Queue(guessSettings)
		var asked time.Time
		verify, args := g.verification(mark, owner)
		batch.Queue(d.sql(verify), args...).Query(func(rows pgx.Rows) error {
			var began time.Time
			_, err := pgx.ForEachRow(rows, []any{&writer, toTime(&began), &done.spare}, func() error { d.known.sawClock(began, asked); return nil })
			return err
		})
		before := batch.Len()
		d.write(batch, done.changes)
		if slices.ContainsFunc(batch.QueuedQueries[before:], unguarded) {
			return storecore.ErrDoubtful
		}
		asked = time.Now()
		err = replicated(conn, conn.SendBatch(ctx, batch).Close())
		unsure = err != nil && !rolledBack(err)
		if !unsure && (err != nil || writer == 0) {
			d.known.missed()
			return storecore.ErrDoubtful // also after an error, which the two trips will meet again if it is real
		}
		return err
	})
	switch {
	case errors.Is(err, storecore.ErrDoubtful):
		return err
	case unsure:
		writer, err = 0, d.outcome(ctx, mark, started, err)
	}
	d.known.committed(need.IDs, done, writer)
	return err
}

func unguarded(q *pgx.QueuedQuery) bool { return !strings.Contains(q.SQL, guessHolds) }

// soleOwner gives the one worker whose lease the rules have relied on, if it was live to their knowledge.
func (g *guess) soleOwner(c *storecore.Changes) (owner perdure.ID, ok bool) {
	owners := column(g.rows, func(k knownRow) perdure.ID { return k.row.Owner })
	for _, r := range c.Inserted {
		owners = append(owners, r.Owner)
	}
	owners = slices.Compact(owners)
	if len(owners) != 1 || c.Empty() {
		return owner, false
	}
	return owners[0], g.Leases[owners[0]].After(g.Now)
}

func (g *guess) verification(mark, owner perdure.ID) (statement, []any) {
	args := []any{pgID(mark), pgTime(g.reading.serverStart), pgTime(g.Now), g.reading.revisions, pgID(owner), int32(g.draw)}
	switch {
	case len(g.rows) == 0:
		return verifyAbsent, append(args, pgIDs(g.absent))
	case len(g.rows) == 1 && len(g.absent) == 0:
		k := g.rows[0]
		return verifyLone, append(args, pgPlace(k.row.Place), k.writer, pgID(k.row.ID), pgTime(k.row.UpdatedAt))
	}
	return verifyMany, append(args,
		column(g.rows, func(k knownRow) pgtype.TID { return pgPlace(k.row.Place) }),
		column(g.rows, func(k knownRow) uint32 { return k.writer }),
		column(g.rows, func(k knownRow) pgtype.UUID { return pgID(k.row.ID) }),
		column(g.rows, func(k knownRow) pgtype.Timestamptz { return pgTime(k.row.UpdatedAt) }),
		pgIDs(g.absent))
}

// notePlaces has the rows that a statement writes learn where they then are, if a host may save them again.
func notePlaces(write *pgx.QueuedQuery, written []row) {
	var byID map[perdure.ID]row
	for _, r := range written {
		if r.Leased {
			if byID == nil {
				byID = make(map[perdure.ID]row, len(written))
			}
			byID[r.ID] = r
		}
	}
	if byID == nil {
		return
	}
	write.Query(func(rows pgx.Rows) error {
		var id perdure.ID
		var place pgtype.TID
		_, err := pgx.ForEachRow(rows, []any{toID(&id), &place}, func() error {
			if r := byID[id]; r != nil {
				r.Place = placeOf(place)
			}
			return nil
		})
		return err
	})
}
