package api

import (
	"context"
	"net/http"

	"github.com/perdure-dev/perdure/client"
)

func (s *server) keys() {
	add(s, route{at: "GET /v1/keys", id: "showKeys", role: read, summary: "Count the stored values by the id of their encryption key, and say who has which"},
		func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[client.KeyStatus], error) {
			return answer(c.KeyStatus(ctx))
		})
	add(s, route{at: "POST /v1/keys/rotate", id: "rotateKeys", role: admin, status: http.StatusAccepted, summary: "Start a job that stores every value with the workers' first key"},
		func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[client.Job], error) {
			return answer(c.RotateKeys(ctx))
		})
}
