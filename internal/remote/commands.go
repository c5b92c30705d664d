package remote

import (
	"context"
	"iter"
	"net/http"
	"net/url"

	"github.com/perdure-dev/perdure"
)

// Delayed gives the commands that wait for their time, of the instances that match.
func (c *Client) Delayed(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.Command, error] {
	if len(f.IDs) != 1 {
		return pages[perdure.Command](ctx, c, path("commands", "delayed"), filtered(f))
	}
	return pages[perdure.Command](ctx, c, path("commands", "delayed"), ofInstance(f.IDs[0]))
}

// Command looks a command up. The instance may be zero.
func (c *Client) Command(ctx context.Context, id, instance perdure.ID) (perdure.Command, error) {
	return get[perdure.Command](ctx, c, path("commands", id), ofInstance(instance))
}

// WithdrawCommand withdraws one that is delayed or in the queue.
func (c *Client) WithdrawCommand(ctx context.Context, id, instance perdure.ID) (perdure.Command, error) {
	return send[perdure.Command](ctx, c, request{
		method: http.MethodDelete, path: path("commands", id), query: ofInstance(instance), advice: "look with 'ctl command show " + id.String() + "'",
	})
}

func ofInstance(id perdure.ID) url.Values {
	if id == (perdure.ID{}) {
		return params()
	}
	return params("instance", id.String())
}
