package remote

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strconv"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

// Get reads an instance, without its state.
func (c *Client) Get(ctx context.Context, id perdure.ID) (perdure.Instance, error) {
	return get[perdure.Instance](ctx, c, path("instances", id, "result"), nil)
}

// Show reads an instance with all that bears on it.
func (c *Client) Show(ctx context.Context, id perdure.ID) (client.Details, error) {
	return get[client.Details](ctx, c, path("instances", id), nil)
}

// History reads an instance's history.
func (c *Client) History(ctx context.Context, id perdure.ID) ([]perdure.HistoryEntry, error) {
	return whole[perdure.HistoryEntry](ctx, c, path("instances", id, "history"), nil)
}

// List gives the instances that match.
func (c *Client) List(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.Instance, error] {
	return pages[perdure.Instance](ctx, c, path("instances"), filtered(f))
}

// Queue gives the commands of the instances that match.
func (c *Client) Queue(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.Command, error] {
	return pages[perdure.Command](ctx, c, path("commands"), filtered(f))
}

// Errors gives the error log of the instances that match.
func (c *Client) Errors(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.DeadLetter, error] {
	return pages[perdure.DeadLetter](ctx, c, path("errors"), filtered(f))
}

// CountBy counts instances in groups.
func (c *Client) CountBy(ctx context.Context, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	return c.count(ctx, "instances", f, by)
}

// QueueBy counts commands in groups.
func (c *Client) QueueBy(ctx context.Context, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	return c.count(ctx, "commands", f, by)
}

// ErrorsBy counts the error log in groups.
func (c *Client) ErrorsBy(ctx context.Context, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	return c.count(ctx, "errors", f, by)
}

// Count counts the instances that match.
func (c *Client) Count(ctx context.Context, f perdure.Filter) (int64, error) {
	groups, err := c.CountBy(ctx, f)
	if err != nil {
		return 0, err
	}
	return groups[0].Count, nil
}

func (c *Client) count(ctx context.Context, what string, f perdure.Filter, by []perdure.Field) ([]perdure.Group, error) {
	query := filtered(f)
	for i, field := range by {
		if i > 0 {
			field = perdure.Field(query.Get("by")) + "," + field
		}
		query.Set("by", string(field))
	}
	if f.Where != "" {
		query.Set("in_parts", "true")
	}
	return ops.SumPages(len(by), func(after string) (perdure.Page[perdure.Group], error) {
		if after != "" {
			query.Set("after", after)
		}
		part, err := get[struct {
			perdure.Page[perdure.Group]
			Count  int64           `json:"count"`
			Groups []perdure.Group `json:"groups"`
		}](ctx, c, path(what, "count"), query)
		part.Items = part.Groups
		if len(by) == 0 {
			part.Items = []perdure.Group{{Count: part.Count}}
		}
		if part.Scan != nil {
			ops.ReportScan(ctx, *part.Scan)
		}
		return part.Page, err
	})
}

func filtered(f perdure.Filter) url.Values { return selector.Of(f).Values() }

// Feed gives the items that a flow's feed has now.
func (c *Client) Feed(ctx context.Context, id perdure.ID, after int64) iter.Seq2[perdure.FeedItem, error] {
	return pages[perdure.FeedItem](ctx, c, path("instances", id, "feed"), params("after", strconv.FormatInt(after, 10)))
}

// FollowFeed goes on with each later item, until the flow ends.
func (c *Client) FollowFeed(ctx context.Context, id perdure.ID, after int64) iter.Seq2[perdure.FeedItem, error] {
	return events[perdure.FeedItem](ctx, c, path("instances", id, "feed"), params("after", strconv.FormatInt(after, 10)))
}

// Await returns when the instance has completed.
func (c *Client) Await(ctx context.Context, id perdure.ID) (client.Ended, error) {
	return c.await(ctx, id, params())
}

// AwaitUnlessSuspended also returns when it is suspended.
func (c *Client) AwaitUnlessSuspended(ctx context.Context, id perdure.ID) (client.Ended, error) {
	return c.await(ctx, id, params("unless_suspended", "true"))
}

// AwaitStep returns when a flow has passed a step.
func (c *Client) AwaitStep(ctx context.Context, id perdure.ID, step string) (perdure.Instance, error) {
	ended, err := c.await(ctx, id, params("step", step))
	return ended.Instance, err
}

func (c *Client) await(ctx context.Context, id perdure.ID, query url.Values) (ended client.Ended, err error) {
	query.Set("wait", longestWait.String())
	err = outlast(ctx, func() (bool, error) {
		var status int
		ended, status, err = sendForStatus[client.Ended](ctx, c, request{method: http.MethodGet, path: path("instances", id, "result"), query: query})
		return status == http.StatusOK, err
	})
	return ended, err
}

// ForceUnlock ends an instance's lock, and gives the instance as it was before.
func (c *Client) ForceUnlock(ctx context.Context, id perdure.ID) (perdure.Instance, error) {
	before, err := c.Get(ctx, id)
	if err != nil {
		return before, err
	}
	return before, c.do(ctx, request{
		method: http.MethodPost, path: path("instances", id, "unlock"), body: object{"force": true}, advice: "'ctl history' tells",
	})
}
