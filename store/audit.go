package store

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// Audits is optional. Without it nothing is audited, and reading the audit log is refused with [perdure.ErrUnsupported].
//
// A provider that implements it writes an entry in the commit of each enqueue, end of a command, withdrawal, dismissal,
// delete and forced lock or unlock. It also honours [WithAudit], and [Control.Prune] drops the entries past their retention.
type Audits interface {
	// Audit gives a page of the log.
	Audit(ctx context.Context, q AuditQuery) (perdure.Page[perdure.AuditEntry], error)
	// PutBulkAudit writes the entry of an action on many, unless one has its ID. The writes that name it in
	// [Audit.PartOf] do the counting. If Counts.Final is set, nothing more will be asked for,
	// and an entry that is there takes Counts.Refused, and Detail after its own, once.
	PutBulkAudit(ctx context.Context, e perdure.AuditEntry) error
	// Deletion gives the entry of the latest delete of an instance, or [perdure.ErrNotFound]. Its At, Site and Service are those of this delete.
	Deletion(ctx context.Context, id perdure.ID) (perdure.AuditEntry, error)
}

// AuditQuery asks for a page of the audit log.
type AuditQuery struct {
	Filter perdure.AuditFilter
	// After is the Next of the page before. Limit is at most MaxPage, and zero is DefaultPage.
	After string
	Limit int
	// Follow gives the oldest first, and not the newest. Every page then has a Next, with which no entry is missed,
	// however late it commits. An action on many is held back for up to [AuditHold] while its counts are not
	// final. If they are still not, it comes as it stands, and a second time when they are.
	Follow bool
}

// AuditHold is how long a follower of the audit log waits for the final counts of an action on many.
const AuditHold = 5 * time.Second

// Audit tells a provider who a write is for, and why.
type Audit struct {
	// AuditEntry is completed by the provider: its ID, its time and what was written to. With an Action, each Create, Save, Send
	// and Import is recorded, and each UpdateService and UpdateDocument that changes something. With an ID and Counts
	// too, it begins an action on many.
	perdure.AuditEntry
	// PartOf is the ID of an action on many. The write is then counted there, and has no entry of its own. It counts
	// as accepted in the service that it writes to, unless Counts, with Site and Service, says what to add.
	PartOf perdure.ID
}

type auditKey struct{}

// WithAudit gives a context under which a provider that implements [Audits] records writes as a says. Use it for those writes alone.
func WithAudit(ctx context.Context, a Audit) context.Context {
	return context.WithValue(ctx, auditKey{}, a)
}

// AuditFrom gives a provider what [WithAudit] was given, if it was called.
func AuditFrom(ctx context.Context) (Audit, bool) {
	a, ok := ctx.Value(auditKey{}).(Audit)
	return a, ok
}

// StepTimes is optional. Without it a filter with AtStepBefore is refused with [perdure.ErrUnsupported], and the
// client applies KeyPrefix to the rows that it reads. The client gives no provider a filter's Where,
// and one that is given it all the same should refuse it with [perdure.ErrUnsupported], as ours do.
type StepTimes interface {
	// KeepsStepTimes only marks a provider that keeps [perdure.Instance.StepSince], and that honours
	// [perdure.Filter.AtStepBefore] and [perdure.Filter.KeyPrefix].
	KeepsStepTimes()
}
