package api

import (
	"context"
	"fmt"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/selector"
)

func (s *server) actions() {
	add(s, route{at: "POST /v1/actions", id: "applyAction", role: operate, summary: "Act on a list of instances, or on all that match a filter"}, s.apply)
}

type actionBody struct {
	Type     client.Verb  `json:"type" enum:"suspend,resume,cancel,terminate,patch,skip,goto,upgrade,delete,retry,withdraw"`
	Reason   string       `json:"reason,omitempty"`
	Argument perdure.JSON `json:"argument,omitempty" doc:"As for one command."`

	Refs   []string           `json:"refs,omitempty" doc:"Ids or refs. Give these, a filter, or all."`
	Filter *selector.Selector `json:"filter,omitempty" doc:"For retry it selects in the error log, and for withdraw in the queue."`
	All    bool               `json:"all,omitempty"`

	DryRun bool `json:"dry_run,omitempty"`
}

func (b actionBody) action() client.Action {
	return client.Action{Verb: b.Type, Argument: b.Argument, Reason: b.Reason}
}

func (b actionBody) selection() (client.Selection, error) {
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
		if targets[i], err = client.ParseTarget(ref); err != nil {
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
	Body actionBody
},
) (*reply[client.Summary], error) {
	selection, err := in.Body.selection()
	if err != nil {
		return nil, err
	}
	summary, err := c.Apply(ctx, in.Body.action(), selection, client.ApplyOptions{DryRun: in.Body.DryRun, Wait: in.wait > 0, Timeout: in.wait})
	if err != nil && summary.Accepted > 0 && !summary.DryRun {
		problem := s.gate.Problem(ctx, err)
		problem.Detail += fmt.Sprintf("; %d had been accepted by then, and those stand", summary.Accepted)
		return nil, problem
	}
	return answer(summary, err)
}
