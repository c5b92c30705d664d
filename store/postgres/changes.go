package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

const (
	// inChanges is true of an instance i whose body is stored as changes. Any other rows that it has in changes mean nothing.
	inChanges = `i.state_encoding = '` + payload.InChanges + `'`
	// markColumn is for [payload.ReadMark]. logColumn is read in the snapshot of the row.
	markColumn = `case when ` + inChanges + ` then i.state_binary end as mark`
	logColumn  = `case when ` + inChanges + ` then @changes_of(i.id) end as log`

	dropChanges statement = `delete from @changes where instance_id = any ($1) and ` + guessHolds

	findOlderWorker statement = `select id from @workers where not reads_changes and expires_at > now() limit 1`
	// listInChanges gives the next few instances that have changes. It skips from one to the next in the index.
	listInChanges statement = `with recursive found (id) as (
			select $1::uuid union all
			select (select instance_id from @changes where instance_id > found.id order by instance_id limit 1) from found where id is not null)
		select id from found where id > $1 limit 16`
)

var insertChanges = inserting("changes", fields[storecore.StoredChange]{
	identifier("instance_id", func(c storecore.StoredChange) perdure.ID { return c.InstanceID }),
	number("serial", func(c storecore.StoredChange) int64 { return c.Serial }),
	blob("data", func(c storecore.StoredChange) []byte { return c.Data }),
}, "")

// writeChanges queues what the rows ask for. A trigger removes the changes of a row that is deleted.
func (d *database) writeChanges(batch *pgx.Batch, rows ...[]row) {
	var dropped []perdure.ID
	var added []storecore.StoredChange
	for _, some := range rows {
		for _, r := range some {
			if r.DropChanges {
				dropped = append(dropped, r.ID)
			}
			added = append(added, r.NewChanges...)
		}
	}
	if len(dropped) > 0 {
		batch.Queue(d.sql(dropChanges), pgIDs(dropped))
	}
	insertChanges.queue(d, batch, added)
}

// AllowChanges implements [store.ChangeKeeper].
func (s *Store) AllowChanges(ctx context.Context, through store.Provider) (bool, error) {
	older, err := collect(ctx, s.db, findOlderWorker, scanID)
	if err != nil || len(older) == 0 {
		return err == nil && through == store.Provider(s), err
	}
	var failure error
	for after := (perdure.ID{}); ; {
		ids, err := collect(ctx, s.db, listInChanges, scanID, after.String())
		if err != nil {
			return false, err
		}
		if len(ids) == 0 {
			return false, failure
		}
		if err := storecore.Fold(ctx, s.core, ids); err != nil {
			failure = err // one row that is held elsewhere must not keep the rest waiting
		}
		after = ids[len(ids)-1]
	}
}
