package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/unconfirmed"
	"github.com/perdure-dev/perdure/store"
)

// Details is all that is known of one instance. In JSON, state, owner and
// machine are always present.
type Details struct {
	// Why says why the instance is not moving, the most pressing cause first. It is never empty.
	Why []Finding `json:"why"`
	perdure.Instance

	// State is JSON, however it is stored, with every number exact.
	// It is null, and StateError says why, if it cannot be read.
	State      perdure.JSON `json:"state"`
	StateError string       `json:"state_error,omitempty"`
	// Result is a completed flow's.
	Result perdure.JSON `json:"result,omitempty"`

	// Command is the one in the queue, and DeadLetter the entry in the error log.
	Command    *perdure.Command    `json:"command,omitempty"`
	DeadLetter *perdure.DeadLetter `json:"dead_letter,omitempty"`
	// Delayed has the last 20 commands to be asked for that wait for their time.
	Delayed []perdure.Command `json:"delayed,omitempty"`
	// Messages has the first 20 that are unconsumed. MoreMessages tells of others.
	Messages     []perdure.Message `json:"messages,omitempty"`
	MoreMessages bool              `json:"more_messages,omitempty"`
	// MessagesError says why it has messages that cannot be read, which leaves Messages empty.
	MessagesError string `json:"messages_error,omitempty"`
}

const shownMessages = 20

// MarshalJSON implements json.Marshaler.
func (d Details) MarshalJSON() ([]byte, error) {
	type fields Details
	always := struct {
		fields
		Owner   *perdure.ID `json:"owner"`
		Machine string      `json:"machine"`
	}{fields: fields(d), Machine: d.Machine}
	if d.Owner != (perdure.ID{}) {
		always.Owner = &d.Owner
	}
	var out bytes.Buffer
	enc := json.NewEncoder(&out)
	enc.SetEscapeHTML(false) // that is for the outer encoder to choose
	err := enc.Encode(always)
	return out.Bytes(), err
}

// Show reads an instance with all that bears on it. It waits for no lock and
// needs no worker, and a corrupt state does not make it fail.
func (c *Client) Show(ctx context.Context, id perdure.ID) (Details, error) {
	ctx = unconfirmed.Allow(ctx) // explainNoWrites confirms what was read, or says that it cannot
	commands, err := c.parts().Commands(ctx, id)
	if err != nil {
		return Details{}, err
	}
	entries, err := c.parts().DeadLetters(ctx, id)
	if err != nil {
		return Details{}, err
	}
	loaded, err := c.reads().Load(ctx, store.Load{ID: id})
	if err != nil {
		return Details{}, c.parts().ExplainDeletion(ctx, id, err)
	}
	d := Details{Instance: loaded.Instance}
	if cmd, ok := commands[id]; ok {
		d.Command = &cmd
	}
	if entry, ok := entries[id]; ok {
		d.DeadLetter = &entry
	}
	d.State, err = payload.State(loaded.Record)
	if err != nil {
		d.State, d.StateError = perdure.JSON("null"), c.parts().Grant.Error(err).Error()
	}
	d.State, err = c.presentJob(ctx, loaded.Record, d.State)
	if err != nil {
		return Details{}, err
	}
	if result := payload.Result(loaded.Record); json.Valid(result) {
		d.Result = result
	}
	if loaded.LastMessage > 0 {
		d.Messages, err = payload.Messages(ctx, c.store(), store.MessageQuery{ID: id, Limit: shownMessages + 1})
		if payload.Unreadable(err) {
			d.MessagesError = c.parts().Grant.Error(err).Error()
		} else if err != nil && !errors.Is(err, perdure.ErrNotFound) {
			return Details{}, err
		}
		d.MoreMessages = len(d.Messages) > shownMessages
		d.Messages = d.Messages[:min(len(d.Messages), shownMessages)]
	}
	waiting, err := c.DelayedPage(ctx, perdure.Filter{IDs: []perdure.ID{id}}, Paging{Limit: shownMessages})
	if errors.Is(err, perdure.ErrUnavailable) { // one that cannot be read must not hide the instance
		return Details{}, err
	}
	d.Delayed = waiting.Items
	workers, err := c.Workers(ctx)
	if err != nil {
		return Details{}, err
	}
	d.Why = diagnose(d, loaded, workers)
	if err := c.explainLimit(ctx, &d, loaded, workers); err != nil {
		return Details{}, err
	}
	if err := c.explainSilentOwner(ctx, &d, workers); err != nil {
		return Details{}, err
	}
	if err := c.explainTimers(ctx, &d); err != nil {
		return Details{}, err
	}
	if err := c.explainChild(ctx, &d, loaded.Record); err != nil {
		return Details{}, err
	}
	stuck, err := c.stuckPublishes(ctx, d.Ref)
	if err != nil {
		return Details{}, err
	}
	d.Why = withStuckPublishes(d.Why, stuck)
	err = c.explainNoWrites(ctx, &d)
	d.withhold(c.parts().Grant)
	return d, err
}
