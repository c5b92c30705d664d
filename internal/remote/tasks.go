package remote

import (
	"context"
	"net/http"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// TakeTasks locks commands and steps of a service that pulls.
func (c *Client) TakeTasks(ctx context.Context, t client.Take) ([]perdure.JSON, error) {
	body := object{"service": t.Service.String(), "max": t.Max, "wait": t.Wait.String(), "lock": t.Lock.String()}
	page, err := send[perdure.Page[perdure.JSON]](ctx, c, request{
		method: http.MethodPost, path: path("tasks", "take"), body: body, advice: "what was taken comes again when its lock runs out",
	})
	return page.Items, err
}

// CompleteTask gives a task's result.
func (c *Client) CompleteTask(ctx context.Context, token string, result perdure.JSON) error {
	return c.answerTask(ctx, token, "complete", result)
}

// FailTask fails an attempt at a task.
func (c *Client) FailTask(ctx context.Context, token string, f client.TaskFailure) error {
	return c.answerTask(ctx, token, "fail", f)
}

// HeartbeatTask renews a task's lock or heartbeat.
func (c *Client) HeartbeatTask(ctx context.Context, token string) error {
	return c.answerTask(ctx, token, "heartbeat", nil)
}

func (c *Client) answerTask(ctx context.Context, token, verb string, body any) error {
	return c.do(ctx, request{method: http.MethodPost, path: path("tasks", token, verb), body: body, advice: "it is safe to repeat"})
}
