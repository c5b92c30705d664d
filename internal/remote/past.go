package remote

import (
	"context"
	"net/url"
	"strconv"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// StatesPage gives an instance's state and its past states, the latest first.
func (c *Client) StatesPage(ctx context.Context, id perdure.ID, p client.Paging) (perdure.Page[perdure.PastState], error) {
	query := url.Values{"after": {p.After}}
	if p.Limit > 0 {
		query.Set("limit", strconv.Itoa(p.Limit))
	}
	return get[perdure.Page[perdure.PastState]](ctx, c, path("instances", id, "states"), query)
}
