package postgres

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// owned is true for an instance i whose lock is live. It mirrors Row.Owned.
const owned = `(i.lock_token <> 0 and case when i.lock_leased
	then coalesce((select w.expires_at > now() from @workers w where w.id = i.owner), false)
	else coalesce(i.lock_expires_at > now(), true) end)`

// kind is that of an instance i: its service's, once a worker has registered that.
const kind = `coalesce((select nullif(s.kind, '') from @services s where s.service = i.service and s.site = i.site), i.kind)`

const (
	// oldestCommands only proposes: each is judged again under its lock. Its
	// last condition mirrors storecore.Passes, for a worker that is alone.
	oldestCommands statement = `select c.instance_id from @commands c
		where c.service = $1 and c.site = $2 and ` + commandDue + ` <= now() and c.instance_id <> all ($3)
		and not exists (select from @services where service = $1 and site = $2 and held and kind = 'external')
		and (not $5 or (select case
			when ` + kind + ` not in ('service', 'flow') then true
			when ` + owned + ` then i.owner = $6
			when c.type in ('suspend', 'resume', 'cancel', 'terminate') then true
			else cardinality($7::bigint[]) > 0 and (i.version = 0 or i.version = any ($7)) end
			from @instances i where i.id = c.instance_id))
		order by c.position limit $4`

	takeOutbox statement = `with taken as (
			update @outbox set taken_at = now() where seq = any (array(
				select seq from @outbox where taken_at <= now() - $2::interval order by seq limit $1 for no key update skip locked))
			returning seq, written_at, ref, subject, message_id, lifecycle, trace, payload, envelope)
		select * from taken order by seq`
	dropOutbox statement = `delete from @outbox where seq = any ($1)`

	// The statements of Prune skip what another worker is pruning.
	pruneReceipts statement = `delete from @receipts where ctid = any (array(
		select ctid from @receipts where expires_at <= now() limit $1 for update skip locked))`
	pruneCommits statement = `delete from @commits where ctid = any (array(
		select ctid from @commits where id < $2 and at < now() - $3::interval limit $1 for update skip locked))`
	pruneWorkers statement = `delete from @workers where ctid = any (array(
		select ctid from @workers where expires_at <= now() limit $1 for update skip locked))`
)

var listBacklog = statement(namesIn("commands", "") + `select n.site, n.service, now(), front.enqueued_at, due.enqueued_at, due.due_at
	from names n
	cross join lateral (select enqueued_at from @commands where service = n.service and site = n.site order by position limit 1) front
	left join lateral (select enqueued_at, ` + commandDue + ` as due_at from @commands c
		where service = n.service and site = n.site and ` + commandDue + ` <= now()
		order by position limit 1) due on true
	order by n.site, n.service`)

// Oldest implements storecore.Backend.
func (d *database) Oldest(ctx context.Context, q store.Dequeue, except []perdure.ID, limit int) ([]perdure.ID, error) {
	versions := column(q.Versions, func(v int) int64 { return int64(v) })
	return collect(ctx, d, oldestCommands, scanID, q.Service.Service, q.Service.Site, pgIDs(except), limit, q.Alone, pgID(q.Worker.ID), versions)
}

func scanID(row pgx.CollectableRow) (id perdure.ID, err error) {
	err = row.Scan(toID(&id))
	return id, err
}

// Backlog implements [store.Queries].
func (s *Store) Backlog(ctx context.Context) ([]store.Backlog, error) {
	return collect(ctx, s.db, listBacklog, func(row pgx.CollectableRow) (b store.Backlog, err error) {
		var now, front, dueAt time.Time
		err = row.Scan(&b.Service.Site, &b.Service.Service, toTime(&now), toTime(&front), toTime(&b.DueSince), toTime(&dueAt))
		b.Age, b.Due = max(now.Sub(front), 0), !dueAt.IsZero()
		if b.Due {
			b.Overdue = now.Sub(dueAt)
		}
		return b, err
	})
}

// TakeOutbox implements [store.Control].
func (s *Store) TakeOutbox(ctx context.Context, limit int, hold time.Duration) ([]store.Outgoing, error) {
	limit, err := storecore.CheckLimit(limit)
	if err != nil {
		return nil, err
	}
	taken, err := collect(ctx, s.db, takeOutbox, func(row pgx.CollectableRow) (o store.Outgoing, err error) {
		var ref string
		var envelope []byte
		err = row.Scan(&o.Seq, toTime(&o.At), &ref, &o.Subject, &o.MessageID, &o.Lifecycle, &o.Trace, &o.Payload, &envelope)
		if err == nil {
			err = openEnvelope(envelope, &o)
		}
		if err == nil {
			o.Ref, err = perdure.ParseRef(ref)
		}
		return o, err
	}, limit, hold)
	return s.openOutgoing(ctx, taken), err
}

// RemoveOutbox implements [store.Control].
func (s *Store) RemoveOutbox(ctx context.Context, seqs []int64) error {
	if len(seqs) == 0 {
		return nil
	}
	_, err := s.db.exec(ctx, dropOutbox, seqs)
	return err
}

// Prune implements [store.Control].
func (s *Store) Prune(ctx context.Context) error {
	// Marks are UUIDv7s, so the old ones are a range of the key. The database's clock has the last word.
	var oldMarks perdure.ID
	binary.BigEndian.PutUint64(oldMarks[:], uint64(time.Now().Add(-markLife).UnixMilli())<<16)
	const batch = 5000
	for sql, args := range map[statement][]any{
		pruneReceipts: {batch},
		pruneWorkers:  {batch},
		pruneCommits:  {batch, pgID(oldMarks), markLife},
	} {
		for n := int64(batch); n == batch; {
			var err error
			n, err = s.db.exec(ctx, sql, args...)
			if err != nil {
				return err
			}
		}
	}
	return errors.Join(s.pruneAuditLog(ctx), storecore.Retire(ctx, s.core, s))
}
