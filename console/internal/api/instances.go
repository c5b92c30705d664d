package api

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/console/internal/insight"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/store"
)

const (
	read    = client.RoleRead
	operate = client.RoleOperate
	admin   = client.RoleAdmin
)

func (s *server) instances() {
	add(s, route{at: "GET /v1/instances", id: "listInstances", role: read, summary: "List instances, the newest first"},
		listing((*client.Client).ListPage))
	add(s, route{at: "GET /v1/instances/count", id: "countInstances", role: read, summary: "Count instances"},
		counting(store.OfInstances))
	add(s, route{
		at: "POST /v1/instances", id: "startInstance", role: operate, summary: "Start a flow, or register an instance of an external service",
		status: http.StatusCreated, maxBody: gate.StateBody,
	}, start)
	add(s, route{at: "GET /v1/instances/{id}", id: "showInstance", role: read, summary: "Show an instance, its state and why it is not moving"},
		func(ctx context.Context, c *client.Client, in *struct{ One }) (*reply[client.Details], error) {
			details, err := c.Show(ctx, in.target.ID)
			return answer(details, in.target.Explain(err))
		})
	add(s, route{at: "DELETE /v1/instances/{id}", id: "deleteInstance", role: operate, summary: "Delete an instance now, whatever lock it has"},
		func(ctx context.Context, c *client.Client, in *struct {
			One
			Once
			Reason string `query:"reason" doc:"For the audit log."`
		},
		) (*struct{}, error) {
			_, err := applyToOne(ctx, c, in.target, client.Action{Verb: client.Delete, Reason: in.Reason, IdempotencyKey: in.IdempotencyKey})
			return nil, in.target.Explain(err)
		})
	add(s, route{at: "GET /v1/instances/{id}/history", id: "getHistory", role: read, summary: "Give an instance's history, the oldest first"},
		func(ctx context.Context, c *client.Client, in *struct{ One }) (*reply[perdure.Page[perdure.HistoryEntry]], error) {
			entries, err := c.History(ctx, in.target.ID)
			return whole(entries, in.target.Explain(err))
		})
	add(s, route{at: "GET /v1/instances/{id}/states", id: "listStates", role: read, summary: "Give an instance's state and its past states, the latest first"},
		func(ctx context.Context, c *client.Client, in *struct {
			One
			After string `query:"after" doc:"The next of the page before."`
			Limit int    `query:"limit" minimum:"1" maximum:"5000" default:"50"`
		},
		) (*reply[perdure.Page[perdure.PastState]], error) {
			page, err := c.StatesPage(ctx, in.target.ID, client.Paging{After: in.After, Limit: in.Limit})
			return paged(page, in.target.Explain(err))
		})
	add(s, route{at: "GET /v1/instances/{id}/diagram", id: "getDiagram", role: read, summary: "Give the steps of a flow, and how each stands"},
		func(ctx context.Context, c *client.Client, in *struct{ One }) (*reply[perdure.Page[interp.Outline]], error) {
			flow, err := insight.ReadFlow(ctx, c, in.target.ID)
			return whole(flow.Diagram, in.target.Explain(err))
		})
	add(s, route{
		at: "GET /v1/instances/{id}/result", id: "awaitResult", role: read, summary: "Await an instance's end, and give its result",
		status: http.StatusOK, others: map[int]string{http.StatusAccepted: "It has not completed yet"},
	}, awaitResult)
	s.feed()
}

// rememberStart is how long the Idempotency-Key of a start counts.
const rememberStart = 7 * 24 * time.Hour

type startBody struct {
	Ref        string            `json:"ref" doc:"[site:]service/key, or [site:]service for a generated key."`
	Input      perdure.JSON      `json:"input,omitempty" doc:"A flow's input, or the first state of any other instance."`
	Properties map[string]string `json:"properties,omitempty"`
	At         string            `json:"at,omitempty" doc:"Delays a flow's first step until a time, or by a duration."`
	Tenant     string            `json:"tenant,omitempty" doc:"Whose flow it is. Tenants take turns when work has to wait."`
	Priority   int               `json:"priority,omitempty" minimum:"-100" maximum:"100" doc:"Puts a flow ahead of its tenant's others, by so many minutes of waiting."`
	Kind       perdure.Kind      `json:"kind,omitempty" enum:"external,service,flow" doc:"Counts only while no worker has registered the service."`
	Reuse      perdure.Reuse     `json:"reuse,omitempty" enum:"never,completed,failed,terminate" doc:"When to take a key that exists. The earlier run moves to a key of its own."`
}

