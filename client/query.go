package client

import (
	"context"
	"iter"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// Get reads an instance, without its state and without waiting for any lock.
func (c *Client) Get(ctx context.Context, id perdure.ID) (perdure.Instance, error) {
	result, err := c.reads().Load(ctx, store.Load{ID: id, SkipBody: true})
	return result.Instance, err
}

// List gives the instances that match, the newest first, reading a page at a
// time. One that matches throughout is seen exactly once, whatever else
// changes meanwhile. An error ends the sequence.
func (c *Client) List(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.Instance, error] {
	return walk(ctx, c.instances, store.Query{Filter: f})
}

// ListPage gives one page of [Client.List].
func (c *Client) ListPage(ctx context.Context, f perdure.Filter, p Paging) (perdure.Page[perdure.Instance], error) {
	return pageOf(ctx, c.instances, f, p)
}

func (c *Client) instances(ctx context.Context, q store.Query) (perdure.Page[perdure.Instance], error) {
	records, err := c.queries().List(ctx, q)
	page := perdure.Page[perdure.Instance]{Items: make([]perdure.Instance, len(records.Items)), Next: records.Next, Scan: records.Scan}
	for i := range records.Items {
		page.Items[i] = records.Items[i].Instance
	}
	return page, err
}

// Count counts the instances that match.
func (c *Client) Count(ctx context.Context, f perdure.Filter) (int64, error) {
	groups, err := c.CountBy(ctx, f)
	if err != nil {
		return 0, err
	}
	return groups[0].Count, nil
}

// CountBy counts the instances that match in groups, the largest first.
// With no fields there is exactly one group.
func (c *Client) CountBy(ctx context.Context, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	return c.queries().Count(ctx, store.OfInstances, f, by...)
}

// Queue gives the commands of the instances that match, in queue order.
// Filter.Machine here is that of the latest attempt.
func (c *Client) Queue(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.Command, error] {
	return walk(ctx, c.queries().Commands, store.Query{Filter: f})
}

// QueuePage gives one page of [Client.Queue].
func (c *Client) QueuePage(ctx context.Context, f perdure.Filter, p Paging) (perdure.Page[perdure.Command], error) {
	return pageOf(ctx, c.queries().Commands, f, p)
}

// QueueBy is [Client.CountBy] for the commands of [Client.Queue].
func (c *Client) QueueBy(ctx context.Context, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	return c.queries().Count(ctx, store.OfCommands, f, by...)
}

// Errors gives the error log of the instances that match, the latest first.
// Filter.Machine and Filter.ErrorCode here are those of the entry.
func (c *Client) Errors(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.DeadLetter, error] {
	return walk(ctx, c.queries().DeadLetters, store.Query{Filter: f})
}

// ErrorsPage gives one page of [Client.Errors].
func (c *Client) ErrorsPage(ctx context.Context, f perdure.Filter, p Paging) (perdure.Page[perdure.DeadLetter], error) {
	return pageOf(ctx, c.queries().DeadLetters, f, p)
}

// ErrorsBy is [Client.CountBy] for the entries of [Client.Errors].
// [perdure.ByError] and [perdure.ByStep] turn many failures into a few causes.
func (c *Client) ErrorsBy(ctx context.Context, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	return c.queries().Count(ctx, store.OfDeadLetters, f, by...)
}

// Workers lists the workers whose lease is live, the oldest first.
func (c *Client) Workers(ctx context.Context) ([]perdure.Worker, error) {
	return c.store().Workers(ctx)
}
