package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

type deletion = storecore.Deletion

var putDeletions = upserting("deletions", fields[deletion]{
	identifier("instance_id", func(d deletion) perdure.ID { return d.InstanceID }),
	identifier("entry", func(d deletion) perdure.ID { return d.Entry }),
	moment("at", func(d deletion) time.Time { return d.At }),
	text("site", func(d deletion) string { return d.Service.Site }),
	text("service", func(d deletion) string { return d.Service.Service }),
})

// batchesAtOnce is the limit of one indexDeletions.
const batchesAtOnce = 10

const (
	insertDeletionBatch statement = `insert into @deletion_batches (entry, at, site, service, instance_ids) values ($1, $2, $3, $4, $5)`

	// indexDeletions moves batches to the table that has an index, where the later of two deletes wins.
	indexDeletions statement = `with batches as (delete from @deletion_batches where ctid = any (array(
			select ctid from @deletion_batches limit $1 for update skip locked)) returning *),
		indexed as (insert into @deletions as d (instance_id, entry, at, site, service)
			select distinct on (id) id, entry, at, site, service from batches, unnest(instance_ids) id order by id, at desc
			on conflict (instance_id) do update set entry = excluded.entry, at = excluded.at where d.at < excluded.at)
		select from batches`

	pruneDeletions statement = `delete from @deletions where ctid = any (array(
		select ctid from @deletions where at < $2 limit $1 for update skip locked))`
)

// queueDeletions writes one row for all that an action on many has deleted in a service.
// A row and its index entries for each instance would double what the delete writes, so pruning makes those later.
func (d *database) queueDeletions(batch *pgx.Batch, all []deletion) {
	together := map[deletion][]perdure.ID{}
	for _, one := range all {
		id := one.InstanceID
		one.InstanceID = perdure.ID{}
		together[one] = append(together[one], id)
	}
	var lone []deletion
	for of, ids := range together {
		if len(ids) == 1 {
			of.InstanceID = ids[0]
			lone = append(lone, of)
		} else {
			batch.Queue(d.sql(insertDeletionBatch), pgID(of.Entry), pgTime(of.At), of.Service.Site, of.Service.Service, pgIDs(ids))
		}
	}
	putDeletions.queue(d, batch, lone)
}

var readDeletion = statement(`select ` + auditColumns + `, d.at, d.site, d.service from (
		select entry, at, site, service from @deletions where instance_id = $1
		union all select entry, at, site, service from @deletion_batches where $1 = any (instance_ids)
		order by at desc limit 1) d
	join @audit a on a.id = d.entry and ` + hasOwnID)

// Deletion implements [store.Audits].
func (s *Store) Deletion(ctx context.Context, id perdure.ID) (perdure.AuditEntry, error) {
	entries, err := collect(ctx, s.db, readDeletion, func(row pgx.CollectableRow) (perdure.AuditEntry, error) {
		var r auditRow
		err := row.Scan(append(auditTargets(&r, new(int64)), toTime(&r.At), &r.Site, &r.Service)...)
		return r.AuditEntry, err
	}, pgID(id))
	if err != nil {
		return perdure.AuditEntry{}, err
	}
	if len(entries) == 0 {
		return perdure.AuditEntry{}, storecore.NoDeletion(id)
	}
	return entries[0], nil
}
