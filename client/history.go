package client

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
)

// EventRequested is the event of a command that is still in the queue. It is
// not stored: the entry that says how the command ended takes its place.
const EventRequested perdure.Event = "requested"

// History gives an instance's history, the oldest first. A command that has not
// ended yet comes last, as [EventRequested].
func (c *Client) History(ctx context.Context, id perdure.ID) ([]perdure.HistoryEntry, error) {
	// In this order a command that ends between the two reads is seen twice, and never not at all.
	commands, err := c.parts().Commands(ctx, id)
	if err != nil {
		return nil, err
	}
	entries, err := c.reads().History(ctx, id)
	if err != nil {
		return nil, err
	}
	dropRepeatedStacks(entries)
	for i := range entries {
		entries[i].EndedBy = endedBy(entries[i])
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

// dropRepeatedStacks leaves the stack of a panic in the first entry that has it. Each attempt, and the suspension, repeat it.
func dropRepeatedStacks(entries []perdure.HistoryEntry) {
	seen := map[string]bool{}
	for i, e := range entries {
		message, stack, found := strings.Cut(e.Detail, "\n")
		if !found || !strings.Contains(message, "panic: ") {
			continue
		}
		if seen[stack] {
			entries[i].Detail = message
		}
		seen[stack] = true
	}
}

// endings matches how the detail of a withdrawn or an overwritten command ends. What comes before is
// the command's reason, which may say anything.
var endings = map[perdure.Event]*regexp.Regexp{
	perdure.EventWithdrawn:   regexp.MustCompile(`(?s)^(?:.*; )?[\w-]+ withdrawn by (.+)$`),
	perdure.EventOverwritten: regexp.MustCompile(`(?s)^(?:.*; )?\w+ overwritten by \w+ from (.+)$`),
}

// endedBy reads from an entry who took its command out of the queue. The detail is the only place
// where every release has stored that.
func endedBy(e perdure.HistoryEntry) string {
	if pattern := endings[e.Event]; pattern != nil {
		if found := pattern.FindStringSubmatch(e.Detail); found != nil {
			return found[1]
		}
	}
	return ""
}
