package storecore

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/auditlog"
	"github.com/perdure-dev/perdure/store"
)

// AuditLog is a backend's audit log.
//
// Entries do not commit in the order of their times, nor in that of any sequence. So they are written
// with no number, and followers number them afterwards, one follower at a time. Whatever commits
// later then gets a higher number than any that a follower has seen.
type AuditLog interface {
	// NumberAudit first makes Ended each action that is Asked and has no command left, and takes its number away. It then
	// numbers, in the order of their times, all entries since a time that have no number, but for the
	// actions that are not Ended and are younger than [store.AuditHold]. It gives the highest number ever given.
	NumberAudit(ctx context.Context, since time.Time) (int64, error)
	// ReadAudit gives up to r.Limit entries, each as [AuditRow.View] makes it.
	ReadAudit(ctx context.Context, r AuditRange) ([]NumberedEntry, error)
}

// AuditRange is a part of the audit log. With no Through it is any entries, in the filter's order. Otherwise it is
// those with a number up to Through: by time if ByTime is set, and else by number, from the one after Above.
type AuditRange struct {
	Filter         perdure.AuditFilter
	Limit          int
	ByTime         bool
	After          *Cursor
	Above, Through int64
}

// NumberedEntry is an entry with its number, or 0.
type NumberedEntry struct {
	perdure.AuditEntry
	Number int64
}

// View gives the entry. sum is that of the tallies that the filter lets through, and whole says that those are all of them.
func (r AuditRow) View(sum perdure.AuditCounts, whole bool) perdure.AuditEntry {
	e := r.AuditEntry
	if r.Phase == "" {
		return e
	}
	sum.Final = r.Phase == Ended || r.Phase == Asked && sum.Accepted == sum.Done+sum.Failed+sum.Dropped
	sum.Due = r.Due
	if whole {
		sum.Refused = r.Refused
	}
	e.Counts, e.Detail = &sum, joinDetail(e.Detail, sum.String())
	return e
}

// AuditsService reports whether a filter lets the entries and the tallies of a service through.
// An action on a filter that names a service and no site has no site either, and is of that service in any.
func AuditsService(f *perdure.AuditFilter, site, service string) bool {
	for _, s := range f.Services {
		inSite := cmp.Or(s.Site, site) == site || site == "" && s.Service != ""
		if service != "" && inSite && cmp.Or(s.Service, service) == service {
			return true
		}
	}
	return len(f.Services) == 0
}

// Audit implements store.Audits on a log.
func Audit(ctx context.Context, log AuditLog, q store.AuditQuery) (page perdure.Page[perdure.AuditEntry], err error) {
	if err := checkAuditFilter(q.Filter); err != nil {
		return page, err
	}
	if q.Follow {
		return follow(ctx, log, q)
	}
	limit, after, err := CheckQuery(store.Query{After: q.After, Limit: q.Limit})
	if err != nil {
		return page, err
	}
	entries, err := log.ReadAudit(ctx, AuditRange{Filter: q.Filter, Limit: limit + 1, ByTime: true, After: after})
	pager := NewPager[perdure.AuditEntry](limit)
	for _, e := range entries {
		pager.Offer(e.AuditEntry, At(e.At, e.ID), 0)
	}
	return pager.Page, err
}

func checkAuditFilter(f perdure.AuditFilter) error {
	err := cmp.Or(checkActor(f.Actor), checkTime("filter's time", f.Since))
	if f.Ref != (perdure.Ref{}) {
		err = cmp.Or(err, f.Ref.Check())
	}
	for _, s := range f.Services {
		err = cmp.Or(err, perdure.Filter{Site: s.Site, Service: s.Service}.Check())
	}
	return err
}

// follow gives first, by time, the entries that had a number when it began, and then the others by number.
// Its cursor is that number, with a dot and a place in time for as long as it is in the first part.
func follow(ctx context.Context, log AuditLog, q store.AuditQuery) (page perdure.Page[perdure.AuditEntry], err error) {
	text, place, catchingUp := strings.Cut(q.After, ".")
	number, wrong := strconv.ParseInt(text, 10, 64)
	if q.After != "" && (wrong != nil || number < 0) {
		return page, invalid("%.80q is not a cursor; pass the one that the page before gave", q.After)
	}
	limit, after, err := CheckQuery(store.Query{After: place, Limit: q.Limit})
	if err != nil {
		return page, err
	}
	r := AuditRange{Filter: q.Filter, Limit: limit, ByTime: catchingUp || q.After == "", After: after, Through: number}
	if !r.ByTime {
		r.Above = number
	}
	if !catchingUp {
		r.Through, err = log.NumberAudit(ctx, q.Filter.Since)
	}
	if err == nil && r.Through < r.Above {
		err = invalid("the cursor %s is ahead of the audit log, so it is of another database or from before a restore; begin again at a time", q.After)
	}
	var entries []NumberedEntry
	if err == nil && r.Through > r.Above {
		entries, err = log.ReadAudit(ctx, r)
	}
	if err != nil {
		return page, err
	}
	page.Items, page.Next = make([]perdure.AuditEntry, len(entries)), strconv.FormatInt(r.Through, 10)
	for i, e := range entries {
		page.Items[i] = e.AuditEntry
	}
	if len(entries) < limit {
		return page, nil
	}
	if last := entries[limit-1]; r.ByTime {
		page.Next += "." + At(last.At, last.ID).String()
	} else {
		page.Next = strconv.FormatInt(last.Number, 10)
	}
	return page, nil
}

// CheckBulkAudit gives the row for store.Audits.PutBulkAudit.
func CheckBulkAudit(e perdure.AuditEntry) (AuditRow, error) {
	if e.ID == (perdure.ID{}) || e.Counts == nil || e.Action == "" {
		return AuditRow{}, invalid("the audit entry of an action on many needs an id, an action and counts")
	}
	return NewAuditRow(e, time.Time{}), nil
}

// NoDeletion is the error for an instance of whose delete the audit log does not know.
func NoDeletion(id perdure.ID) error {
	return perdure.Errorf(perdure.ErrNotFound, "the audit log has no delete of the instance %s", id)
}

// AuditCutoff gives the time before which entries are past their retention. It is zero if they are kept for ever.
func AuditCutoff(ctx context.Context, from store.Queries) (time.Time, error) {
	retention, err := auditlog.Retention(ctx, from)
	if err != nil || retention == 0 {
		return time.Time{}, err
	}
	now, err := from.Now(ctx)
	return now.Add(-retention), err
}
