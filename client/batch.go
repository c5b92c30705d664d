package client

import (
	"cmp"
	"context"
	"errors"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/store"
)

// act applies a checked action to one batch. It gives an outcome, in order, for
// each target that a rule accepted or refused. The error is the first that is no rule's.
func (c *Client) act(ctx context.Context, a Action, targets []Target, dryRun bool) ([]Outcome, error) {
	if c.parts().Grant.Narrow() {
		return c.actWithin(ctx, a, targets, dryRun)
	}
	b := batch{c: c, dryRun: dryRun, outcomes: make([]Outcome, len(targets)), ids: make([]perdure.ID, len(targets))}
	for i, t := range targets {
		b.outcomes[i].Target, b.ids[i] = t, t.ID
	}
	ctx = c.auditing(ctx, a)
	var err error
	switch a.Verb {
	case Delete:
		err = b.delete(ctx)
	case Withdraw:
		err = b.withdraw(ctx, a)
	case Dismiss:
		err = b.dismiss(ctx, a)
	case Fork:
		err = b.fork(ctx, a)
	default:
		err = b.enqueue(ctx, a)
	}
	if err != nil {
		return nil, err
	}

	judged := b.outcomes[:0]
	for _, o := range b.outcomes {
		switch {
		case o.Err == nil && (dryRun || a.Verb.Queues()):
			o.Result = Accepted
		case o.Err == nil:
			o.Result = Done
		case errors.Is(o.Err, perdure.ErrConflict), errors.Is(o.Err, perdure.ErrNotFound):
			o.Result, o.Command = Refused, perdure.Command{}
		default:
			err = cmp.Or(err, o.Err)
			continue
		}
		judged = append(judged, o)
	}
	return judged, err
}

// batch is the work of one act. Its methods fill in the outcomes, all but Result.
type batch struct {
	c        *Client
	dryRun   bool
	ids      []perdure.ID
	outcomes []Outcome
}

func (o *Outcome) set(ref perdure.Ref, cmd perdure.Command, err error) {
	o.Target.Ref = cmp.Or(ref, o.Target.Ref)
	o.Command, o.Err = cmd, o.Target.Explain(err)
}

func (b batch) delete(ctx context.Context) error {
	if b.dryRun {
		records, err := b.c.parts().Records(ctx, b.ids...)
		for i, id := range b.ids {
			if record, ok := records[id]; ok {
				b.outcomes[i].Target.Ref = record.Ref
			} else {
				b.outcomes[i].Err = b.outcomes[i].Target.missing()
			}
		}
		return err
	}
	var effects store.Effects
	for i, deleted := range b.c.store().Delete(ctx, b.ids) {
		b.outcomes[i].set(deleted.Ref, perdure.Command{}, deleted.Err)
		effects.Add(deleted.Effects)
		if p := b.c.parts(); deleted.Err == nil {
			p.Logger.Info("an instance was deleted", "ref", deleted.Ref.String(), "actor", p.Actor)
		}
	}
	b.c.parts().Publisher.Announce(effects)
	return nil
}

func (b batch) withdraw(ctx context.Context, a Action) (err error) {
	var results []store.Enqueued
	switch {
	case b.dryRun:
		results, err = b.withdrawals(ctx, a)
	case len(a.Commands) > 0:
		results, err = b.withdrawNamed(ctx, a)
	default:
		results = b.c.store().Withdraw(ctx, b.ids, b.c.parts().Actor)
	}
	if err != nil {
		return err
	}
	for i, result := range results {
		o := &b.outcomes[i]
		o.set(result.Command.Ref, result.Command, result.Err)
		if errors.Is(o.Err, perdure.ErrNotFound) {
			o.Err = perdure.Errorf(perdure.ErrNotFound, "%s has no command in the queue; its history tells how the last one ended", o.Target)
		}
	}
	return nil
}

func (b batch) enqueue(ctx context.Context, a Action) error {
	requests, askers, err := b.requests(ctx, a)
	if err != nil || len(requests) == 0 {
		return err
	}
	var results []store.Enqueued
	switch {
	case !a.At.IsZero():
		results, err = b.c.delay(ctx, requests, a.At, b.c.store(), b.dryRun)
	case b.dryRun:
		results, err = b.foresee(ctx, requests)
	default:
		results = b.c.parts().Publisher.EnqueueMany(ctx, requests)
	}
	if err != nil {
		return err
	}
	for i, result := range results {
		askers[i].set(result.Command.Ref, result.Command, result.Err)
	}
	if b.dryRun && a.At.IsZero() {
		return b.rehearse(ctx, requests, askers)
	}
	return nil
}

// requests gives the commands to ask for, each with the outcome that it belongs to.
func (b batch) requests(ctx context.Context, a Action) (requests []store.Request, askers []*Outcome, err error) {
	asked := b.c.request(ctx, a, perdure.ID{})
	if a.Verb == Retry {
		askers, err = b.logged(ctx, a, func(o *Outcome, entry perdure.DeadLetter) {
			asked.InstanceID = o.Target.ID
			requests = append(requests, b.c.parts().AsRetry(asked, entry, b.dryRun))
		})
		return requests, askers, err
	}
	for i, id := range b.ids {
		asked.InstanceID = id
		requests, askers = append(requests, asked), append(askers, &b.outcomes[i])
	}
	return requests, askers, nil
}

// logged passes to take each entry of the error log that the action is for, and gives their outcomes. It refuses the rest.
func (b batch) logged(ctx context.Context, a Action, take func(*Outcome, perdure.DeadLetter)) (taken []*Outcome, _ error) {
	entries, err := b.c.parts().WholeDeadLetters(ctx, b.ids...)
	if err != nil {
		return nil, err
	}
	for i, id := range b.ids {
		o := &b.outcomes[i]
		e, ok := entries[id]
		o.Err = a.spares(e.CommandID, e.Ref, e.CommandType, e.Actor)
		if !ok {
			o.Err = perdure.Errorf(perdure.ErrNotFound, "%s has no entry in the error log, so there is nothing to %s", o.Target, a.Verb)
		}
		if o.Err == nil {
			take(o, e)
			taken = append(taken, o)
		}
	}
	return taken, nil
}

// foresee gives what Enqueue would, but with commands that have no id.
func (b batch) foresee(ctx context.Context, requests []store.Request) ([]store.Enqueued, error) {
	records, err := b.c.parts().Records(ctx, b.ids...)
	if err != nil {
		return nil, err
	}
	queue, err := b.c.parts().Commands(ctx, b.ids...)
	if err != nil {
		return nil, err
	}
	admits, err := b.c.admission(ctx, requests)
	if err != nil {
		return nil, err
	}
	results := make([]store.Enqueued, len(requests))
	for i, r := range requests {
		record, exists := records[r.InstanceID]
		if !exists {
			results[i].Err = perdure.ErrNotFound
			continue
		}
		results[i].Command = perdure.Command{InstanceID: r.InstanceID, Ref: record.Ref, Type: r.Type, Reason: r.Reason, Actor: r.Actor}
		results[i].Err = admits(record.Instance, r.Type)
		if present, ok := queue[r.InstanceID]; ok && results[i].Err == nil && !commands.Overwrites(r.Type, present) {
			results[i].Err = &perdure.BusyError{Command: present}
		}
	}
	return results, nil
}
