package postgres

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

var (
	insertInstances       = inserting("instances", instanceFields, " returning id, ctid")
	insertAbsentInstances = inserting("instances", instanceFields, " on conflict (id) do nothing returning id")
	insertProperties      = inserting("properties", propertyFields, "")
	insertCommands        = audited(inserting("commands", slices.Concat(commandFields, attemptFields), ""))
	updateCommands        = updating("commands", "null::uuid", func(c command) uint64 { return c.Place }, attemptFields)
	dropCommands          = expecting("cardinality($1::tid[])", `delete from @commands where ctid = any ($1::tid[])`)
	putDeadLetters        = upserting("dead_letters", deadLetterFields)
	insertHistory         = audited(inserting("history", historyFields, ""))
	insertMessages        = inserting("messages", messageFields, "")
	insertReceipts        = inserting("receipts", receiptFields, "")
	insertOutbox          = inserting("outbox", outboxFields, "")
)

const (
	dropProperties  statement = `delete from @properties where instance_id = any ($1) and ` + guessHolds
	dropDeadLetters statement = `delete from @dead_letters where instance_id = any ($1)`
	dropMessages    statement = `delete from @messages where instance_id = $1 and seq = any ($2) and ` + guessHolds
	// trimHistory has a lower bound so that it does not walk the entries trimmed before.
	trimHistory statement = `delete from @history where instance_id = $1 and number > $2 and number <= $3 and ` + guessHolds
	dropReceipt statement = `delete from @receipts where instance_id = $1 and key = $2 and expires_at <= clock_timestamp()`

	// dropInstances leaves nothing of them, unless $2 spares the receipts that expire by themselves.
	dropInstances statement = `with
		p as (delete from @properties where instance_id = any ($1)),
		c as (delete from @commands where instance_id = any ($1)),
		e as (delete from @dead_letters where instance_id = any ($1)),
		h as (delete from @history where instance_id = any ($1)),
		m as (delete from @messages where instance_id = any ($1)),
		f as (delete from @feed where instance_id = any ($1)),
		past as (delete from @past_states where instance_id = any ($1)),
		r as (delete from @receipts where instance_id = any ($1) and (expires_at is null or not $2))
		delete from @instances where id = any ($1)`
)

// write queues the statements that make changes.
func (d *database) write(batch *pgx.Batch, c *storecore.Changes) {
	drop := func(s statement, ids []perdure.ID, more ...any) {
		if len(ids) > 0 {
			batch.Queue(d.sql(s), append([]any{pgIDs(ids)}, more...)...)
		}
	}

	d.renameInstances(batch, c.Renames)
	notePlaces(insertInstances.queue(d, batch, c.Inserted), c.Inserted)
	d.updateInstances(batch, c.Updated)
	d.writeChanges(batch, c.Inserted, c.Updated)
	var relabelled []row
	for _, r := range c.Updated {
		if r.PropertiesChanged {
			relabelled = append(relabelled, r)
		}
	}
	drop(dropProperties, column(relabelled, func(r row) perdure.ID { return r.ID }))
	insertProperties.queue(d, batch, propertiesOf(append(relabelled, c.Inserted...)))

	if len(c.DropCommands) > 0 {
		batch.Queue(d.sql(dropCommands), column(c.DropCommands, func(c command) pgtype.TID { return pgPlace(c.Place) }))
	}
	entries := insertCommands.queueWith(d, batch, c.NewCommands, c.Audit.Entries)
	updateCommands.queue(d, batch, c.TriedCommands)
	putDeadLetters.queue(d, batch, c.DeadLetters)
	drop(dropDeadLetters, c.DropDeadLetters)

	d.queueAudit(batch, insertHistory.queueWith(d, batch, c.History, entries), &c.Audit)
	for id, through := range c.TrimHistory {
		batch.Queue(d.sql(trimHistory), pgID(id), through-int64(len(c.History)), through)
	}
	insertMessages.queue(d, batch, c.Messages)
	for id, seqs := range c.DropMessages {
		batch.Queue(d.sql(dropMessages), pgID(id), seqs)
	}
	for _, key := range c.DropReceipts {
		batch.Queue(d.sql(dropReceipt), pgID(key.ID), key.Key)
	}
	insertReceipts.queue(d, batch, c.Receipts)
	insertOutbox.queue(d, batch, c.Outbox)
	d.appendFeeds(batch, c.Feeds)
	appendPasts.queue(d, batch, c.Pasts)

	d.handOver(batch, c)
	drop(dropInstances, c.Deleted, false)
	drop(dropInstances, c.Retired, true)
}

func propertiesOf(rows []row) (all []property) {
	for _, r := range rows {
		for name, value := range r.Properties {
			all = append(all, property{r, propertyHash(name, value)})
		}
	}
	return all
}

// insertAbsent writes a batch of an import, and leaves in it the instances that were new.
func (d *database) insertAbsent(ctx context.Context, tx pgx.Tx, c *storecore.Changes) error {
	rows, _ := tx.Query(ctx, insertAbsentInstances.sql(d, c.Inserted), instanceFields.args(c.Inserted)...)
	added := make(map[perdure.ID]bool, len(c.Inserted))
	var id perdure.ID
	if _, err := pgx.ForEachRow(rows, []any{toID(&id)}, func() error { added[id] = true; return nil }); err != nil {
		return err
	}
	c.Inserted = slices.DeleteFunc(c.Inserted, func(r row) bool { return !added[r.ID] })
	if len(added) == 0 {
		return nil
	}
	batch := &pgx.Batch{}
	insertProperties.queue(d, batch, propertiesOf(c.Inserted))
	insertHistory.queue(d, batch, slices.DeleteFunc(c.History, func(e entry) bool { return !added[e.InstanceID] }))
	return tx.SendBatch(ctx, batch).Close()
}
