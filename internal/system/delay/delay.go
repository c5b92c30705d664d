// Package delay is the built-in flow in which a command waits for its time, and which then queues it.
package delay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/internal/system/builtin"
	"github.com/perdure-dev/perdure/store"
)

// The bounds of the pause before another try, which grows with the time that the command is overdue.
const (
	shortestPause = 100 * time.Millisecond
	longestPause  = 30 * time.Second
)

type turn = builtin.Turn[commands.Delayed]

// Spec gives the flow.
func Spec() *model.Spec {
	spec := builtin.DefineWindingDown(commands.Service, take, func(ctx context.Context, t *turn) error { return end(ctx, t, t.Cancelled()) })
	spec.Options[perdure.OptionIdle] = "0s" // a withdrawal needs it unlocked
	return spec
}

func take(ctx context.Context, t *turn) error {
	d, c := &t.State, builtin.Client(ctx)
	switch {
	case d.Queued:
		return end(ctx, t, store.Standing{Condition: perdure.Succeeded})
	case t.Now.Before(d.At):
		return t.Rest(ctx, store.Standing{Condition: perdure.Idle, Waiting: fmt.Sprintf("the time to %s %s", d.Type, d.To), NextTimer: d.At}, model.Save{})
	}
	refusal, err := queue(ctx, c, t)
	switch {
	case err != nil || refusal == nil:
		return err
	case errors.Is(refusal, perdure.ErrBusy):
		pause := min(max(t.Now.Sub(d.At)/4, shortestPause), longestPause)
		return t.Rest(ctx, store.Standing{
			Condition: perdure.Idle, Waiting: "an earlier command of " + d.To.String(), Reason: perdure.CleanText(refusal.Error()), NextTimer: t.Now.Add(pause),
		}, model.Save{})
	}
	ops.Of(c).Logger.Warn("a delayed command was refused when its time came", "ref", d.To.String(), "command", string(d.Type), "command_id", d.ID.String(), "cause", refusal)
	ctx = store.WithAudit(ctx, d.Audit("dropped", fmt.Sprintf("%s refused when its time came: %s", d.Type, perdure.CodeOf(refusal)), perdure.AuditCounts{Dropped: 1}))
	return end(ctx, t, store.Standing{Condition: perdure.Failed, ErrorCode: perdure.CodeOf(refusal), Reason: perdure.CleanText(refusal.Error())})
}

// end keeps no argument, since nothing will read it again.
func end(ctx context.Context, t *turn, standing store.Standing) error {
	t.State.Argument = nil
	return t.Rest(ctx, standing, model.Save{})
}

// queue puts the command in the queue in the commit that saves that it has, so a crash neither loses nor repeats it.
func queue(ctx context.Context, c *client.Client, t *turn) (refusal, err error) {
	d := &t.State
	refusal, err = behind(ctx, c, t)
	if refusal != nil || err != nil {
		return refusal, err
	}
	request := payload.WithArgument(store.Request{ID: d.ID, InstanceID: d.To.ID(), Type: d.Type, Reason: d.Reason, Actor: d.Actor, Trace: d.Trace}, d.Argument)
	var queued store.Enqueued
	before := *d
	err = t.Transact(ctx, func(tx store.Tx) error {
		queued = tx.Enqueue(store.WithAudit(ctx, d.Audit(string(d.Type), "its time has come", perdure.AuditCounts{})), []store.Request{request})[0]
		// Only now is the row locked, so that no later instance can take its place unseen.
		target, err := tx.Load(ctx, store.Load{ID: request.InstanceID, SkipBody: true})
		if errors.Is(err, perdure.ErrNotFound) || err == nil && !target.CreatedAt.Equal(d.Created) {
			queued.Err = perdure.Errorf(perdure.ErrNotFound, "%s was deleted, or its key was used again, before the time of its %s", d.To, d.Type)
		}
		d.Queued, d.Argument = true, nil
		return cmp.Or(queued.Err, err)
	})
	if err == nil {
		ops.Of(c).Publisher.AnnounceCommands(queued.Command)
		return nil, nil
	}
	*d = before
	if errors.Is(queued.Err, perdure.ErrConflict) || errors.Is(queued.Err, perdure.ErrNotFound) || errors.Is(queued.Err, perdure.ErrInvalid) {
		return queued.Err, nil
	}
	return nil, err
}

// behind keeps the commands of one instance in the order of their times, when several are overdue.
// Their keys grow with the time of asking, which settles a tie.
func behind(ctx context.Context, c *client.Client, t *turn) (refusal, err error) {
	mine := t.View.Properties[commands.AtProperty] + t.State.ID.String()
	for other, err := range c.List(ctx, commands.Waiting(t.State.To.ID())) {
		if err != nil {
			return nil, err
		}
		if other.Properties[commands.AtProperty]+other.Key < mine {
			return perdure.Errorf(perdure.ErrBusy, "the command %s has an earlier time, and goes first", other.Key), nil
		}
	}
	return nil, nil
}
