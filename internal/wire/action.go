package wire

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
)

// Preview is what a person needs to confirm an action.
type Preview struct {
	Count  int64     `json:"count"`
	Noun   string    `json:"noun" doc:"What each of them is: an instance, a command, a job and so on."`
	Spared int64     `json:"spared" doc:"Those in the site system that match, and are left alone."`
	AsOf   time.Time `json:"as_of,omitzero" doc:"Give it to the action, which then touches nothing that came since."`
	// Repairs has the type and the count of each sort.
	Repairs []perdure.Group `json:"repairs,omitempty" doc:"The queued repairs that it would overwrite, by type."`
}

// PreviewOf counts what a verb would act on, and gives the selection that was counted.
func PreviewOf(ctx context.Context, c *client.Client, v client.Verb, s client.Selection) (client.Selection, Preview, error) {
	filter, _, children, _ := s.Parts()
	pinned, n, err := c.Pin(ctx, v, s)
	if err != nil {
		return pinned, Preview{}, err
	}
	p := Preview{Count: n, Noun: ObjectOf(v), Spared: pinned.Spared(), AsOf: pinned.Cutoff()}
	if filter != nil && !children && p.Noun == "instance" {
		site, _ := ops.Of(c).SiteOf(ctx, *filter) // failing that, they are instances
		p.Noun = systemsite.Noun(perdure.ServiceName{Site: site, Service: filter.Service})
	}
	if v.Queues() && n > 0 {
		p.Repairs = queuedRepairs(ops.WatchScan(ctx, func(perdure.Scan) {}), c, s)
	}
	return pinned, p, nil
}

// ObjectOf gives what a verb acts on.
func ObjectOf(v client.Verb) string {
	if v == client.Retry || v == client.Dismiss || v == client.Withdraw {
		return "command"
	}
	return "instance"
}

// mostNamed is how many instances one look at the queue names. For more it looks at all of it.
const mostNamed = 5000

func queuedRepairs(ctx context.Context, c *client.Client, s client.Selection) (repairs []perdure.Group) {
	filter, targets, _, _ := s.Parts()
	if filter == nil {
		filter = new(perdure.Filter)
		for t := range targets { // they have been counted, and so have no error
			filter.IDs = append(filter.IDs, t.ID)
			if len(filter.IDs) > mostNamed {
				filter.IDs = nil
				break
			}
		}
	}
	groups, _ := c.QueueBy(ctx, *filter, perdure.ByType, perdure.ByState) // the action will meet the same error
	for _, g := range groups {
		if client.Verb(g.Values[0]).Repairs() && g.Values[1] == string(perdure.CommandQueued) {
			repairs = append(repairs, perdure.Group{Values: g.Values[:1], Count: g.Count})
		}
	}
	return repairs
}

// ActionEnd is how far an action came.
type ActionEnd struct {
	client.Summary
	// Failure is [client.Summary.Err], which a summary loses as JSON.
	Failure *Failure `json:"failure,omitempty" doc:"Set unless it went well on every instance."`
}

// Apply is [client.Client.Apply] with a result that can cross the wire.
func Apply(ctx context.Context, c *client.Client, a client.Action, s client.Selection, o client.ApplyOptions) (ActionEnd, error) {
	summary, err := c.Apply(ctx, a, s, o)
	return ActionEnd{summary, FailureOf(summary.Err())}, err
}

// Outcome is a [client.Outcome].
type Outcome struct {
	InstanceID perdure.ID       `json:"instance_id"`
	Ref        perdure.Ref      `json:"ref,omitzero"`
	Result     client.Result    `json:"result"`
	Code       string           `json:"code,omitempty"`
	Detail     string           `json:"detail,omitempty" doc:"What went wrong, or what a repair changes."`
	Command    *perdure.Command `json:"command,omitempty" doc:"The one that was queued or withdrawn. Only in a stream."`
}

// OutcomeOf gives the outcome to send.
func OutcomeOf(o client.Outcome) Outcome {
	sent := Outcome{InstanceID: o.Target.ID, Ref: o.Target.Ref, Result: o.Result, Code: o.Code(), Detail: o.Detail}
	if o.Err != nil {
		sent.Detail = o.Err.Error()
	}
	if o.Command.Type != "" {
		sent.Command = &o.Command
	}
	return sent
}

// Read is the reverse of [OutcomeOf].
func (o Outcome) Read() client.Outcome {
	read := client.Outcome{Target: client.Target{ID: o.InstanceID, Ref: o.Ref}, Result: o.Result, Detail: o.Detail}
	if o.Result != client.Accepted && o.Result != client.Done {
		read.Detail, read.Err = "", &perdure.Error{Code: o.Code, Message: o.Detail}
	}
	if o.Command != nil {
		read.Command = *o.Command
	}
	return read
}

// ActionEvent is one line of an action's stream. The last has End, with a problem if the action stopped early.
type ActionEvent[Problem any] struct {
	Progress *client.Summary `json:"progress,omitempty"`
	Outcome  *Outcome        `json:"outcome,omitempty"`
	End      *ActionEnd      `json:"end,omitempty"`
	Problem  *Problem        `json:"problem,omitempty"`
	// These two are in the stream of a preview, which ends with the second or with a problem.
	Scan    *perdure.Scan `json:"scan,omitempty"`
	Preview *Preview      `json:"preview,omitempty"`
}
