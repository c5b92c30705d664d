package postgres

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

type (
	auditRow = storecore.AuditRow
	tally    = storecore.Tally
)

var auditFields = fields[auditRow]{
	identifier("id", func(e auditRow) perdure.ID { return e.ID }),
	identifier("command_id", func(e auditRow) perdure.ID { return e.CommandID }),
	moment("at", func(e auditRow) time.Time { return e.At }),
	number("refused", func(e auditRow) int64 { return e.Refused }),
	flag("authenticated", func(e auditRow) bool { return e.Authenticated }),
	text("phase", func(e auditRow) string { return string(e.Phase) }),
	text("actor", func(e auditRow) string { return e.Actor }),
	text("action", func(e auditRow) string { return e.Action }),
	text("ref", func(e auditRow) string { return e.Ref }),
	text("site", func(e auditRow) string { return e.Site }),
	text("service", func(e auditRow) string { return e.Service }),
	text("reason", func(e auditRow) string { return e.Reason }),
	text("detail", func(e auditRow) string { return e.Detail }),
}

// bulkFields are those of an action on many.
var bulkFields = append(slices.Clip(auditFields), moment("due", func(e auditRow) time.Time { return e.Due }))

var (
	insertAudit   = inserting("audit", auditFields, "")
	insertTallies = inserting("audit_counts", fields[tally]{
		identifier("entry", func(t tally) perdure.ID { return t.Entry }),
		number("accepted", func(t tally) int64 { return t.Accepted }),
		number("done", func(t tally) int64 { return t.Done }),
		number("failed", func(t tally) int64 { return t.Failed }),
		number("dropped", func(t tally) int64 { return t.Dropped }),
		text("site", func(t tally) string { return t.Service.Site }),
		text("service", func(t tally) string { return t.Service.Service }),
	}, "")
)

// auditing is an insert that can take entries of the audit log along, so that a command costs no further statement.
type auditing[R any] struct {
	change[R]
	// withOne and withMany are for one entry and for several.
	withOne, withMany change[R]
}

func audited[R any](c change[R]) auditing[R] {
	with := func(entries statement) change[R] {
		prefix := "with audited as (" + renumbered(entries, len(c.fields)) + ") "
		return change[R]{lone: prefix + c.lone, many: prefix + c.many}
	}
	return auditing[R]{c, with(insertAudit.lone), with(insertAudit.many)}
}

// queueWith is queue, with entries if there are rows. It gives the entries that are still to be written.
func (a auditing[R]) queueWith(d *database, batch *pgx.Batch, rows []R, entries []auditRow) []auditRow {
	if len(rows) == 0 || len(entries) == 0 {
		a.queue(d, batch, rows)
		return entries
	}
	with := a.withMany
	if len(entries) == 1 {
		with = a.withOne
	}
	batch.Queue(with.sql(d, rows), append(a.fields.args(rows), auditFields.args(entries)...)...)
	return nil
}

// queueAudit writes the entries that no other statement has taken along, and the rest of c.
func (d *database) queueAudit(batch *pgx.Batch, entries []auditRow, c *storecore.AuditChanges) {
	insertAudit.queue(d, batch, entries)
	insertTallies.queue(d, batch, c.Tallies)
	d.queueDeletions(batch, c.Deletions)
}

// hasOwnID is the condition of the index audit_by_id.
const hasOwnID = `(phase <> '' or action = 'delete')`

// putBulk can be repeated, and leaves an entry alone once it is no longer begun.
var putBulk = statement(`insert into @audit as a (` + bulkFields.each("{name}") + `) select ` +
	bulkFields[:2].each("{name}") + `, coalesce(at, clock_timestamp()), ` + bulkFields[3:].each("{name}") + ` from (` + bulkFields.source(true) + `) e
	on conflict (id) where ` + hasOwnID + ` do update set phase = excluded.phase, refused = excluded.refused,
		detail = concat_ws('; ', nullif(a.detail, ''), nullif(excluded.detail, ''))
	where a.phase = 'begun' and excluded.phase = 'asked'`)

// PutBulkAudit implements [store.Audits].
func (s *Store) PutBulkAudit(ctx context.Context, e perdure.AuditEntry) error {
	row, err := storecore.CheckBulkAudit(e)
	if err == nil {
		_, err = s.db.exec(ctx, putBulk, bulkFields.args([]auditRow{row})...)
	}
	return err
}

const (
	// mayEnd has storecore.DueSlack.
	mayEnd = `phase = 'asked' and coalesce(due < now() - interval '10 minutes', true)`

	// endAsked sees every tally of an action that it ends, since each was committed with the removal of its command.
	endAsked statement = `update @audit set phase = 'ended', number = null where ctid = any (array(
		select ctid from @audit a where ` + mayEnd + ` and id <> all (array(select distinct bulk from @commands where bulk is not null))
		for update skip locked))`

	// foldTallies drops those that have no entry: Perdure's own commands, and those of an entry past its retention.
	foldTallies statement = `with parts as (delete from @audit_counts where ctid = any (array(
			select ctid from @audit_counts where not folded limit $1 for update skip locked)) returning *),
		sums as (insert into @audit_counts (entry, accepted, done, failed, dropped, folded, site, service)
			select entry, sum(accepted), sum(done), sum(failed), sum(dropped), true, site, service from parts
			where exists (select from @audit where id = entry and ` + hasOwnID + `) group by entry, site, service)
		select from parts`
)

// pruneAudit is for the entries with a number, or those without.
func pruneAudit(numbered string) statement {
	return statement(`with gone as (delete from @audit where ctid = any (array(
			select ctid from @audit where number is ` + numbered + ` and at < $2 limit $1 for update skip locked)) returning id, phase),
		counts as (delete from @audit_counts where folded and entry = any (array(select id from gone where phase <> '')))
		select from gone`)
}

// pruneAuditLog ends the actions that are over, folds their counts, and drops what is past the retention.
func (s *Store) pruneAuditLog(ctx context.Context) error {
	const batch = 5000
	before, err := storecore.AuditCutoff(ctx, s)
	if err == nil {
		_, err = s.db.exec(ctx, endAsked)
	}
	drain := func(sql statement, limit int64, more ...any) {
		for n := limit; n == limit && err == nil; {
			n, err = s.db.exec(ctx, sql, append([]any{limit}, more...)...)
		}
	}
	drain(foldTallies, batch)
	drain(indexDeletions, batchesAtOnce)
	for _, sql := range []statement{pruneAudit("null"), pruneAudit("not null"), pruneDeletions} {
		drain(sql, batch, pgTime(before)) // no time is before null
	}
	return err
}
