package remote

import (
	"context"
	"net/http"

	"github.com/perdure-dev/perdure/client"
)

// KeyStatus says which encryption keys the stored data needs.
func (c *Client) KeyStatus(ctx context.Context) (client.KeyStatus, error) {
	return get[client.KeyStatus](ctx, c, path("keys"), nil)
}

// RotateKeys starts the job that rotates them.
func (c *Client) RotateKeys(ctx context.Context) (client.Job, error) {
	return send[client.Job](ctx, c, request{method: http.MethodPost, path: path("keys", "rotate"), advice: "look at 'ctl jobs'; a second rotation does no harm"})
}
