package memory

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// auditLog is guarded by the database's mu.
type auditLog struct {
	entries   map[perdure.ID]*auditEntry
	deletions map[perdure.ID]storecore.Deletion
	highest   int64
}

type auditEntry struct {
	storecore.AuditRow
	number  int64
	tallies []storecore.Tally
}

func (e *auditEntry) place() storecore.Cursor { return storecore.At(e.At, e.ID) }

func (l *auditLog) add(c storecore.AuditChanges) {
	if l.entries == nil {
		l.entries, l.deletions = map[perdure.ID]*auditEntry{}, map[perdure.ID]storecore.Deletion{}
	}
	for _, row := range c.Entries {
		l.entries[row.ID] = &auditEntry{AuditRow: row}
	}
	for _, t := range c.Tallies {
		if e := l.entries[t.Entry]; e != nil {
			e.tallies = append(e.tallies, t)
		}
	}
	for _, d := range c.Deletions {
		l.deletions[d.InstanceID] = d
	}
}

func (l *auditLog) byTime() []*auditEntry {
	return slices.SortedFunc(maps.Values(l.entries), func(a, b *auditEntry) int { return a.place().Compare(b.place()) })
}

// Audit implements [store.Audits].
func (s *Store) Audit(ctx context.Context, q store.AuditQuery) (perdure.Page[perdure.AuditEntry], error) {
	return storecore.Audit(ctx, s.db, q)
}

// PutBulkAudit implements [store.Audits].
func (s *Store) PutBulkAudit(ctx context.Context, e perdure.AuditEntry) error {
	row, err := storecore.CheckBulkAudit(e)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return err
	}
	defer s.db.lock()()
	switch stored := s.db.audit.entries[row.ID]; {
	case stored == nil:
		row.At = now()
		s.db.audit.add(storecore.AuditChanges{Entries: []storecore.AuditRow{row}})
	case stored.Phase == storecore.Begun && row.Phase == storecore.Asked:
		stored.Phase, stored.Refused, stored.Detail = row.Phase, row.Refused, strings.Trim(stored.Detail+"; "+row.Detail, "; ")
	}
	return nil
}

// Deletion implements [store.Audits].
func (s *Store) Deletion(ctx context.Context, id perdure.ID) (perdure.AuditEntry, error) {
	defer s.db.lock()()
	deletion := s.db.audit.deletions[id]
	stored := s.db.audit.entries[deletion.Entry]
	if stored == nil {
		return perdure.AuditEntry{}, storecore.NoDeletion(id)
	}
	e := stored.AuditEntry
	e.At, e.Site, e.Service = deletion.At, deletion.Service.Site, deletion.Service.Service
	return e, ctx.Err()
}

// endAsked ends the actions that have no command left. The caller holds d.mu.
func (d *database) endAsked() {
	queued := map[perdure.ID]bool{}
	for _, i := range d.instances {
		if i.Command != nil {
			queued[i.Command.Bulk] = true
		}
	}
	for id, e := range d.audit.entries {
		if e.Phase == storecore.Asked && !queued[id] && e.Due.Before(now().Add(-storecore.DueSlack)) {
			e.Phase, e.number = storecore.Ended, 0
		}
	}
}

// NumberAudit implements storecore.AuditLog.
func (d *database) NumberAudit(ctx context.Context, since time.Time) (int64, error) {
	defer d.lock()()
	d.endAsked()
	held := now().Add(-store.AuditHold)
	for _, e := range d.audit.byTime() {
		if e.number == 0 && !e.At.Before(since) && (e.Phase == "" || e.Phase == storecore.Ended || e.At.Before(held)) {
			d.audit.highest++
			e.number = d.audit.highest
		}
	}
	return d.audit.highest, ctx.Err()
}

// ReadAudit implements storecore.AuditLog.
func (d *database) ReadAudit(ctx context.Context, r storecore.AuditRange) (entries []storecore.NumberedEntry, _ error) {
	defer d.lock()()
	all, beyond := d.audit.byTime(), 1
	if r.Through == 0 && !r.Filter.OldestFirst {
		slices.Reverse(all)
		beyond = -1
	} else if !r.ByTime {
		slices.SortFunc(all, func(a, b *auditEntry) int { return cmp.Compare(a.number, b.number) })
	}
	for _, e := range all {
		inRange := (r.Through == 0 || e.number > r.Above && e.number <= r.Through) && (r.After == nil || e.place().Compare(*r.After) == beyond)
		if view, ok := e.through(&r.Filter); ok && inRange && len(entries) < r.Limit {
			entries = append(entries, storecore.NumberedEntry{AuditEntry: view, Number: e.number})
		}
	}
	return entries, ctx.Err()
}

// through gives the entry as a filter shows it, and reports whether it matches.
func (e *auditEntry) through(f *perdure.AuditFilter) (perdure.AuditEntry, bool) {
	own := storecore.AuditsService(f, e.Site, e.Service)
	var sum perdure.AuditCounts
	touched := false
	for _, t := range e.tallies {
		if storecore.AuditsService(f, t.Service.Site, t.Service.Service) {
			sum.Accepted, sum.Done, sum.Failed, sum.Dropped = sum.Accepted+t.Accepted, sum.Done+t.Done, sum.Failed+t.Failed, sum.Dropped+t.Dropped
			touched = true
		}
	}
	ofRef := f.Ref == perdure.Ref{} || f.Ref.String() == e.Ref
	return e.View(sum, own), (own || touched) && ofRef && allows(f.Actor, e.Actor) && !e.At.Before(f.Since)
}

func (s *Store) pruneAuditLog(ctx context.Context) error {
	cutoff, err := storecore.AuditCutoff(ctx, s)
	if err != nil {
		return err
	}
	defer s.db.lock()()
	s.db.endAsked()
	maps.DeleteFunc(s.db.audit.entries, func(_ perdure.ID, e *auditEntry) bool { return e.At.Before(cutoff) })
	maps.DeleteFunc(s.db.audit.deletions, func(_ perdure.ID, d storecore.Deletion) bool { return d.At.Before(cutoff) })
	return nil
}
