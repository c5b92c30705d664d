package remote

import (
	"context"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// Schedules lists the schedules.
func (c *Client) Schedules(ctx context.Context) ([]client.ScheduleStatus, error) {
	return whole[client.ScheduleStatus](ctx, c, path("schedules"), nil)
}

// Schedule reads one.
func (c *Client) Schedule(ctx context.Context, name string) (client.ScheduleStatus, error) {
	return get[client.ScheduleStatus](ctx, c, path("schedules", name), nil)
}

// SetSchedule adds a schedule, or replaces it.
func (c *Client) SetSchedule(ctx context.Context, s client.Schedule) (client.ScheduleStatus, error) {
	body := struct {
		Cron       string            `json:"cron"`
		Zone       string            `json:"zone,omitempty"`
		Flow       string            `json:"flow"`
		Input      perdure.JSON      `json:"input,omitempty"`
		Properties map[string]string `json:"properties,omitempty"`
		Overlap    client.Overlap    `json:"overlap,omitempty"`
		Missed     client.Missed     `json:"missed,omitempty"`
	}{s.Cron, s.Zone, s.Flow.String(), s.Input, s.Properties, s.Overlap, s.Missed}
	return send[client.ScheduleStatus](ctx, c, request{method: http.MethodPut, path: path("schedules", s.Name), body: body, advice: repeatable})
}

// RemoveSchedule deletes a schedule.
func (c *Client) RemoveSchedule(ctx context.Context, name string) error {
	return c.do(ctx, request{method: http.MethodDelete, path: path("schedules", name), key: c.ownKey(""), advice: "look at 'ctl schedules'"})
}

// SteerSchedule pauses or resumes a schedule, and waits for that for as long as wait.
func (c *Client) SteerSchedule(ctx context.Context, name string, pause bool, reason string, wait time.Duration) error {
	verb := "resume"
	if pause {
		verb = "pause"
	}
	cmd, status, err := sendForStatus[perdure.Command](ctx, c, request{
		method: http.MethodPost, path: path("schedules", name, verb), query: params("reason", reason, "wait", wait.String()),
		key: c.ownKey(""), advice: "look at 'ctl schedules'",
	})
	if err == nil && wait > 0 && status == http.StatusAccepted {
		return perdure.Errorf(client.ErrStillQueued, "the %s command of %s has not ended yet, and stays in the queue", cmd.Type, cmd.Ref)
	}
	return err
}

// RunSchedule starts a run now.
func (c *Client) RunSchedule(ctx context.Context, name string) (perdure.Instance, error) {
	return send[perdure.Instance](ctx, c, c.once(ctx, http.MethodPost, path("schedules", name, "run"), nil))
}

// BackfillSchedule runs a schedule's times of the past.
func (c *Client) BackfillSchedule(ctx context.Context, name string, from, to time.Time) (client.Backfill, error) {
	return send[client.Backfill](ctx, c, c.once(ctx, http.MethodPost, path("schedules", name, "backfill"), object{"from": from, "to": to}))
}
