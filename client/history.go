package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/perdure-dev/perdure"
)

// EventRequested is the event of a command that is still in the queue. It is
// not stored: the entry that says how the command ended takes its place.
const EventRequested perdure.Event = "requested"

// History gives an instance's history, the oldest first. A command that has not
// ended yet comes last, as [EventRequested].
func (c *Client) History(ctx context.Context, id perdure.ID) ([]perdure.HistoryEntry, error) {
	// In this order a command that ends between the two reads is seen twice, and never not at all.
	commands, err := c.commandsOf(ctx, id)
	if err != nil {
		return nil, err
	}
	entries, err := c.store().History(ctx, id)
	if err != nil {
		return nil, err
	}
	cmd, queued := commands[id]
	if !queued || slices.ContainsFunc(entries, func(e perdure.HistoryEntry) bool { return e.CommandID == cmd.ID }) {
		return entries, nil
	}
	detail := fmt.Sprintf("the %s command is %s", cmd.Type, cmd.State)
	if cmd.Reason != "" {
		detail = cmd.Reason + "; " + detail
	}
	if cmd.LastCode != "" {
		detail += ", after failing with " + failure(cmd.LastCode, cmd.LastMessage)
	}
	return append(entries, perdure.HistoryEntry{
		At: cmd.EnqueuedAt, Event: EventRequested, Actor: cmd.Actor, Detail: detail,
		CommandID: cmd.ID, CommandType: cmd.Type, RequestedAt: cmd.EnqueuedAt,
	}), nil
}
