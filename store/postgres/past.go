package postgres

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

type pastAppend = storecore.PastAppend

// appendPasts numbers each past state on from its instance's last, and drops what it pushes out. The delete has a lower
// bound, so that it does not walk the states dropped before. Now and then it has none, for a keep that has been lowered.
var appendPasts = changing(fields[pastAppend]{
	identifier("instance_id", func(p pastAppend) perdure.ID { return p.ID }),
	moment("created", func(p pastAppend) time.Time { return p.CreatedAt }),
	number("ordinal", func(p pastAppend) int64 { return int64(p.Ordinal) }),
	number("keep", func(p pastAppend) int64 { return int64(p.Keep) }),
	number("revision", func(p pastAppend) int64 { return p.Revision }),
	moment("since", func(p pastAppend) time.Time { return p.Since }),
	moment("until", func(p pastAppend) time.Time { return p.Until }),
	number("version", func(p pastAppend) int64 { return int64(p.Version) }),
	flag("pinned", func(p pastAppend) bool { return p.Pinned }),
	text("step", func(p pastAppend) string { return p.Step }),
	text("replaced_by", func(p pastAppend) string { return p.By }),
	blob("data", func(p pastAppend) []byte { return p.Data }),
}, `with added as (
		select u.*, u.ordinal + coalesce((select p.number from @past_states p
			where p.instance_id = u.instance_id and p.instance_created_at = u.created order by p.number desc limit 1), 0) as number
		from (`, `) u),
	dropped as (delete from @past_states where ctid = any (array(
		select old.ctid from added a cross join lateral (select p.ctid from @past_states p
			where p.instance_id = a.instance_id and p.instance_created_at = a.created and not p.pinned and p.number <= a.number - a.keep
			and p.number > case when a.pinned or a.number % 64 = 0 then 0 else a.number - a.keep - 4 end offset 0) old)))
	insert into @past_states (instance_id, instance_created_at, number, revision, since, until, version, pinned, step, replaced_by, data)
	select instance_id, created, number, revision, since, until, version, pinned, step, replaced_by, data from added`)

const readPast statement = `select number, revision, since, until, version, pinned, step, replaced_by, data from @past_states
	where instance_id = $1 and instance_created_at = $2 and number < $3 order by number desc limit $4`

// KeepsPast implements [store.PastKeeper].
func (s *Store) KeepsPast(through store.Provider) bool { return through == store.Provider(s) }

// Past implements [store.PastKeeper].
func (s *Store) Past(ctx context.Context, q store.PastQuery) ([]store.PastState, error) {
	limit, err := storecore.CheckLimit(q.Limit)
	if err != nil {
		return nil, err
	}
	if q.Before == 0 {
		q.Before = math.MaxInt64
	}
	past, err := collect(ctx, s.db, readPast, func(row pgx.CollectableRow) (p store.PastState, err error) {
		err = row.Scan(&p.Number, &p.Revision, toTime(&p.Since), toTime(&p.Until), &p.Version, &p.Pinned, &p.Step, &p.By, &p.Data)
		return p, err
	}, pgID(q.ID), pgTime(q.CreatedAt), q.Before, limit)
	o := s.opener(ctx, q.ID)
	for i := range past {
		past[i].Data = o.value(payload.KindPast, past[i].Data)
	}
	return opened(past, cmp.Or(err, o.err))
}
