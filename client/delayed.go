package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/store"
)

// delayed is a command that was given a time, with the instance in which it waits or waited.
type delayed struct {
	commands.Delayed
	record store.Record
	// sealed says that the state is encrypted with a key that this process lacks, so that only an outline is known.
	sealed bool
}

func delayedIn(r store.Record) (delayed, error) {
	d := delayed{record: r}
	state, err := payload.State(r)
	switch {
	case errors.Is(err, perdure.ErrNoKey):
		d.Delayed, err = commands.Outline(r.Instance)
		d.sealed = true
	case err == nil:
		err = json.Unmarshal(state, &d.Delayed)
	}
	return d, err
}

func (c *Client) readDelayed(ctx context.Context, command perdure.ID) (delayed, error) {
	loaded, err := c.store().Load(ctx, store.Load{ID: commands.RefOf(command).ID()})
	if err != nil {
		return delayed{}, err
	}
	return delayedIn(loaded.Record)
}

// command is for one that has not been queued.
func (d delayed) command() perdure.Command {
	r := d.record
	cmd := d.Command(r.CreatedAt)
	cmd.LastCode, cmd.LastMessage = r.ErrorCode, r.Reason
	switch {
	case r.Condition == perdure.Failed:
		cmd.State, cmd.Until, cmd.EndedAt = perdure.CommandFailed, time.Time{}, r.UpdatedAt
	case r.Status == perdure.Completed:
		cmd.State, cmd.Until, cmd.EndedAt, cmd.LastCode = perdure.CommandDropped, time.Time{}, r.UpdatedAt, string(perdure.EventWithdrawn)
	}
	return cmd
}

// ending gives the outcome of one that ended without being queued.
func (d delayed) ending(cmd perdure.Command) (Result, error) {
	r := d.record
	entry := perdure.HistoryEntry{At: r.UpdatedAt, Event: perdure.EventWithdrawn, Actor: d.Actor, Detail: r.Reason}
	if r.Condition == perdure.Failed {
		entry.Event = "refused"
	}
	return Dropped, &EndError{Command: cmd, Entry: entry, Code: cmp.Or(r.ErrorCode, string(entry.Event))}
}

// Delayed gives the commands that wait for their time, of the instances that match, the latest to be asked for first.
func (c *Client) Delayed(ctx context.Context, f perdure.Filter) iter.Seq2[perdure.Command, error] {
	return walk(ctx, c.delayed, store.Query{Filter: f})
}

// DelayedPage gives one page of [Client.Delayed]. It may have fewer items than were asked for, and still a Next.
func (c *Client) DelayedPage(ctx context.Context, f perdure.Filter, p Paging) (perdure.Page[perdure.Command], error) {
	return pageOf(ctx, c.delayed, f, p)
}

func (c *Client) delayed(ctx context.Context, q store.Query) (page perdure.Page[perdure.Command], _ error) {
	f := q.Filter
	if err := f.Check(); err != nil {
		return page, err
	}
	q.Filter, q.Bodies = perdure.Filter{Site: commands.Service.Site, Service: commands.Service.Service}, true
	if len(f.IDs) == 1 {
		q.Filter = commands.Waiting(f.IDs[0])
	} else if f.Service != "" {
		q.Filter.Properties = map[string]string{commands.ServiceProperty: f.Service}
	}
	q.Filter.Status = perdure.Running
	records, err := c.store().List(ctx, q)
	if err != nil {
		return page, err
	}
	var targets []perdure.ID
	for _, r := range records.Items {
		d, err := delayedIn(r)
		cmd := d.command()
		if errors.Is(err, perdure.ErrNoKey) {
			cmd = sealedCommand(r, err)
		} else if err != nil {
			return page, fmt.Errorf("%s: %w", r.Ref, err)
		}
		if !d.Queued && (len(f.IDs) == 0 || slices.Contains(f.IDs, cmd.InstanceID)) {
			page.Items, targets = append(page.Items, cmd), append(targets, cmd.InstanceID)
		}
	}
	page.Next, f.IDs = records.Next, targets
	if len(targets) == 0 {
		return page, nil
	}
	matches := map[perdure.ID]perdure.Ref{}
	for i, err := range c.List(ctx, f) {
		if err != nil {
			return page, err
		}
		matches[i.ID] = i.Ref
	}
	for n, cmd := range page.Items {
		page.Items[n].Ref = matches[cmd.InstanceID]
	}
	page.Items = slices.DeleteFunc(page.Items, func(cmd perdure.Command) bool { return cmd.Ref == perdure.Ref{} })
	grant.Withhold(c.parts().Grant, &page.Items)
	return page, nil
}

