package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/text/selector"
	"github.com/perdure-dev/perdure/internal/wire"
)

func (s *server) actions() {
	add(s, route{at: "POST /v1/actions", id: "applyAction", role: operate, summary: "Act on a list of instances, or on all that match a filter"}, s.apply)
	s.longActions()
	add(s, route{
		at: "POST /v1/jobs", id: "detachAction", role: operate, maxBody: gate.StateBody, status: http.StatusAccepted,
		summary: "Leave an action to the workers, as an instance that survives crashes and takes commands",
	}, func(ctx context.Context, c *client.Client, in *struct {
		Once
		Body ActionBody
	},
	) (*reply[client.Job], error) {
		selection, err := in.Body.selection()
		if err != nil {
			return nil, err
		}
		return answer(c.Detach(ctx, in.Body.action(in.Once), selection, client.DetachOptions{Rate: in.Body.Rate}))
	})
	add(s, route{at: "GET /v1/jobs", id: "listJobs", role: read, summary: "List jobs, the newest first"}, listJobs)
	add(s, route{at: "GET /v1/jobs/{id}", id: "showJob", role: read, summary: "Show how far a job has come"},
		func(ctx context.Context, c *client.Client, in *struct{ One }) (*reply[client.Job], error) {
			return answer(c.Job(ctx, in.target.ID))
		})
}

func listJobs(ctx context.Context, c *client.Client, in *struct {
	Status perdure.Status `query:"status" enum:"running,suspended,completed"`
	After  string         `query:"after" doc:"The next of the page before."`
	Limit  int            `query:"limit" minimum:"1" maximum:"5000" default:"50"`
},
) (*reply[perdure.Page[client.Job]], error) {
	return paged(c.JobsPage(ctx, in.Status, client.Paging{After: in.After, Limit: in.Limit}))
}

// ActionBody is an action, and what it is to act on.
type ActionBody struct {
	Type     client.Verb  `json:"type" minLength:"1" doc:"A command, as for one instance, or fork, delete, retry, withdraw or dismiss."`
	Reason   string       `json:"reason,omitempty"`
	Argument perdure.JSON `json:"argument,omitempty" doc:"As for one command."`
	Round    string       `json:"round,omitempty" doc:"As for one command."`
	Expect   perdure.JSON `json:"expect,omitempty" doc:"As for one command."`
	Commands []perdure.ID `json:"commands,omitempty" doc:"For retry, withdraw and dismiss: acts only on the commands with these ids."`
	At       timeAhead    `json:"at,omitzero" doc:"As for one command. A job begins then."`

	Refs   []string           `json:"refs,omitempty" doc:"Ids or refs. Give these, a filter, or all."`
	Filter *selector.Selector `json:"filter,omitempty" doc:"For retry and dismiss it selects in the error log, and for withdraw in the queue."`
	All    bool               `json:"all,omitempty"`
	AsOf   time.Time          `json:"as_of,omitzero" doc:"From a preview: leaves out whatever has come since."`

	Children bool    `json:"children,omitempty" doc:"Also acts on all that they started."`
	Rate     float64 `json:"rate,omitempty" minimum:"0" doc:"The most instances to act on in a second."`
}

type applyBody struct {
	ActionBody
	DryRun bool `json:"dry_run,omitempty"`
}

type applied struct {
	client.Summary
	Outcomes []wire.Outcome `json:"outcomes,omitempty" doc:"For refs, without children: one for each."`
}

func (b ActionBody) action(once Once) client.Action {
	return client.Action{Verb: b.Type, Argument: expecting(b.Expect, b.Argument), Commands: b.Commands, At: b.At.time, Reason: b.Reason, IdempotencyKey: once.IdempotencyKey}.InRound(b.Round)
}

func (b ActionBody) selection() (client.Selection, error) {
	s, err := b.named()
	if b.Children {
		s = s.WithChildren()
	}
	return s.AsOf(b.AsOf), err
}

func (b ActionBody) named() (client.Selection, error) {
	filtered := b.Filter != nil && len(b.Filter.Values()) > 0
	switch {
	case b.All && !filtered && b.Refs == nil:
		return client.Matching(perdure.Filter{}), nil
	case filtered && !b.All && b.Refs == nil:
		f, err := b.Filter.Filter()
		return client.Matching(f), err
	case b.Refs == nil || b.All || b.Filter != nil:
		return client.Selection{}, perdure.Errorf(perdure.ErrInvalid, `give exactly one of refs, a filter that is not empty, and "all": true`)
	}
	targets := make([]client.Target, len(b.Refs))
	for i, ref := range b.Refs {
		var err error
		targets[i], err = client.ParseTarget(ref)
		if err != nil {
			return client.Selection{}, fmt.Errorf("refs[%d]: %w", i, err)
		}
	}
	return client.Targets(func(yield func(client.Target, error) bool) {
		for _, t := range targets {
			if !yield(t, nil) {
				return
			}
		}
	}), nil
}

func (s *server) apply(ctx context.Context, c *client.Client, in *struct {
	Waiting
	Once
	Body applyBody
},
) (*reply[applied], error) {
	selection, err := in.Body.selection()
	if err != nil {
		return nil, err
	}
	var outcomes []wire.Outcome
	options := client.ApplyOptions{DryRun: in.Body.DryRun, Rate: in.Body.Rate, Wait: in.wait > 0, Timeout: in.wait}
	if in.Body.Refs != nil && !in.Body.Children {
		options.Each = func(o client.Outcome) {
			o.Command = perdure.Command{} // each would repeat the argument
			outcomes = append(outcomes, wire.OutcomeOf(o))
		}
	}
	var summary client.Summary
	err = s.gate.WhileAllowed(ctx, func(ctx context.Context) (err error) {
		summary, err = c.Apply(ctx, in.Body.action(in.Once), selection, options)
		return err
	})
	if err != nil && summary.Accepted > 0 && !summary.DryRun {
		problem := s.gate.Problem(ctx, err)
		problem.Detail += fmt.Sprintf("; %d had been accepted by then, and those stand", summary.Accepted)
		return nil, problem
	}
	return answer(applied{summary, outcomes}, err)
}
