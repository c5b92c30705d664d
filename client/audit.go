package client

import (
	"cmp"
	"context"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/auditlog"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/store"
)

// AuditPage gives a page of the audit log, the newest first unless f says otherwise. Like the
// other methods of the audit log, it gives [perdure.ErrUnsupported] if the provider is no [store.Audits].
func (c *Client) AuditPage(ctx context.Context, f perdure.AuditFilter, p Paging) (perdure.Page[perdure.AuditEntry], error) {
	return c.audit(ctx, store.AuditQuery{Filter: f, After: p.After, Limit: p.Limit})
}

// FollowAuditPage gives the next entries of the audit log, the oldest first, without waiting for any. Each page has
// a Next. Whoever keeps it, and asks again with the same filter, misses no entry and can go on after a restart.
// An action on many that lasts over 5 s comes twice with one ID: as it stands then, and with its final counts.
func (c *Client) FollowAuditPage(ctx context.Context, f perdure.AuditFilter, p Paging) (perdure.Page[perdure.AuditEntry], error) {
	return c.audit(ctx, store.AuditQuery{Filter: f, After: p.After, Limit: p.Limit, Follow: true})
}

// FollowAudit gives the entries of [Client.FollowAuditPage] until ctx ends. It outlasts an outage. Any other error ends the sequence.
func (c *Client) FollowAudit(ctx context.Context, f perdure.AuditFilter) iter.Seq2[perdure.AuditEntry, error] {
	return ops.FollowAudit(ctx, func(after string, limit int) (perdure.Page[perdure.AuditEntry], error) {
		return c.FollowAuditPage(ctx, f, Paging{After: after, Limit: limit})
	})
}

func (c *Client) audit(ctx context.Context, q store.AuditQuery) (perdure.Page[perdure.AuditEntry], error) {
	audits, err := c.audits()
	if err != nil {
		return perdure.Page[perdure.AuditEntry]{}, err
	}
	if g := c.parts().Grant; g.Narrow() {
		q.Filter.Services, err = coveredBy(g, q.Filter.Services)
	}
	if err != nil {
		return perdure.Page[perdure.AuditEntry]{}, err
	}
	return audits.Audit(ctx, q)
}

// coveredBy gives what the services of an audit filter have in common with a narrow grant. That is never nothing, which would match all.
func coveredBy(g *grant.Grant, asked []perdure.ServiceName) (common []perdure.ServiceName, _ error) {
	granted := g.Names()
	for _, site := range g.Sites {
		granted = append(granted, perdure.ServiceName{Site: site})
	}
	if len(asked) == 0 {
		return granted, nil
	}
	for _, a := range asked {
		before := len(common)
		for _, own := range granted {
			both := perdure.ServiceName{Site: own.Site, Service: cmp.Or(own.Service, a.Service)}
			if cmp.Or(a.Site, both.Site) == both.Site && cmp.Or(a.Service, both.Service) == both.Service {
				common = append(common, both)
			}
		}
		if len(common) == before {
			return nil, perdure.Errorf(ErrForbidden, "your access is limited (%s), and does not cover the audit log of %.200s", g, a)
		}
	}
	return common, nil
}

func (c *Client) audits() (store.Audits, error) {
	audits, ok := c.store().(store.Audits)
	if !ok {
		return nil, perdure.Errorf(perdure.ErrUnsupported, "the store provider keeps no audit log, since it lacks store.Audits")
	}
	return audits, nil
}

// AuditRetention gives how long the audit log keeps an entry. Zero is for ever.
func (c *Client) AuditRetention(ctx context.Context) (time.Duration, error) {
	if _, err := c.audits(); err != nil {
		return 0, err
	}
	return auditlog.Retention(ctx, c.store())
}

// SetAuditRetention changes [Client.AuditRetention]. Workers delete the entries that are past it within about a minute.
func (c *Client) SetAuditRetention(ctx context.Context, retention time.Duration) error {
	if _, err := c.audits(); err != nil {
		return err
	}
	if retention != 0 && retention < time.Second {
		return perdure.Errorf(perdure.ErrInvalid, "the audit log's retention is at least 1s, or 0 for ever")
	}
	detail := "entries are kept for " + moment.Term(retention)
	return auditlog.SetRetention(c.audited(ctx, "set-audit-retention", detail), c.store(), retention)
}

// audited gives the context for one write that the audit log is to record.
func (c *Client) audited(ctx context.Context, action, detail string) context.Context {
	return c.parts().Audited(ctx, perdure.AuditEntry{Action: action, Detail: detail})
}
