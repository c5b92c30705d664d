package storecore

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// Phase is how far an action on many has come. Other entries of the audit log have none.
type Phase string

// The phases.
const (
	Begun Phase = "begun"
	// Asked means that nothing more will be asked for. Once none of its commands is in the queue or still to come, it is Ended.
	Asked Phase = "asked"
	Ended Phase = "ended"
)

// AuditRow is an entry of the audit log as it is stored. Its Counts is nil: those are the sum of its tallies.
type AuditRow struct {
	perdure.AuditEntry
	Phase   Phase
	Refused int64
	Due     time.Time
}

// Tally is what one commit adds to the counts of an action on many, in one service. Commits share no row, so none waits for another.
type Tally struct {
	Entry   perdure.ID
	Service perdure.ServiceName
	perdure.AuditCounts
}

// Deletion leads from an instance that is gone to the entry of its delete.
type Deletion struct {
	InstanceID, Entry perdure.ID
	At                time.Time
	Service           perdure.ServiceName
}

// AuditChanges is what a commit adds to the audit log.
type AuditChanges struct {
	Entries   []AuditRow
	Tallies   []Tally
	Deletions []Deletion
}

func (c *AuditChanges) tally(entry perdure.ID, service perdure.ServiceName) *Tally {
	for i := range c.Tallies {
		if t := &c.Tallies[i]; t.Entry == entry && t.Service == service {
			return t
		}
	}
	c.Tallies = append(c.Tallies, Tally{Entry: entry, Service: service})
	return &c.Tallies[len(c.Tallies)-1]
}

// NewAuditRow completes and cleans an entry. A zero time is for the backend to fill in.
func NewAuditRow(e perdure.AuditEntry, at time.Time) AuditRow {
	if e.ID == (perdure.ID{}) {
		e.ID = newID()
	}
	e.At, e.Actor, e.Action, e.Reason, e.Detail = at, cleanCode(e.Actor), cleanCode(e.Action), clean(e.Reason), clean(e.Detail)
	e.Ref, e.Site, e.Service = clean(e.Ref), cleanCode(e.Site), cleanCode(e.Service)
	row := AuditRow{AuditEntry: e}
	if e.Counts != nil {
		row.Phase, row.Refused, row.Due, row.Counts = Begun, e.Counts.Refused, Stamp(e.Counts.Due), nil
		if e.Counts.Final {
			row.Phase = Asked
		}
	}
	return row
}

// AuditOf gives the entry that ctx asks of a change to a service or a document: one, or none. For a document, service is zero.
func AuditOf(ctx context.Context, service perdure.ServiceName, at time.Time) []AuditRow {
	a, _ := store.AuditFrom(ctx)
	if a.Action == "" {
		return nil
	}
	if service != (perdure.ServiceName{}) {
		a.Site, a.Service = service.Site, service.Service
	}
	if a.Ref == "" && a.Service != "" {
		a.Ref = perdure.ServiceName{Site: a.Site, Service: a.Service}.String()
	}
	return []AuditRow{NewAuditRow(a.AuditEntry, at)}
}

// askedBy gives what ctx says of a write, or nil.
func askedBy(ctx context.Context) *store.Audit {
	if a, ok := store.AuditFrom(ctx); ok {
		return new(a)
	}
	return nil
}

// auditAsked has o write the entry that its caller asked for, if it succeeds.
func (o *op) auditAsked() {
	run := o.run
	o.run = func(w *work) error {
		err := run(w)
		if err == nil && !w.audited && w.slots[o.id].row != nil {
			w.audit(w.slots[o.id].row, perdure.AuditEntry{})
		}
		return err
	}
}

// audit records that the running op was asked to do e to r. What its caller has said comes before what e says.
// It gives the id of the entry. An op that queues a command names it in e, and any other is done at once.
func (w *work) audit(r *Row, e perdure.AuditEntry) perdure.ID {
	w.audited = true
	switch by := w.by; {
	case by == nil:
	case by.PartOf != perdure.ID{} && by.Counts != nil:
		t := w.changes.Audit.tally(by.PartOf, perdure.ServiceName{Site: by.Site, Service: by.Service})
		t.Accepted, t.Dropped = t.Accepted+by.Counts.Accepted, t.Dropped+by.Counts.Dropped
		return by.PartOf
	case by.PartOf != perdure.ID{}:
		t := w.changes.Audit.tally(by.PartOf, r.Ref.ServiceName())
		t.Accepted++
		if r.Command == nil || r.Command.ID != e.CommandID {
			t.Done++
		}
		return by.PartOf
	default:
		own := e
		e = by.AuditEntry
		e.Actor, e.Action, e.Reason = cmp.Or(e.Actor, own.Actor), cmp.Or(e.Action, own.Action), cmp.Or(e.Reason, own.Reason)
		e.Detail, e.CommandID = joinDetail(e.Detail, own.Detail), cmp.Or(own.CommandID, e.CommandID)
	}
	return w.addEntry(r, e)
}