func (b startBody) start() (s client.Start, err error) {
	s = client.Start{Input: b.Input, Properties: b.Properties, Kind: b.Kind, Reuse: b.Reuse, Tenant: b.Tenant, Priority: b.Priority}
	if b.At != "" {
		s.At, err = moment.Parse(b.At, moment.Ahead)
		if err != nil {
			return s, perdure.Errorf(perdure.ErrInvalid, "at: %w", err)
		}
	}
	if strings.Contains(b.Ref, "/") {
		s.Ref, err = perdure.ParseRef(b.Ref)
		return s, err
	}
	name, err := perdure.ParseServiceName(b.Ref)
	s.Ref = name.Ref("")
	return s, err
}

func start(ctx context.Context, c *client.Client, in *struct {
	Waiting
	Once
	Body startBody
},
) (*reply[client.Ended], error) {
	request, err := in.Body.start()
	if err != nil {
		return nil, err
	}
	request.ID, request.Remember = in.IdempotencyKey, rememberStart
	instance, err := c.Start(ctx, request)
	if errors.Is(err, perdure.ErrDuplicate) {
		// One that was deleted on completion cannot be shown, and stays a duplicate.
		if first, getting := c.Get(ctx, request.Ref.ID()); !errors.Is(getting, perdure.ErrNotFound) {
			instance, err = first, getting
		}
	}
	if err == nil && in.wait > 0 {
		// It has started, and the answer must say so whatever becomes of the wait.
		if ended, err := awaitFor(ctx, c, instance.ID, in.wait); err == nil {
			return answer(ended, nil)
		}
	}
	return answer(client.Ended{Instance: instance}, err)
}

func awaitResult(ctx context.Context, c *client.Client, in *struct {
	One
	Waiting
	Step            string `query:"step" doc:"Waits only until the flow has passed this step. It is 409 if the flow is suspended or ends before that."`
	UnlessSuspended bool   `query:"unless_suspended" doc:"Answers 409 if the instance is suspended."`
},
) (*verdict[client.Ended], error) {
	if in.Step != "" || in.UnlessSuspended {
		return awaitProgress(ctx, c, in.target, in.Step, in.wait)
	}
	ended, err := awaitFor(ctx, c, in.target.ID, in.wait)
	if ended.Status != perdure.Completed {
		return &verdict[client.Ended]{http.StatusAccepted, ended}, in.target.Explain(err)
	}
	return &verdict[client.Ended]{http.StatusOK, ended}, err
}

// shortestLook is the least wait in which the store can be read at all.
const shortestLook = time.Second

// awaitProgress is awaitResult for a wait that a suspension ends. It is for a step if one is named.
func awaitProgress(ctx context.Context, c *client.Client, target client.Target, step string, wait time.Duration) (*verdict[client.Ended], error) {
	waiting, cancel := pace.UntilDrain(ctx, max(wait, shortestLook))
	defer cancel()
	var ended client.Ended
	var err error
	if step != "" {
		ended.Instance, err = c.AwaitStep(waiting, target.ID, step)
	} else {
		ended, err = c.AwaitUnlessSuspended(waiting, target.ID)
	}
	if err == nil || !errors.Is(err, waiting.Err()) {
		return &verdict[client.Ended]{http.StatusOK, ended}, target.Explain(err)
	}
	instance, err := c.Get(ctx, target.ID)
	return &verdict[client.Ended]{http.StatusAccepted, client.Ended{Instance: instance}}, target.Explain(err)
}

// awaitFor gives the instance as it ended or, if the wait ends first, as it stands.
func awaitFor(ctx context.Context, c *client.Client, id perdure.ID, wait time.Duration) (client.Ended, error) {
	if wait > 0 {
		waiting, cancel := pace.UntilDrain(ctx, wait)
		defer cancel()
		if ended, err := c.Await(waiting, id); err == nil || waiting.Err() == nil {
			return ended, err
		}
	}
	instance, err := c.Get(ctx, id)
	if err == nil && instance.Status == perdure.Completed {
		return c.Await(ctx, id)
	}
	return client.Ended{Instance: instance}, err
}
