package client

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/store"
)

// maxDelayYears keeps a typing mistake from making a command that never comes.
const maxDelayYears = 10

func (a Action) checkTime() error {
	switch {
	case a.At.IsZero():
	case !a.Verb.Queues() || a.Verb == Retry:
		return perdure.Errorf(perdure.ErrInvalid, "%s is no command, and cannot wait for a time", a.Verb)
	case a.At.Year() < 1970 || a.At.After(time.Now().AddDate(maxDelayYears, 0, 0)):
		return perdure.Errorf(perdure.ErrInvalid, "a command cannot wait until %s; the limit is %d years from now", a.At.Format(time.RFC3339), maxDelayYears)
	}
	return nil
}

type enqueueFunc func(context.Context, store.Request) (perdure.Command, error)

// enqueuer gives now, unless the action has a time: its command is then left to wait, through w.
func (c *Client) enqueuer(a Action, now enqueueFunc, w creator) enqueueFunc {
	if a.At.IsZero() {
		return now
	}
	return func(ctx context.Context, r store.Request) (perdure.Command, error) {
		results, err := c.delay(ctx, []store.Request{r}, a.At, w, false)
		if err != nil {
			return perdure.Command{}, err
		}
		return results[0].Command, results[0].Err
	}
}

// delay is Enqueue for commands that are to wait. It refuses only what time cannot mend: the rest is judged when it has come.
func (c *Client) delay(ctx context.Context, requests []store.Request, at time.Time, w creator, dryRun bool) ([]store.Enqueued, error) {
	ids := make([]perdure.ID, len(requests))
	for i, r := range requests {
		ids[i] = r.InstanceID
	}
	records, err := c.parts().Records(ctx, ids...)
	if err != nil {
		return nil, err
	}
	admits, err := c.admission(ctx, requests)
	if err != nil {
		return nil, err
	}
	results := make([]store.Enqueued, len(requests))
	var writes sync.WaitGroup // so that they share commits
	for i, r := range requests {
		target, exists := records[r.InstanceID]
		if target.Status == perdure.Running {
			target.Status = perdure.Suspended // it may be by then, as a repair needs
		}
		d := commands.Delayed{
			To: target.Ref, Created: target.CreatedAt, At: at.UTC().Truncate(time.Microsecond),
			Type: r.Type, Argument: r.Argument, Reason: r.Reason, Actor: r.Actor, Trace: r.Trace,
		}
		out := &results[i]
		if !exists {
			out.Err = Target{ID: r.InstanceID}.missing()
			continue
		}
		out.Command, out.Err = d.Command(time.Now().UTC()), admits(target.Instance, r.Type)
		if out.Err == nil && !dryRun {
			d.ID = uuid.Must(uuid.NewV7())
			writes.Go(func() { out.Command, out.Err = c.storeDelayed(ctx, d, w) })
		}
	}
	writes.Wait()
	return results, nil
}

// storeDelayed follows [store.Once] as Enqueue does. The receipt comes first and fixes the command's id,
// so a repeat creates what a crash left out, and nothing else.
func (c *Client) storeDelayed(ctx context.Context, d commands.Delayed, w creator) (perdure.Command, error) {
	var repeated error
	if once, ok := store.OnceFrom(ctx); ok {
		first, err := c.enterDelayed(ctx, once, d)
		switch {
		case err != nil:
			return perdure.Command{}, err
		case first.Request != once.Request || first.Command.ID == (perdure.ID{}):
			return perdure.Command{}, perdure.ErrDuplicate
		case first.Command.ID != d.ID:
			d.ID, d.At, repeated = first.Command.ID, first.Command.At, perdure.ErrDuplicate
		}
	}
	asked, _ := store.AuditFrom(ctx)
	d.Bulk, d.Authenticated = asked.PartOf, asked.Authenticated
	n, err := c.builtinInstance(ctx, commands.RefOf(d.ID), d)
	if err != nil {
		return perdure.Command{}, err
	}
	n.Properties = d.Properties() // with a StartAt only a poll would find it, seconds late; its first turn sets a timer
	result, err := w.Create(store.WithAudit(ctx, d.Audit(string(d.Type), asked.Detail, perdure.AuditCounts{Accepted: 1})), n)
	if err != nil && !errors.Is(err, perdure.ErrExists) {
		return perdure.Command{}, err
	}
	c.parts().Publisher.Announce(result.Effects)
	return d.Command(cmp.Or(result.CreatedAt, time.Now().UTC())), repeated
}

// enterDelayed gives the answer that stands in the book, which is d's unless another came first.
func (c *Client) enterDelayed(ctx context.Context, once store.Once, d commands.Delayed) (store.Answer, error) {
	d.Argument = nil
	l := &ledger{c: c, repeats: c.store().(store.Repeats)} // or there would be no Once
	return keepFirstIn(ctx, l, once.Book, d.To.ID().String(), store.Answer{Request: once.Request, Ref: d.To, Command: d.Command(time.Now().UTC())})
}

// settleDelayed parts the outcomes whose command has ended without reaching the queue, and those whose
// command still waits, from the rest. It looks before the queue is read, so one that moves there is not missed.
func (c *Client) settleDelayed(ctx context.Context, outcomes []*Outcome) (over, waiting, rest []*Outcome, _ error) {
	var ids []perdure.ID
	for _, o := range outcomes {
		if !o.Command.At.IsZero() {
			ids = append(ids, commands.RefOf(o.Command.ID).ID())
		}
	}
	if len(ids) == 0 {
		return nil, nil, outcomes, nil
	}
	records, err := c.everywhere().parts().Records(ctx, ids...)
	if err != nil {
		return nil, nil, nil, err
	}
	for _, o := range outcomes {
		r, exists := records[commands.RefOf(o.Command.ID).ID()]
		if exists && r.Status != perdure.Completed {
			waiting = append(waiting, o)
			continue
		}
		d := delayed{Delayed: commands.Delayed{Queued: o.Command.At.IsZero() || r.Condition == perdure.Succeeded}}
		if !d.Queued {
			d, err = c.readDelayed(ctx, o.Command.ID)
		}
		if errors.Is(err, perdure.ErrNotFound) {
			d, err = c.judgeForgotten(ctx, o.Command)
		}
		switch {
		case err != nil:
			return nil, nil, nil, err
		case d.Queued:
			rest = append(rest, o)
		default:
			o.Result, o.Err = d.ending(o.Command)
			over = append(over, o)
		}
	}
	return over, waiting, rest, nil
}

// judgeForgotten tells what became of a delayed command whose own instance has been deleted.
func (c *Client) judgeForgotten(ctx context.Context, cmd perdure.Command) (d delayed, _ error) {
	fates, err := c.store().Fates(ctx, []perdure.Command{cmd})
	if err != nil {
		return d, err
	}
	d.Queued, d.record.Reason = fates[0].Queued || fates[0].Entry != nil, commands.RefOf(cmd.ID).String()+" was deleted"
	return d, nil
}
