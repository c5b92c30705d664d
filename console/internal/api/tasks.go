package api

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

func (s *server) tasks() {
	add(s, route{at: "POST /v1/tasks/take", id: "takeTasks", role: operate, summary: "Take the commands and steps of a service that pulls them"}, takeTasks)
	add(s, route{
		at: "POST /v1/tasks/{token}/complete", id: "completeTask", role: operate, maxBody: gate.StateBody,
		summary: "Give the result of a step or a command, as the body",
	}, func(ctx context.Context, c *client.Client, in *taskAnswer[*perdure.JSON]) (*struct{}, error) {
		return nil, c.CompleteTask(ctx, in.Token, orZero(in.Body))
	})
	add(s, route{at: "POST /v1/tasks/{token}/fail", id: "failTask", role: operate, summary: "Fail an attempt at a step or a command"},
		func(ctx context.Context, c *client.Client, in *taskAnswer[*client.TaskFailure]) (*struct{}, error) {
			return nil, c.FailTask(ctx, in.Token, orZero(in.Body))
		})
	add(s, route{at: "POST /v1/tasks/{token}/heartbeat", id: "heartbeatTask", role: operate, summary: "Renew a task's lock or heartbeat"},
		func(ctx context.Context, c *client.Client, in *struct{ OneTask }) (*struct{}, error) {
			return nil, c.HeartbeatTask(ctx, in.Token)
		})
}

// OneTask names a task in the path.
type OneTask struct {
	Token string `path:"token" doc:"The token that came with the step or the command."`
}

type taskAnswer[B any] struct {
	OneTask
	Body B
}

func orZero[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}

type takeBody struct {
	Service string `json:"service" doc:"[site:]service"`
	Max     int    `json:"max,omitempty" minimum:"1" maximum:"1000" doc:"The most tasks to take. The default is 1."`
	Wait    string `json:"wait,omitempty" doc:"How long to wait while there is none, such as 30s; at most 5m."`
	Lock    string `json:"lock,omitempty" doc:"How long each task stays with the taker, from the take and from each heartbeat. The default is the step's heartbeat, or else the service's command lock."`
}

func takeTasks(ctx context.Context, c *client.Client, in *struct{ Body takeBody }) (*reply[perdure.Page[perdure.JSON]], error) {
	service, err := perdure.ParseServiceName(in.Body.Service)
	if err != nil {
		return nil, err
	}
	take := client.Take{Service: service, Max: in.Body.Max}
	for _, field := range []struct {
		name, text string
		into       *time.Duration
	}{{"wait", in.Body.Wait, &take.Wait}, {"lock", in.Body.Lock, &take.Lock}} {
		if field.text != "" {
			*field.into, err = moment.Duration(field.text)
		}
		if err != nil {
			return nil, perdure.Errorf(perdure.ErrInvalid, "%s: %w", field.name, err)
		}
	}
	if take.Wait > maxWait {
		return nil, perdure.Errorf(perdure.ErrInvalid, "a request can wait for %s at most; ask again after that", maxWait)
	}
	return whole(c.TakeTasks(ctx, take))
}
