package postgres

import (
	"cmp"
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

const (
	entryColumns = `h.at, h.requested_at, h.command_id, coalesce(h.command_type, ''), coalesce(h.event, ''),
		coalesce(h.actor, ''), coalesce(h.step, ''), coalesce(h.detail, ''), coalesce(h.attempts, 0), coalesce(h.duration, 0)`

	// readHistory finds a row for every instance, since its creation is an entry.
	readHistory statement = `select ` + entryColumns + ` from @history h where h.instance_id = $1 order by h.number`

	// readFates looks at the queue and the history in one snapshot, so a command that is ending is in one of them.
	readFates statement = `select q.queued, ` + entryColumns + `
		from unnest($1::uuid[], $2::uuid[]) with ordinality u (instance_id, id, n)
		cross join lateral (select coalesce((select c.id = u.id from @commands c where c.instance_id = u.instance_id), false) as queued offset 0) q
		left join lateral (select * from @history h where not q.queued and h.instance_id = u.instance_id and h.command_id = u.id
			order by h.number desc limit 1) h on true
		order by u.n`

	readMessages statement = `select seq, sent_at, name, id, trace, payload from @messages
		where instance_id = $1 and seq > $2 and (cardinality($3::text[]) = 0 or name = any ($3)) order by seq limit $4`

	readReceipt statement = `select result from @receipts where instance_id = $1 and key = $2 and coalesce(expires_at > now(), true)`
)

func entryTargets(e *perdure.HistoryEntry) []any {
	return []any{
		toTime(&e.At), toTime(&e.RequestedAt), toID(&e.CommandID), (*string)(&e.CommandType), (*string)(&e.Event), &e.Actor, &e.Step, &e.Detail,
		&e.Attempts, (*int64)(&e.Duration),
	}
}

// History implements [store.Queries].
func (s *Store) History(ctx context.Context, id perdure.ID) ([]perdure.HistoryEntry, error) {
	entries, err := collect(ctx, s.db, readHistory, func(row pgx.CollectableRow) (e perdure.HistoryEntry, err error) {
		err = row.Scan(entryTargets(&e)...)
		return e, err
	}, pgID(id))
	if err == nil && len(entries) == 0 {
		return nil, storecore.NotFound(id)
	}
	o := s.opener(ctx, id)
	for i := range entries {
		entries[i].Detail = o.text(entries[i].Detail)
	}
	return entries, cmp.Or(err, o.err)
}

// Fates implements [store.Queries].
func (s *Store) Fates(ctx context.Context, commands []perdure.Command) ([]store.Fate, error) {
	fates, err := collectConfirmed(ctx, s.db, readFates, func(row pgx.CollectableRow) (fate store.Fate, err error) {
		var e perdure.HistoryEntry
		err = row.Scan(append([]any{&fate.Queued}, entryTargets(&e)...)...)
		if !e.At.IsZero() {
			fate.Entry = &e
		}
		return fate, err
	}, func(fate store.Fate) bool { return !fate.Queued },
		column(commands, func(c perdure.Command) pgtype.UUID { return pgID(c.InstanceID) }),
		column(commands, func(c perdure.Command) pgtype.UUID { return pgID(c.ID) }))
	for i, fate := range fates {
		if o := s.opener(ctx, commands[i].InstanceID); fate.Entry != nil {
			fate.Entry.Detail = o.text(fate.Entry.Detail)
			err = cmp.Or(err, o.err)
		}
	}
	return fates, err
}

// Messages implements [store.Queries].
func (s *Store) Messages(ctx context.Context, q store.MessageQuery) ([]perdure.Message, error) {
	limit, err := storecore.CheckMessageQuery(q)
	if err != nil {
		return nil, err
	}
	messages, err := collect(ctx, s.db, readMessages, func(row pgx.CollectableRow) (m perdure.Message, err error) {
		err = row.Scan(&m.Seq, toTime(&m.SentAt), &m.Name, &m.ID, &m.Trace, (*[]byte)(&m.Payload))
		return m, err
	}, pgID(q.ID), q.After, append([]string{}, q.Names...), limit)
	o := s.opener(ctx, q.ID)
	for i := range messages {
		messages[i].Payload = o.value(payload.KindMessage, messages[i].Payload)
	}
	return opened(messages, cmp.Or(err, o.err))
}

// Receipt implements [store.Queries].
func (s *Store) Receipt(ctx context.Context, id perdure.ID, key string) ([]byte, error) {
	if err := storecore.CheckReceipt(&store.Receipt{Key: key}); err != nil {
		return nil, err
	}
	results, err := collectConfirmed(ctx, s.db, readReceipt, pgx.RowTo[[]byte], always, pgID(id), storecore.CallKey(key))
	if err != nil {
		return nil, err
	}
	if len(results) == 0 {
		return nil, storecore.NoReceipt(key)
	}
	o := s.opener(ctx, id)
	result := o.value(payload.KindReceipt, results[0])
	return result, o.err
}

// Now implements [store.Queries].
func (s *Store) Now(ctx context.Context) (now time.Time, err error) {
	err = s.db.retry(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, "select clock_timestamp()").Scan(toTime(&now))
	})
	return now, err
}
