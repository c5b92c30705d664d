package postgres

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// Audit implements [store.Audits].
func (s *Store) Audit(ctx context.Context, q store.AuditQuery) (perdure.Page[perdure.AuditEntry], error) {
	return storecore.Audit(ctx, s.db, q)
}

const (
	// dueForNumber takes the earliest time as $1, and store.AuditHold as $2.
	dueForNumber = ` from @audit where number is null and at >= $1 and (phase in ('', 'ended') or at < now() - $2::interval)`

	// lookForAuditNews lets a follower that has nothing to do write nothing.
	lookForAuditNews statement = `select highest, exists (select` + dueForNumber + `), exists (select from @audit where ` + mayEnd + `) from @audit_numbers`
	lockAuditNumbers statement = `select highest from @audit_numbers for update`

	// numberAudit follows the lock with a new snapshot, so it sees all that the follower before has numbered.
	// An entry that it skips is held by a write, and is numbered the next time.
	numberAudit statement = `with due as (select ctid, at, id` + dueForNumber + ` order by at, id limit $3 for update skip locked),
		numbered as (update @audit a set number = n.highest + d.place
			from (select ctid, row_number() over (order by at, id) as place from due) d, @audit_numbers n where a.ctid = d.ctid)
		update @audit_numbers set highest = highest + (select count(*) from due) returning highest`

	numberBatch = 5000
)

// NumberAudit implements storecore.AuditLog.
func (d *database) NumberAudit(ctx context.Context, since time.Time) (highest int64, err error) {
	var due, asked bool
	// A number that a standby lacks could be given again after a failover, so the read is confirmed.
	_, err = collectConfirmed(ctx, d, lookForAuditNews, func(row pgx.CollectableRow) (bool, error) {
		return true, row.Scan(&highest, &due, &asked)
	}, always, since, store.AuditHold)
	if err == nil && asked {
		var ended int64
		ended, err = d.exec(ctx, endAsked)
		due = due || ended > 0
	}
	for due && err == nil {
		var before int64
		err = d.update(ctx, func(batch *pgx.Batch) {
			batch.Queue(d.sql(lockAuditNumbers)).QueryRow(func(row pgx.Row) error { return row.Scan(&before) })
			batch.Queue(d.sql(numberAudit), since, store.AuditHold, numberBatch).QueryRow(func(row pgx.Row) error { return row.Scan(&highest) })
		}, func(batch *pgx.Batch) error {
			batch.Queue("select") // a second round trip with no statement would not commit
			return nil
		})
		due = highest-before == numberBatch
	}
	return highest, err
}

// audits gives the condition under which the filter lets through the site and the service of a table's row.
func (p *params) audits(f *perdure.AuditFilter, table string) string {
	if len(f.Services) == 0 {
		return "true"
	}
	return "(" + table + ".service <> '' and (" + strings.Join(column(f.Services, func(s perdure.ServiceName) string {
		if s.Site != "" && s.Service != "" {
			return table + ".site in ('', " + p.add(s.Site) + ") and " + table + ".service = " + p.add(s.Service)
		}
		return and(p.equal(table+".site", s.Site, table+".service", s.Service))
	}), " or ") + "))"
}

var auditColumns = bulkFields.each("a.{name}") + ", coalesce(a.number, 0)"

func auditTargets(r *auditRow, number *int64) []any {
	return []any{
		toID(&r.ID), toID(&r.CommandID), toTime(&r.At), &r.Refused, &r.Authenticated, (*string)(&r.Phase),
		&r.Actor, &r.Action, &r.Ref, &r.Site, &r.Service, &r.Reason, &r.Detail, toTime(&r.Due), number,
	}
}

// ReadAudit implements storecore.AuditLog.
func (d *database) ReadAudit(ctx context.Context, r storecore.AuditRange) (entries []storecore.NumberedEntry, err error) {
	var p params
	f := &r.Filter
	conditions := append(p.equal("a.actor", f.Actor), p.between("a.at", f.Since, time.Time{})...)
	if f.Ref != (perdure.Ref{}) {
		conditions = append(conditions, "a.ref = "+p.add(f.Ref.String()))
	}
	tallies := " from @audit_counts t where a.phase <> '' and t.folded = any ('{t,f}') and t.entry = a.id and " + p.audits(f, "t")
	if len(f.Services) > 0 {
		conditions = append(conditions, "("+p.audits(f, "a")+" or a.phase <> '' and (select true"+tallies+" limit 1))")
	}
	order, beyond, halves := " order by a.at, a.id", " > ", []string{"a.number is not null"}
	switch {
	case r.Through == 0 && f.OldestFirst:
		halves = append(halves, "a.number is null")
	case r.Through == 0:
		order, beyond, halves = " order by a.at desc, a.id desc", " < ", append(halves, "a.number is null")
	case r.ByTime:
		conditions = append(conditions, "(a.number <= "+p.add(r.Through)+") is true")
	default:
		order, conditions = " order by a.number", append(conditions, "a.number > "+p.add(r.Above), "a.number <= "+p.add(r.Through))
	}
	if r.After != nil {
		conditions = append(conditions, "(a.at, a.id)"+beyond+"("+p.add(r.After.Time())+", "+p.add(pgIDs([]perdure.ID{r.After.ID})[0])+")")
	}
	first := order + " limit " + strconv.Itoa(r.Limit)
	ranges := column(halves, func(half string) string {
		return "(select * from @audit a where " + half + " and " + and(conditions) + first + ")"
	})
	sql := "select " + auditColumns + ", t.* from (select * from (" + strings.Join(ranges, " union all ") + ") a" + first + `) a cross join lateral (select
		coalesce(sum(accepted), 0)::bigint, coalesce(sum(done), 0)::bigint, coalesce(sum(failed), 0)::bigint, coalesce(sum(dropped), 0)::bigint` + tallies + ") t" + order
	err = d.query(ctx, inOrder, d.expand(sql), p, func(rows pgx.Rows) error {
		var row auditRow
		var number int64
		var sum perdure.AuditCounts
		entries = nil
		_, err := pgx.ForEachRow(rows, append(auditTargets(&row, &number), &sum.Accepted, &sum.Done, &sum.Failed, &sum.Dropped), func() error {
			entries = append(entries, storecore.NumberedEntry{AuditEntry: row.View(sum, storecore.AuditsService(f, row.Site, row.Service)), Number: number})
			return nil
		})
		return err
	})
	return entries, err
}
