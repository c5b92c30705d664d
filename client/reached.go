package client

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// State reads an instance's state as of its last save. It takes no lock.
func (c *Client) State(ctx context.Context, id perdure.ID) (perdure.JSON, error) {
	r, err := c.reads().Load(ctx, store.Load{ID: id})
	if err != nil {
		return nil, err
	}
	return payload.State(r.Record)
}

// AwaitUnlessSuspended is [Client.Await], but gives [perdure.ErrSuspended], with the reason and the
// instance, when it finds it suspended. It looks at least once a second, and can miss a shorter suspension.
func (c *Client) AwaitUnlessSuspended(ctx context.Context, id perdure.ID) (Ended, error) {
	var last perdure.Instance
	news := c.watchNews(id)
	defer news.stop()
	err := news.until(ctx, func() (bool, error) {
		r, err := c.peek(ctx, id)
		last = r.Instance
		if r.Status == perdure.Suspended {
			return true, errSuspended(last, "and will not end until it is resumed")
		}
		return r.Status == perdure.Completed, err
	})
	if err != nil {
		return Ended{Instance: last}, err
	}
	return c.Await(ctx, id)
}

// AwaitStep returns once a flow has saved the end of a step, in any round, and gives the instance as it then
// stands. It looks at least once a second. The error is [perdure.ErrSuspended] or [perdure.ErrCompleted] if the
// flow stops short of the step, and [perdure.ErrInvalid] if its version has none of that name.
func (c *Client) AwaitStep(ctx context.Context, id perdure.ID, step string) (perdure.Instance, error) {
	var last store.Result
	news := c.watchNews(id)
	defer news.stop()
	err := news.until(ctx, func() (bool, error) {
		if last.Revision != 0 { // the body is read again only if it has changed
			now, err := c.peek(ctx, id)
			if err != nil || now.Revision == last.Revision {
				return false, err
			}
		}
		r, err := c.reads().Load(ctx, store.Load{ID: id})
		if err != nil {
			return false, err
		}
		last = r
		return hasPassed(r, step)
	})
	return last.Instance, err
}

func hasPassed(r store.Result, step string) (bool, error) {
	if r.Kind != perdure.KindFlow && r.Kind != "" {
		return false, perdure.Errorf(perdure.ErrConflict, "%s is not a flow, and only flows have steps", r.Ref)
	}
	if err := payload.Unopened(r.Record); err != nil {
		return false, err
	}
	// A flow that has not run has no position.
	if position, err := interp.Decode(payload.Position(r.Record)); err == nil && position.Passed(step) {
		return true, nil
	}
	steps, known := outlineOf(r)
	found, _ := interp.Locate(steps, step)
	switch {
	case known && !found:
		return false, perdure.Errorf(perdure.ErrInvalid, "version %d of %s has no step %.80q", versionOf(r), r.Ref.ServiceName(), step)
	case r.Status == perdure.Suspended:
		return false, errSuspended(r.Instance, "and has not passed "+step)
	case r.Status == perdure.Completed:
		return false, perdure.Errorf(perdure.ErrCompleted, "%s completed (%s) without passing %s", r.Ref, r.Condition, step)
	}
	return false, nil
}
