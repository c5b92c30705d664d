package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
)

// Audited gives a context under which a write to the store leaves e in the audit log, in its own commit and in this
// client's name. The store adds the time, and the instance or the service. Pass the context to that write alone.
//
// A command, a delete and the like are recorded anyway, and need no Action. Nothing in e may come from a state or an argument.
func (p Parts) Audited(ctx context.Context, e perdure.AuditEntry) context.Context {
	return store.WithAudit(ctx, store.Audit{AuditEntry: p.signed(e)})
}

func (p Parts) signed(e perdure.AuditEntry) perdure.AuditEntry {
	e.Actor, e.Authenticated = p.Actor, p.Authenticated
	return e
}

// CountedIn gives a context under which writes are counted in the entry of an action on many, and leave none of their own.
func (p Parts) CountedIn(ctx context.Context, bulk perdure.ID, reason string) context.Context {
	return store.WithAudit(ctx, store.Audit{AuditEntry: p.signed(perdure.AuditEntry{Reason: reason}), PartOf: bulk})
}

// PutBulkAudit is that of [store.Audits], in this client's name. It does nothing on a provider that has no audit log.
func (p Parts) PutBulkAudit(ctx context.Context, e perdure.AuditEntry) error {
	if audits, ok := p.Store.(store.Audits); ok {
		return audits.PutBulkAudit(ctx, p.signed(e))
	}
	return nil
}

// Authenticated gives a client that shares everything with c, whose actor the audit log calls authenticated.
func Authenticated[C any, P interface {
	*C
	holder
}](c P) *C {
	parts := Of(c)
	parts.Authenticated = true
	return New[C, P](parts)
}

const (
	followPage = 1000
	// FollowPause is how long a follower that has seen all waits before it asks again.
	FollowPause = 250 * time.Millisecond
)

// FollowAudit gives the entries of page after page until ctx ends. Once it has had an answer, it outlasts an outage.
func FollowAudit(ctx context.Context, next func(after string, limit int) (perdure.Page[perdure.AuditEntry], error)) iter.Seq2[perdure.AuditEntry, error] {
	return func(yield func(perdure.AuditEntry, error) bool) {
		for after := ""; ; {
			page, err := next(after, followPage)
			switch {
			case err == nil:
				after = page.Next
			case after == "" || ctx.Err() != nil || !errors.Is(err, perdure.ErrUnavailable):
				yield(perdure.AuditEntry{}, cmp.Or(ctx.Err(), err))
				return
			}
			for _, e := range page.Items {
				if !yield(e, nil) {
					return
				}
			}
			if len(page.Items) < followPage {
				_ = pace.Pause(ctx, FollowPause) // the next request sees that ctx has ended
			}
		}
	}
}

// WasDeleted begins the part of an error's message that tells of a delete. It is found by its text, since that is what crosses HTTP.
const WasDeleted = "; it was deleted "

// ExplainDeletion adds who deleted an instance to the error that says it was not found.
func (p Parts) ExplainDeletion(ctx context.Context, id perdure.ID, err error) error {
	audits, ok := p.Store.(store.Audits)
	if !ok || !errors.Is(err, perdure.ErrNotFound) {
		return err
	}
	e, unknown := audits.Deletion(ctx, id)
	if unknown != nil || !p.Grant.Covers(perdure.ServiceName{Site: e.Site, Service: e.Service}) {
		return err
	}
	text := "at " + e.At.Format(time.RFC3339)
	if e.Actor != "" {
		text = "by " + e.Actor + " " + text
	}
	if e.Reason != "" {
		text += fmt.Sprintf(", with the reason %q", e.Reason)
	}
	return perdure.Errorf(perdure.ErrNotFound, "there is no instance %s%s%s", id, WasDeleted, text)
}
