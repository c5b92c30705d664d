package postgres

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/unconfirmed"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

const (
	// appendFeed numbers the items $4 on from the last, and leaves the latest $5. The instance's row is locked,
	// so numbers commit in order. The delete has a lower bound so that it does not walk the items dropped before.
	appendFeed statement = `with last as (
			select coalesce(max(number), 0) as n from @feed where instance_id = $1 and instance_created_at = $2),
		dropped as (delete from @feed where instance_id = $1 and instance_created_at = $2
			and number > (select n from last) - $5::int and number <= (select n from last) - $5::int + cardinality($4::bytea[]))
		insert into @feed (instance_id, instance_created_at, number, at, value)
		select $1::uuid, $2::timestamptz, last.n + u.n, $3::timestamptz, u.value
		from last, unnest($4::bytea[]) with ordinality u (value, n) where u.n > cardinality($4::bytea[]) - $5::int`

	readFeed statement = `select number, at, value from @feed
		where instance_id = $1 and instance_created_at = $2 and number > $3 order by number limit $4`
	readLatestFeed statement = `select * from (select number, at, value from @feed
		where instance_id = $1 and instance_created_at = $2 and number > $3 order by number desc limit $4) latest order by number`
)

func (d *database) appendFeeds(batch *pgx.Batch, appends []storecore.FeedAppend) {
	for _, a := range appends {
		values := pgtype.FlatArray[[]byte](column(a.Values, func(v perdure.JSON) []byte { return v }))
		batch.Queue(d.sql(appendFeed), pgID(a.ID), pgTime(a.CreatedAt), pgTime(a.At), values, perdure.MaxFeedItems)
	}
}

// Feed implements [store.Feeds]. It gives only what a synchronous standby has too, or a failover could give a number to another item.
func (s *Store) Feed(ctx context.Context, q store.FeedQuery) ([]perdure.FeedItem, error) {
	limit, err := storecore.CheckLimit(q.Limit)
	if err != nil {
		return nil, err
	}
	read := readFeed
	if q.Latest {
		read = readLatestFeed
	}
	items, err := collectConfirmed(ctx, s.db, read, func(row pgx.CollectableRow) (item perdure.FeedItem, err error) {
		err = row.Scan(&item.Number, toTime(&item.At), (*[]byte)(&item.Value))
		return item, err
	}, func(perdure.FeedItem) bool { return !unconfirmed.Allowed(ctx) }, pgID(q.ID), pgTime(q.CreatedAt), q.After, limit)
	o := s.opener(ctx, q.ID)
	for i := range items {
		items[i].Value = o.value(payload.KindFeed, items[i].Value)
	}
	return opened(items, cmp.Or(err, o.err))
}