func (w *work) addEntry(r *Row, e perdure.AuditEntry) perdure.ID {
	if e.Ref == "" {
		e.Ref = r.Ref.String()
	}
	if e.Service == "" && e.Counts == nil {
		e.Site, e.Service = r.Ref.Site, r.Ref.Service
	}
	row := NewAuditRow(e, w.now())
	w.changes.Audit.Entries = append(w.changes.Audit.Entries, row)
	return row.ID
}

// auditCommand records the command that r has just been given.
func (w *work) auditCommand(r *Row, q *store.Request) {
	c := r.Command
	if w.by != nil {
		c.Bulk, c.Authenticated = w.by.PartOf, w.by.Authenticated
	}
	e := perdure.AuditEntry{Actor: c.Actor, Action: string(c.Type), Reason: c.Reason, CommandID: c.ID}
	if q.Retries != (perdure.ID{}) {
		e.Action, e.Reason, e.Detail = "retry", q.Note, "the "+string(c.Type)+" is queued again"
	}
	w.audit(r, e)
}

// auditEnd records how a command ended. The account of a success or a failure can quote the state, so it is left out.
func (w *work) auditEnd(r *Row, c *Command, event perdure.Event, how string) {
	dropped := event == perdure.EventOverwritten || event == perdure.EventWithdrawn || event == eventDropped
	if c.Bulk != (perdure.ID{}) {
		switch t := w.changes.Audit.tally(c.Bulk, r.Ref.ServiceName()); {
		case dropped:
			t.Dropped++
		case event == perdure.EventDeadLettered:
			t.Failed++
		default:
			t.Done++
		}
		return
	}
	e := perdure.AuditEntry{Actor: c.Actor, Authenticated: c.Authenticated, Action: string(event), Reason: c.Reason, CommandID: c.ID}
	switch {
	case dropped:
		e.Detail = how
	case event == perdure.EventDeadLettered:
		e.Detail = fmt.Sprintf("%s failed on attempt %d: %s", c.Type, c.Attempts, c.LastCode)
	default:
		e.Detail = string(c.Type) + " succeeded"
	}
	w.addEntry(r, e)
}

// eventDropped ends, in the audit log alone, a command whose instance is deleted.
const eventDropped perdure.Event = "dropped"

// auditDelete records a delete that was asked for, and tells of it in a lifecycle event.
func (w *work) auditDelete(r *Row) {
	entry := w.audit(r, perdure.AuditEntry{Action: "delete"})
	w.changes.Audit.Deletions = append(w.changes.Audit.Deletions, Deletion{InstanceID: r.ID, Entry: entry, At: w.now(), Service: r.Ref.ServiceName()})
	if c := r.Command; c != nil {
		w.auditEnd(r, c, eventDropped, string(c.Type)+" dropped, since the instance was deleted")
	}
	if w.wantsEvents(r) {
		by, gone := cmp.Or(w.by, &store.Audit{}), *r
		gone.Reason, w.slots[r.ID].actor = clean(by.Reason), clean(by.Actor)
		w.emitInstance(&gone, "deleted")
	}
}

// auditForce records that a lock was taken from its owner.
func (w *work) auditForce(r *Row, actor string) {
	w.audit(r, perdure.AuditEntry{Actor: actor, Action: "unlock", Detail: "taken by force from " + r.Owner.String() + " on " + r.Machine})
}

// importAudit gathers the entry of an import.
type importAudit struct {
	by      *store.Audit
	id      perdure.ID
	at      time.Time
	changes AuditChanges
}

func (a *importAudit) count(added []*Row) {
	for _, r := range added {
		t := a.changes.tally(a.id, r.Ref.ServiceName())
		t.Accepted, t.Done = t.Accepted+1, t.Done+1
	}
}

func (a *importAudit) finish(existing int64) *Changes {
	if a.by == nil || a.at.IsZero() {
		return &Changes{}
	}
	e := a.by.AuditEntry
	e.ID = a.id
	row := NewAuditRow(e, a.at)
	row.Phase, row.Refused = Ended, existing
	a.changes.Entries = []AuditRow{row}
	return &Changes{Audit: a.changes}
}

// DueSlack is how long after AuditRow.Due an action's commands may still come into the queue without its having Ended.
const DueSlack = 10 * time.Minute