// sealedCommand gives what the properties tell of a delayed command that is encrypted, so that it hides no other from a client with no key.
func sealedCommand(r store.Record, why error) perdure.Command {
	cmd := perdure.Command{Type: "(encrypted)", State: perdure.CommandDelayed, EnqueuedAt: r.CreatedAt, LastCode: perdure.ErrNoKey.Code, LastMessage: why.Error()}
	// These were written with the state, and zero will do for one that is not there.
	cmd.ID, _ = perdure.ParseID(r.Key)
	cmd.InstanceID, _ = perdure.ParseID(r.Properties[commands.InstanceProperty])
	cmd.At, _ = time.Parse(time.RFC3339Nano, r.Properties[commands.AtProperty])
	cmd.Until = cmd.At
	return cmd
}

// withdrawalPatience is how long a withdrawal waits for a worker that is looking at the command.
const withdrawalPatience = 5 * time.Second

// WithdrawCommand withdraws the command with this id, whether it waits for its time or is in the queue, and gives it as it was.
// The instance is as for [Client.Command]. The error is [perdure.ErrNotFound], or [perdure.ErrConflict] if it is too late.
func (c *Client) WithdrawCommand(ctx context.Context, id, instance perdure.ID) (perdure.Command, error) {
	for deadline := time.Now().Add(withdrawalPatience); ; {
		cmd, err := c.Command(ctx, id, instance)
		switch {
		case err != nil:
			return cmd, err
		case !cmd.EndedAt.IsZero():
			return perdure.Command{}, perdure.Errorf(perdure.ErrConflict, "the %s command of %s has ended already (%s)", cmd.Type, cmd.Ref, cmd.State)
		case cmd.State != perdure.CommandDelayed:
			return c.applyAction(ctx, Action{Verb: Withdraw, Commands: []perdure.ID{id}}, cmd.InstanceID)
		}
		_, err = ambient.Intercept(ctx, c.parts().Interceptors, Action{Verb: Withdraw}.work(), func(ctx context.Context) (struct{}, error) {
			return struct{}{}, c.withdrawDelayed(ctx, id)
		})
		if !errors.Is(err, perdure.ErrConflict) || time.Now().After(deadline) {
			return cmd, err
		}
		if err := pace.Pause(ctx, 20*time.Millisecond); err != nil {
			return cmd, err
		}
	}
}

// withdrawDelayed ends the instance in which a command waits. The revision fences that against the commit which queues the command.
func (c *Client) withdrawDelayed(ctx context.Context, id perdure.ID) error {
	d, err := c.readDelayed(ctx, id)
	if err != nil {
		return err
	}
	if d.sealed {
		fates, err := c.store().Fates(ctx, []perdure.Command{d.command()})
		if err != nil {
			return err
		}
		d.Queued = fates[0].Queued || fates[0].Entry != nil
	}
	if d.Queued {
		return perdure.Errorf(perdure.ErrConflict, "the time of the command %s has just come; withdraw it again", id)
	}
	d.Argument = nil
	state, err := json.Marshal(d.Delayed)
	if err != nil {
		return err
	}
	actor, body := c.parts().Actor, new(payload.Input(d.record.Ref, state))
	if d.sealed {
		body = nil
	}
	ctx = c.parts().Audited(ctx, perdure.AuditEntry{
		Action: string(Withdraw), Ref: d.To.String(), Site: d.To.Site, Service: d.To.Service, CommandID: d.ID,
		Detail: fmt.Sprintf("the %s of %s, before its time", d.Type, d.Actor),
	})
	result, err := c.store().Save(ctx, store.Save{
		ID: d.record.ID, Revision: d.record.Revision, Actor: actor, Body: body,
		Standing: &store.Standing{Condition: perdure.Cancelled, Reason: fmt.Sprintf("%s withdrawn by %s", d.Type, actor)},
	})
	c.parts().Publisher.Announce(result.Effects)
	return err
}
