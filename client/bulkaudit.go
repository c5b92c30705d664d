package client

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// maxAuditedSingly is how many named instances an action can have, and still leave an entry for each in the audit log.
const maxAuditedSingly = 10

// auditing gives the context for an action's writes, unless the caller has said how they are recorded.
func (c *Client) auditing(ctx context.Context, a Action) context.Context {
	if _, said := store.AuditFrom(ctx); said {
		return ctx
	}
	return c.parts().Audited(ctx, perdure.AuditEntry{Reason: a.Reason, Detail: a.auditNote()})
}

// auditDetail gives the argument, where that is a step or a version and so nothing of a state.
func (a Action) auditDetail() string {
	switch perdure.CommandType(a.Verb) {
	case perdure.Skip, perdure.Goto, perdure.Upgrade:
		return strings.Trim(string(a.Argument), `"`)
	case perdure.Rewind, perdure.CommandType(Fork):
		return a.wayBack()
	}
	return ""
}

func (a Action) auditNote() string {
	if a.At.IsZero() {
		return a.auditDetail()
	}
	return strings.TrimPrefix(a.auditDetail()+"; waits until "+a.At.UTC().Format(time.RFC3339), "; ")
}

// bulkEntry gives the audit entry of an action on all that scope describes.
func bulkEntry(id perdure.ID, a Action, f perdure.Filter, scope string) perdure.AuditEntry {
	e := perdure.AuditEntry{
		ID: id, Action: string(a.Verb), Site: f.Site, Service: f.Service, Reason: a.Reason,
		Detail: strings.TrimPrefix(a.auditNote()+"; "+scope, "; "), Counts: &perdure.AuditCounts{},
	}
	if f.Service != "" {
		e.Ref = perdure.ServiceName{Site: f.Site, Service: f.Service}.Canonical().String()
	}
	return e
}

// auditEntry gives the job's entry in the audit log, but for what the store adds.
func (j Job) auditEntry(ref perdure.Ref) perdure.AuditEntry {
	e := bulkEntry(ref.ID(), j.Action, j.Filter, j.Scope())
	e.Ref = ref.String()
	return e
}

// bulkAudit is the part of an application that keeps its entry in the audit log. The entry is written
// before the first effect, and each commit of effects adds to its counts.
type bulkAudit struct {
	entry *perdure.AuditEntry
	// singly counts the instances that have had entries of their own.
	singly int
}

// audited does one batch of n instances, of a pinned selection, with the context that records it.
func (r *application) audited(ctx context.Context, s Selection, n int, act func(context.Context) ([]Outcome, error)) ([]Outcome, error) {
	b := &r.audit
	if _, said := store.AuditFrom(ctx); said || r.options.DryRun {
		return act(ctx)
	}
	if b.entry == nil {
		b.singly += n
		if s.filter == nil && b.singly <= maxAuditedSingly {
			return act(ctx)
		}
		e := bulkEntry(uuid.Must(uuid.NewV7()), r.action, perdure.Filter{}, "named instances")
		if s.filter != nil {
			e = bulkEntry(e.ID, r.action, *s.filter, Job{Filter: *s.filter, Children: s.children, Began: s.cutoff}.Scope())
		}
		e.Counts.Due = r.action.At
		if err := r.c.parts().PutBulkAudit(ctx, e); err != nil {
			return nil, err
		}
		b.entry = &e
	}
	outcomes, err := act(r.c.parts().CountedIn(ctx, b.entry.ID, r.action.Reason))
	for _, o := range outcomes {
		if o.Result == Refused && (s.filter == nil || !errors.Is(o.Err, perdure.ErrNotFound)) {
			b.entry.Counts.Refused++
		}
	}
	return outcomes, err
}

// closeAudit says that the action asks for nothing more. If that fails the entry stands, with counts that never become final.
func (r *application) closeAudit(ctx context.Context, cause error) {
	e := r.audit.entry
	if e == nil || errors.Is(cause, perdure.ErrUnavailable) {
		return
	}
	e.Detail, e.Counts.Final = "", true
	if !r.submitted {
		e.Detail = "stopped early"
	}
	if err := r.c.parts().PutBulkAudit(context.WithoutCancel(ctx), *e); err != nil {
		r.c.parts().Logger.Warn("the audit log was not told that an action has ended", "action", e.Action, "error", err)
	}
}

// literals matches the comments, texts and numbers of CEL. Names are matched too, so that the digits in them are passed over.
var literals = regexp.MustCompile(`(?s)//[^\n]*|[bB]?[rR][bB]?(?:""".*?"""|'''.*?'''|"[^"]*"|'[^']*')|` +
	`"""(?:\\.|.)*?"""|'''(?:\\.|.)*?'''|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\d[\w.]*|\w+`)

// withoutValues gives an expression with a question mark for each value in it. They are values of states, which stay out of the audit log.
func withoutValues(expression string) string {
	return literals.ReplaceAllStringFunc(expression, func(token string) string {
		if strings.ContainsAny(token, `"'/`) || token[0] >= '0' && token[0] <= '9' {
			return "?"
		}
		return token
	})
}
