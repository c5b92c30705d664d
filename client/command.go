package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/store"
)

// Verb is what an [Action] does: one of those below, or any [perdure.CommandType], such as
// the name of a command that an external service declares.
type Verb string

// The verbs that queue a command of the same name.
const (
	Suspend   = Verb(perdure.Suspend)
	Resume    = Verb(perdure.Resume)
	Cancel    = Verb(perdure.Cancel)
	Terminate = Verb(perdure.Terminate)
)

// The other verbs. Each is described by the method of its name.
const (
	Delete   Verb = "delete"
	Retry    Verb = "retry"
	Withdraw Verb = "withdraw"
)

// Queues reports whether v leaves a command in the queue, and is not done at once.
func (v Verb) Queues() bool { return v != Delete && v != Withdraw && v != Dismiss && v != Fork }

// Action is something to do to an instance.
type Action struct {
	Verb Verb `json:"verb"`
	// Argument is that of a repair, or of a command of the user's own: see [perdure.Command].
	Argument perdure.JSON `json:"argument,omitempty"`
	// Reason goes with the command to the endpoint and into the history.
	// That of a Retry is a note for the history alone: the command keeps the reason that it had.
	Reason string `json:"reason,omitempty"`
	// Commands limits a Retry, a Withdraw or a Dismiss to the commands with these ids. An instance that
	// has another by now is refused with [perdure.ErrConflict]. A job takes none.
	Commands []perdure.ID `json:"commands,omitempty"`
	// At delays a command until then. Meanwhile it is not in the queue and blocks nothing:
	// see [Client.Delayed]. A job with a time begins then.
	At time.Time `json:"at,omitzero"`

	// IdempotencyKey makes the request safe to repeat: for seven days, a repeat does nothing
	// again and gets the first one's answer. A different request with it is [perdure.ErrInvalid].
	//
	// In a request on one instance the key belongs to that instance, and a refusal does not use
	// it up. In an action on many or a job it belongs to the installation, and a repeat finishes
	// what the first one left undone. A dry run ignores it.
	IdempotencyKey string `json:"-"`
}

// Check reports whether the action is well formed and within the limits.
func (a Action) Check() error {
	command := perdure.CommandType(a.Verb)
	switch {
	case a.Verb.Queues() && a.Verb != Retry && command.Done() == "" && !command.Custom():
		return perdure.Instance{}.Allows(command)
	case len(a.Argument) > 0 && a.Verb != Fork && !command.Repairs() && !command.Custom():
		return perdure.Errorf(perdure.ErrInvalid, "%s takes no argument", a.Verb)
	}
	if err := checkJSON("argument", a.Argument); err != nil {
		return err
	}
	if err := cmp.Or(a.checkRepair(), a.checkCommands(), a.checkTime()); err != nil {
		return err
	}
	if err := perdure.CheckText("idempotency key", a.IdempotencyKey, perdure.MaxKey); err != nil {
		return err
	}
	return perdure.CheckText("reason", a.Reason, perdure.MaxReason)
}

func (a Action) work() perdure.Work {
	return perdure.Work{Kind: perdure.WorkCommand, Name: string(a.Verb)}
}

func (a Action) checkQueued() error {
	if !a.Verb.Queues() || a.Verb == Retry {
		return perdure.Errorf(perdure.ErrInvalid, "%s is not a command to queue; use the client's method of that name", a.Verb)
	}
	return a.Check()
}

func (c *Client) request(ctx context.Context, a Action, id perdure.ID) store.Request {
	r := c.parts().Request(ctx, string(a.Verb), a.Argument, a.Reason)
	r.InstanceID = id
	return r
}

// Submit queues a command. When it returns the command is durable: it will be
// carried out or land in the error log, unless a later one overwrites it first.
// [Client.Wait] tells which. The error is [perdure.ErrNotFound], a
// [*perdure.BusyError], or that of [perdure.Instance.Allows].
func (c *Client) Submit(ctx context.Context, id perdure.ID, a Action) (perdure.Command, error) {
	if err := cmp.Or(a.checkQueued(), c.checkGrant(a)); err != nil {
		return perdure.Command{}, err
	}
	ctx, span := tracing.Start(ctx, tracing.Producer, "submit", string(a.Verb), perdure.Ref{})
	command, err := ambient.Intercept(ctx, c.parts().Interceptors, a.work(), func(ctx context.Context) (perdure.Command, error) {
		return c.submitOnce(ctx, id, a, c.enqueuer(a, c.parts().Publisher.Enqueue, c.store()))
	})
	if errors.Is(err, perdure.ErrNotFound) { // a misspelt command is the first thing to tell of
		err = cmp.Or(c.checkDeclared(ctx, a), err)
	}
	span.SetRef(command.Ref)
	span.End(err)
	return command, err
}

// Suspend submits a command that stops the instance until it is resumed.
func (c *Client) Suspend(ctx context.Context, id perdure.ID, reason string) (perdure.Command, error) {
	return c.Submit(ctx, id, Action{Verb: Suspend, Reason: reason})
}

// Resume submits a command that lets a suspended instance run again.
func (c *Client) Resume(ctx context.Context, id perdure.ID, reason string) (perdure.Command, error) {
	return c.Submit(ctx, id, Action{Verb: Resume, Reason: reason})
}

// Cancel submits a command that runs the instance's handlers and compensation, and then completes it.
func (c *Client) Cancel(ctx context.Context, id perdure.ID, reason string) (perdure.Command, error) {
	return c.Submit(ctx, id, Action{Verb: Cancel, Reason: reason})
}

// Terminate submits a command that completes the instance and runs no handler.
func (c *Client) Terminate(ctx context.Context, id perdure.ID, reason string) (perdure.Command, error) {
	return c.Submit(ctx, id, Action{Verb: Terminate, Reason: reason})
}

// Delete removes an instance now, whatever lock it has, with its command, its
// entry in the error log and its history. No endpoint is told. The audit log records it;
// to give a reason, use [Client.Apply].
func (c *Client) Delete(ctx context.Context, id perdure.ID) error {
	_, err := c.applyToOne(ctx, Delete, id)
	return err
}

// Retry queues again the command that the instance has in the error log, with
// a new id and all its attempts. Its FirstID is the id that it had at first. If it has none the error is [perdure.ErrNotFound].
func (c *Client) Retry(ctx context.Context, id perdure.ID) (perdure.Command, error) {
	return c.applyToOne(ctx, Retry, id)
}

// Withdraw takes the instance's command out of the queue, and gives it. The
// error is [perdure.ErrNotFound] if there is none, or a [*perdure.BusyError]
// while a worker is executing it.
func (c *Client) Withdraw(ctx context.Context, id perdure.ID) (perdure.Command, error) {
	return c.applyToOne(ctx, Withdraw, id)
}

func (c *Client) applyToOne(ctx context.Context, v Verb, id perdure.ID) (perdure.Command, error) {
	return c.applyAction(ctx, Action{Verb: v}, id)
}

func (c *Client) applyAction(ctx context.Context, a Action, id perdure.ID) (perdure.Command, error) {
	outcomes, err := ambient.Intercept(ctx, c.parts().Interceptors, a.work(), func(ctx context.Context) ([]Outcome, error) {
		return c.act(ctx, a, []Target{{ID: id}}, false)
	})
	if err != nil {
		return perdure.Command{}, err
	}
	return outcomes[0].Command, outcomes[0].Err
}
