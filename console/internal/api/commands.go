package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
)

var carriedOut = map[int]string{http.StatusOK: "It was carried out within the wait"}

func (s *server) commands() {
	add(s, route{
		at: "POST /v1/instances/{id}/commands", id: "submitCommand", role: operate, summary: "Queue a command",
		status: http.StatusAccepted, others: carriedOut, maxBody: gate.StateBody,
	}, submit)
	add(s, route{at: "DELETE /v1/instances/{id}/commands", id: "withdrawCommand", role: operate, summary: "Take an instance's command out of the queue"},
		func(ctx context.Context, c *client.Client, in *struct {
			One
			Once
			OnlyCommand
		},
		) (*reply[perdure.Command], error) {
			return answer(applyToOne(ctx, c, in.target, client.Action{Verb: client.Withdraw, Commands: in.ids, IdempotencyKey: in.IdempotencyKey}))
		})
	add(s, route{
		at: "POST /v1/instances/{id}/retry", id: "retryCommand", role: operate, summary: "Queue again the command that an instance has in the error log",
		status: http.StatusAccepted, others: carriedOut,
	}, retry)
	add(s, route{at: "POST /v1/instances/{id}/dismiss", id: "dismissError", role: operate, summary: "Take an instance's entry out of the error log, with a record"}, dismiss)
	add(s, route{at: "GET /v1/commands", id: "listCommands", role: read, summary: "List the queue, in order"}, listing((*client.Client).QueuePage))
	add(s, route{at: "GET /v1/commands/count", id: "countCommands", role: read, summary: "Count the queue"}, counting(store.OfCommands))
	add(s, route{at: "GET /v1/errors", id: "listErrors", role: read, summary: "List the error log, the latest first"}, listing((*client.Client).ErrorsPage))
	add(s, route{at: "GET /v1/errors/count", id: "countErrors", role: read, summary: "Count the error log"}, counting(store.OfDeadLetters))
	s.commandsByID()
	s.actions()
}

type commandBody struct {
	Type     perdure.CommandType `json:"type" minLength:"1" doc:"suspend, resume, cancel, terminate, a repair such as patch, or a command that the service declares."`
	Reason   string              `json:"reason,omitempty"`
	Argument perdure.JSON        `json:"argument,omitempty" doc:"For a command of your own, any JSON; for patch, a JSON merge patch; for goto, the step's name; for upgrade, the version; for rewind, an object with number or before, and state_only."`
	Round    string              `json:"round,omitempty" doc:"For patch, skip and goto, the label of the round of a for-each to act in."`
	Expect   perdure.JSON        `json:"expect,omitempty" doc:"For patch, the whole state that it was made for. On any other it fails with state_changed."`
	At       timeAhead           `json:"at,omitzero" doc:"Delays it until a time, or for a duration such as 2h."`
}

// OnlyCommand limits an action to one command.
type OnlyCommand struct {
	Command []string `query:"command,explode" doc:"Acts only on a command with one of these ids. If another has taken its place, the answer is 409."`

	ids []perdure.ID
}

// Resolve implements huma.Resolver.
func (n *OnlyCommand) Resolve(huma.Context) []error {
	for _, text := range n.Command {
		id, err := uuid.Parse(text)
		if err != nil {
			return refuse("query.command", err)
		}
		n.ids = append(n.ids, id)
	}
	return nil
}

// expecting ties a patch to a state, if one is given. Any other command refuses the result as its argument.
func expecting(state, argument perdure.JSON) perdure.JSON {
	if len(state) == 0 {
		return argument
	}
	return client.PatchStateFrom(state, argument).Argument
}

func submit(ctx context.Context, c *client.Client, in *struct {
	One
	Waiting
	Once
	Body commandBody
},
) (*verdict[perdure.Command], error) {
	cmd, err := c.Submit(ctx, in.target.ID, client.Action{
		Verb: client.Verb(in.Body.Type), Argument: expecting(in.Body.Expect, in.Body.Argument),
		Reason: in.Body.Reason, At: in.Body.At.time, IdempotencyKey: in.IdempotencyKey,
	}.InRound(in.Body.Round))
	if err != nil {
		return nil, in.target.Explain(err)
	}
	return waitFor(ctx, c, cmd, in.wait)
}

func retry(ctx context.Context, c *client.Client, in *struct {
	One
	Waiting
	Once
	OnlyCommand
	Body *noteBody
},
) (*verdict[perdure.Command], error) {
	cmd, err := applyToOne(ctx, c, in.target, client.Action{
		Verb: client.Retry, Commands: in.ids, Reason: cmp.Or(in.Body, &noteBody{}).Reason, IdempotencyKey: in.IdempotencyKey,
	})
	if err != nil {
		return nil, err
	}
	return waitFor(ctx, c, cmd, in.wait)
}

type noteBody struct {
	Reason string `json:"reason,omitempty" doc:"For the history."`
}

func dismiss(ctx context.Context, c *client.Client, in *struct {
	One
	Once
	OnlyCommand
	Body *noteBody
},
) (*struct{}, error) {
	reason := cmp.Or(in.Body, &noteBody{}).Reason
	_, err := applyToOne(ctx, c, in.target, client.Action{Verb: client.Dismiss, Commands: in.ids, Reason: reason, IdempotencyKey: in.IdempotencyKey})
	return nil, err
}

// applyToOne gives the command that an action on one instance queued or withdrew.
func applyToOne(ctx context.Context, c *client.Client, t client.Target, a client.Action) (perdure.Command, error) {
	var outcome client.Outcome
	one := client.Targets(func(yield func(client.Target, error) bool) { yield(t, nil) })
	_, err := c.Apply(ctx, a, one, client.ApplyOptions{Each: func(o client.Outcome) { outcome = o }})
	return outcome.Command, cmp.Or(err, outcome.Err)
}

// waitFor answers with the command as it was accepted, unless it is known to have gone wrong.
func waitFor(ctx context.Context, c *client.Client, cmd perdure.Command, wait time.Duration) (*verdict[perdure.Command], error) {
	if wait > 0 {
		waiting, cancel := pace.UntilDrain(ctx, wait)
		defer cancel()
		err := c.Wait(waiting, cmd)
		if err == nil && cmd.Type.Custom() {
			cmd, err = withResult(ctx, c, cmd)
		}
		if !errors.Is(err, client.ErrStillQueued) && !errors.Is(err, perdure.ErrUnavailable) {
			return &verdict[perdure.Command]{http.StatusOK, cmd}, err
		}
	}
	return &verdict[perdure.Command]{http.StatusAccepted, cmd}, nil
}
