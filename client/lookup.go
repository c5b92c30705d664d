package client

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/records/commands"
)

// Command looks a command up by its id, wherever it stands: its State tells. One that has ended has its
// Result, or its cause in LastCode and LastMessage, and no Argument unless it is in the error log.
//
// The instance may be zero for a command of the user's own and for one that was delayed, for 30 days.
// The error is [perdure.ErrNotFound] once the instance is deleted, or its history has pushed the command out.
func (c *Client) Command(ctx context.Context, id, instance perdure.ID) (perdure.Command, error) {
	cmd, err := c.findCommand(ctx, id, instance)
	grant.Withhold(c.parts().Grant, &cmd)
	return cmd, err
}

func (c *Client) findCommand(ctx context.Context, id, instance perdure.ID) (perdure.Command, error) {
	missing := perdure.Errorf(perdure.ErrNotFound, "there is no command %s, or no record of it is left", id)
	// Each read is of a later place on the command's way than the one before, so one that moves meanwhile is not missed.
	waited, err := c.readDelayed(ctx, id)
	switch {
	case err == nil && (instance != (perdure.ID{}) && instance != waited.To.ID() || !c.parts().Grant.Covers(waited.To.ServiceName())):
		return perdure.Command{}, missing
	case err == nil && !waited.Queued:
		return waited.command(), nil
	case err == nil:
		instance = waited.To.ID()
	case !errors.Is(err, perdure.ErrNotFound):
		return perdure.Command{}, err
	case instance == perdure.ID{}:
		instance, err = c.instanceOf(ctx, id)
		if err != nil {
			return perdure.Command{}, err
		}
	}
	cmd, err := c.commandOf(ctx, id, instance)
	if errors.Is(err, perdure.ErrNotFound) {
		return perdure.Command{}, missing
	}
	cmd.At = waited.At
	return cmd, err
}

func (c *Client) instanceOf(ctx context.Context, command perdure.ID) (instance perdure.ID, _ error) {
	text, err := c.store().Receipt(ctx, command, commands.InstanceKey)
	if errors.Is(err, perdure.ErrNotFound) {
		return instance, perdure.Errorf(perdure.ErrNotFound,
			"the id %s alone finds no command; for one of Perdure's own, or one older than 30 days, name its instance too", command)
	}
	if err != nil {
		return instance, err
	}
	return instance, json.Unmarshal(text, &instance)
}

// commandOf finds a command that has been in the queue.
func (c *Client) commandOf(ctx context.Context, id, instance perdure.ID) (perdure.Command, error) {
	target, err := c.Get(ctx, instance)
	if err != nil {
		return perdure.Command{}, err
	}
	queue, err := c.parts().Commands(ctx, instance)
	if err != nil || queue[instance].ID == id {
		return queue[instance], err
	}
	cmd := perdure.Command{ID: id, InstanceID: instance, Ref: target.Ref}
	fates, err := c.store().Fates(ctx, []perdure.Command{cmd})
	if err != nil {
		return cmd, err
	}
	entry := fates[0].Entry
	if entry == nil {
		return cmd, perdure.ErrNotFound
	}
	cmd.Type, cmd.Actor, cmd.EnqueuedAt, cmd.EndedAt = entry.CommandType, entry.Actor, entry.RequestedAt, entry.At
	switch entry.Event {
	case perdure.EventOverwritten, perdure.EventWithdrawn:
		cmd.State, cmd.LastCode, cmd.LastMessage = perdure.CommandDropped, string(entry.Event), entry.Detail
		return cmd, nil
	case perdure.EventDeadLettered:
		cmd.State, cmd.LastCode, cmd.LastMessage = perdure.CommandFailed, ErrDeadLettered.Code, entry.Detail
		log, err := c.parts().DeadLetters(ctx, instance)
		if e := log[instance]; e.CommandID == id {
			cmd.FirstID, cmd.Argument, cmd.Reason, cmd.Attempts = e.FirstCommandID, e.Argument, e.Reason, e.Attempts
			cmd.Machine, cmd.LastCode, cmd.LastMessage = e.Machine, e.Code, e.Message
		}
		return cmd, err
	}
	return c.withResult(ctx, cmd)
}
