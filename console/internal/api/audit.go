package api

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/selector"
	"github.com/perdure-dev/perdure/internal/wire"
)

func (s *server) audit() {
	add(s, route{at: "GET /v1/audit", id: "listAudit", role: read, summary: "List the audit log, or follow it"}, s.readAudit)
	add(s, route{at: "GET /v1/audit/retention", id: "getAuditRetention", role: read, summary: "Give how long the audit log keeps an entry"},
		func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[wire.AuditRetention], error) {
			retention, err := c.AuditRetention(ctx)
			return answer(wire.AuditRetention{Retention: retention.String()}, err)
		})
	add(s, route{at: "PUT /v1/audit/retention", id: "setAuditRetention", role: admin, summary: "Set how long the audit log keeps an entry"},
		func(ctx context.Context, c *client.Client, in *struct{ Body wire.AuditRetention }) (*reply[wire.AuditRetention], error) {
			retention, err := moment.Duration(in.Body.Retention)
			if err != nil {
				return nil, perdure.Errorf(perdure.ErrInvalid, "retention: %w", err)
			}
			return answer(wire.AuditRetention{Retention: retention.String()}, c.SetAuditRetention(ctx, retention))
		})
}

type auditRequest struct {
	selector.Audit
	Waiting
	OldestFirst bool   `query:"oldest_first"`
	Follow      bool   `query:"follow" doc:"Gives the oldest first, and always a next, after which no entry is missed. With wait, it waits for one."`
	After       string `query:"after" doc:"The next of the page before."`
	Limit       int    `query:"limit" minimum:"1" maximum:"5000" default:"50"`
}

func (s *server) readAudit(ctx context.Context, c *client.Client, in *auditRequest) (*reply[perdure.Page[perdure.AuditEntry]], error) {
	f, err := in.Filter()
	paging := client.Paging{After: in.After, Limit: in.Limit}
	switch {
	case err != nil:
		return nil, err
	case !in.Follow && in.wait > 0:
		return nil, perdure.Errorf(perdure.ErrInvalid, "wait goes with follow=true")
	case !in.Follow:
		f.OldestFirst = in.OldestFirst
		return paged(c.AuditPage(ctx, f, paging))
	}
	var page perdure.Page[perdure.AuditEntry]
	err = s.gate.WhileAllowed(ctx, func(ctx context.Context) (err error) {
		waiting, cancel := pace.UntilDrain(ctx, in.wait)
		defer cancel()
		for {
			page, err = c.FollowAuditPage(ctx, f, paging)
			if err != nil || len(page.Items) > 0 {
				return err
			}
			if pace.Pause(waiting, ops.FollowPause) != nil {
				return ctx.Err()
			}
			paging.After = page.Next
		}
	})
	return paged(page, err)
}
