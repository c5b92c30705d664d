package remote

import (
	"context"
	"iter"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/selector"
	"github.com/perdure-dev/perdure/internal/wire"
)

// AuditPage gives a page of the audit log. The filter has at most one service.
func (c *Client) AuditPage(ctx context.Context, f perdure.AuditFilter, p client.Paging) (perdure.Page[perdure.AuditEntry], error) {
	return c.audit(ctx, f, p, "oldest_first", strconv.FormatBool(f.OldestFirst))
}

// FollowAudit gives each entry as it comes, until ctx ends.
func (c *Client) FollowAudit(ctx context.Context, f perdure.AuditFilter) iter.Seq2[perdure.AuditEntry, error] {
	return ops.FollowAudit(ctx, func(after string, limit int) (perdure.Page[perdure.AuditEntry], error) {
		return c.audit(ctx, f, client.Paging{After: after, Limit: limit}, "follow", "true", "wait", longestWait.String())
	})
}

func (c *Client) audit(ctx context.Context, f perdure.AuditFilter, p client.Paging, more ...string) (perdure.Page[perdure.AuditEntry], error) {
	query := params(append(more, "after", p.After, "limit", strconv.Itoa(p.Limit))...)
	maps.Copy(query, selector.AuditOf(f).Values())
	return get[perdure.Page[perdure.AuditEntry]](ctx, c, path("audit"), query)
}

// AuditRetention gives how long the audit log keeps an entry.
func (c *Client) AuditRetention(ctx context.Context) (time.Duration, error) {
	answer, err := get[wire.AuditRetention](ctx, c, path("audit", "retention"), nil)
	if err != nil {
		return 0, err
	}
	return time.ParseDuration(answer.Retention)
}

// SetAuditRetention changes that.
func (c *Client) SetAuditRetention(ctx context.Context, retention time.Duration) error {
	return c.do(ctx, request{
		method: http.MethodPut, path: path("audit", "retention"), body: wire.AuditRetention{Retention: retention.String()}, advice: "it is safe to repeat",
	})
}
