package remote

import (
	"bytes"
	"context"
	"net/http"
	"strconv"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow/flowdoc"
)

// ApplyFlow is [flowdoc.Apply].
func (c *Client) ApplyFlow(ctx context.Context, file []byte) (flowdoc.Applied, error) {
	return send[flowdoc.Applied](ctx, c, request{method: http.MethodPost, path: path("flows"), file: bytes.NewReader(file), advice: "it is safe to apply it again"})
}

// Flow is [flowdoc.Show].
func (c *Client) Flow(ctx context.Context, name perdure.ServiceName, version int) (flowdoc.Document, error) {
	return get[flowdoc.Document](ctx, c, path("flows", name), params("version", strconv.Itoa(version)))
}

// Flows is [flowdoc.List].
func (c *Client) Flows(ctx context.Context) ([]flowdoc.Document, error) {
	return whole[flowdoc.Document](ctx, c, path("flows"), nil)
}
