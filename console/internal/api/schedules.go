package api

import (
	"context"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
)

// Scheduled names a schedule in the path.
type Scheduled struct {
	Name string `path:"name"`
}

// apply acts on the instance that runs the schedule.
func (s Scheduled) apply(ctx context.Context, c *client.Client, a client.Action) (perdure.Command, error) {
	ref := systemsite.Schedules.Ref(s.Name)
	cmd, err := applyToOne(ctx, c, client.Target{ID: ref.ID(), Ref: ref}, a)
	return cmd, systemsite.ExplainSchedule(s.Name, err)
}

type scheduleBody struct {
	Cron       string            `json:"cron" doc:"Five fields, six with seconds first, or such as @daily or @every 90s."`
	Zone       string            `json:"zone,omitempty" doc:"An IANA name. The default is UTC."`
	Flow       string            `json:"flow" doc:"[site:]service"`
	Input      perdure.JSON      `json:"input,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
	Overlap    client.Overlap    `json:"overlap,omitempty" enum:"skip,wait,allow"`
	Missed     client.Missed     `json:"missed,omitempty" enum:"once,skip,all"`
}

func (s *server) schedules() {
	add(s, route{at: "GET /v1/schedules", id: "listSchedules", role: read, summary: "List the schedules"}, everything((*client.Client).Schedules))
	add(s, route{at: "GET /v1/schedules/{name}", id: "showSchedule", role: read, summary: "Show one schedule"},
		func(ctx context.Context, c *client.Client, in *Scheduled) (*reply[client.ScheduleStatus], error) {
			return answer(c.Schedule(ctx, in.Name))
		})
	add(s, route{at: "PUT /v1/schedules/{name}", id: "setSchedule", role: operate, summary: "Add a schedule, or replace it"}, setSchedule)
	add(s, route{at: "DELETE /v1/schedules/{name}", id: "removeSchedule", role: operate, summary: "Remove a schedule"},
		func(ctx context.Context, c *client.Client, in *struct {
			Scheduled
			Once
		},
		) (*struct{}, error) {
			_, err := in.apply(ctx, c, client.Action{Verb: client.Delete, IdempotencyKey: in.IdempotencyKey})
			return nil, err
		})
	add(s, route{at: "POST /v1/schedules/{name}/run", id: "runSchedule", role: operate, summary: "Start a run now", status: http.StatusCreated},
		func(ctx context.Context, c *client.Client, in *struct {
			Scheduled
			Once
		},
		) (*reply[perdure.Instance], error) {
			return answer(c.RunSchedule(in.onto(ctx), in.Name))
		})
	add(s, route{
		at: "POST /v1/schedules/{name}/backfill", id: "backfillSchedule", role: operate, summary: "Run a schedule's times of the past", status: http.StatusAccepted,
	}, backfillSchedule)
	for verb, command := range map[string]client.Verb{"pause": client.Suspend, "resume": client.Resume} {
		add(s, route{
			at: "POST /v1/schedules/{name}/" + verb, id: verb + "Schedule", role: operate, summary: "Queue a command to " + verb + " a schedule",
			status: http.StatusAccepted, others: carriedOut,
		}, func(ctx context.Context, c *client.Client, in *struct {
			Scheduled
			Waiting
			Once
			Reason string `query:"reason"`
		},
		) (*verdict[perdure.Command], error) {
			cmd, err := in.apply(ctx, c, client.Action{Verb: command, Reason: in.Reason, IdempotencyKey: in.IdempotencyKey})
			if err != nil {
				return nil, err
			}
			return waitFor(ctx, c, cmd, in.wait)
		})
	}
}

func setSchedule(ctx context.Context, c *client.Client, in *struct {
	Scheduled
	Body scheduleBody
},
) (*reply[client.ScheduleStatus], error) {
	b := in.Body
	flow, err := perdure.ParseServiceName(b.Flow)
	if err != nil {
		return nil, err
	}
	return answer(c.SetSchedule(ctx, client.Schedule{
		Name: in.Name, Cron: b.Cron, Zone: b.Zone, Flow: flow, Input: b.Input, Properties: b.Properties, Overlap: b.Overlap, Missed: b.Missed,
	}))
}

type backfillBody struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to" doc:"Both ends are included."`
}

func backfillSchedule(ctx context.Context, c *client.Client, in *struct {
	Scheduled
	Once
	Body backfillBody
},
) (*reply[client.Backfill], error) {
	return answer(c.BackfillSchedule(in.onto(ctx), in.Name, in.Body.From, in.Body.To))
}
