package client

import (
	"context"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// feedPage is how many items are read at a time.
const feedPage = 200

// Feed yields the items that a flow's feed has now, in order, from the first whose number is greater than after.
// If the feed has dropped that one, it begins with the oldest that is left. An error ends it.
func (c *Client) Feed(ctx context.Context, id perdure.ID, after int64) iter.Seq2[perdure.FeedItem, error] {
	return func(yield func(perdure.FeedItem, error) bool) {
		r := feedReader{c: c, id: id, after: after, yield: yield}
		if _, err := r.catchUp(ctx); err != nil {
			yield(perdure.FeedItem{}, err)
		}
	}
}

// FollowFeed is [Client.Feed] that goes on with each later item, and ends after the last of an instance that has
// completed. It waits through a suspension, a crash and an outage. If the instance is deleted, also by the
// option on_completion, its feed goes with it: that is [perdure.ErrNotFound].
func (c *Client) FollowFeed(ctx context.Context, id perdure.ID, after int64) iter.Seq2[perdure.FeedItem, error] {
	return func(yield func(perdure.FeedItem, error) bool) {
		news := c.watchNews(id)
		defer news.stop()
		r := feedReader{c: c, id: id, after: after, yield: yield}
		if err := news.until(ctx, func() (bool, error) { return r.catchUp(ctx) }); err != nil {
			yield(perdure.FeedItem{}, err)
		}
	}
}

type feedReader struct {
	c       *Client
	id      perdure.ID
	created time.Time // of the instance, from the first look on
	after   int64
	yield   func(perdure.FeedItem, error) bool
}

// catchUp yields the items that are new. It reports whether the reader has stopped, or there can be no more.
// It reads the status first, so that the items of the last commit are there if that says completed.
func (r *feedReader) catchUp(ctx context.Context) (done bool, err error) {
	if r.after < 0 {
		return false, perdure.Errorf(perdure.ErrInvalid, "a feed's items are numbered from 1, so read after 0 or more, not %d", r.after)
	}
	instance, err := r.c.peek(ctx, r.id)
	switch {
	case err != nil:
		return false, err
	case instance.Kind != perdure.KindFlow && instance.Kind != "":
		return false, perdure.Errorf(perdure.ErrConflict, "%s is not a flow, and only flows have a feed", instance.Ref)
	case !r.created.IsZero() && !r.created.Equal(instance.CreatedAt):
		return false, perdure.Errorf(perdure.ErrNotFound, "%s is now another instance with the same key, whose feed begins at 1 again", instance.Ref)
	}
	r.created = instance.CreatedAt
	for {
		items, err := payload.Feed(ctx, r.c.store(), store.FeedQuery{ID: r.id, CreatedAt: r.created, After: r.after, Limit: feedPage})
		if err != nil {
			return false, err
		}
		for _, item := range items {
			if !r.yield(item, nil) {
				return true, nil
			}
			r.after = item.Number
		}
		if len(items) < feedPage {
			return instance.Status == perdure.Completed, nil
		}
	}
}
