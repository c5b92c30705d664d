package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
)

// The ways in which a wait can disappoint, besides [perdure.ErrConflict] and [perdure.ErrNotFound].
var (
	ErrDeadLettered = &perdure.Error{Code: "dead_lettered", Message: "the command is in the error log"}
	ErrStillQueued  = &perdure.Error{Code: "still_queued", Message: "the command is still in the queue"}
)

// EndError says that a command ended without being carried out. It is
// [ErrDeadLettered], or [perdure.ErrConflict] if it was overwritten or withdrawn.
type EndError struct {
	Command perdure.Command
	// Entry is the history's record of the end.
	Entry perdure.HistoryEntry
	// Code is that of the last attempt of a dead-lettered command, and otherwise the entry's event.
	Code string
}

func (e *EndError) Error() string {
	text := fmt.Sprintf("the %s command of %s was %s", e.Command.Type, e.Command.Ref, e.Entry.Event)
	if e.Entry.Detail != "" {
		text += ": " + e.Entry.Detail
	}
	return text
}

func (e *EndError) Unwrap() error {
	if e.Entry.Event == perdure.EventDeadLettered {
		return ErrDeadLettered
	}
	return perdure.ErrConflict
}

// Wait returns once a command has ended: nil if it was carried out, an
// [*EndError] if not, or [perdure.ErrNotFound] if its instance was deleted. If
// ctx ends first the error is also [ErrStillQueued], and the command stands.
// A flow may still be draining after a suspend, or cancelling after a cancel.
// Any process can wait for any command, also after it has ended.
func (c *Client) Wait(ctx context.Context, cmd perdure.Command) error {
	o := &Outcome{Target: Target{cmd.InstanceID, cmd.Ref}, Command: cmd}
	err := c.awaitOne(ctx, o)
	switch {
	case err == nil:
		return o.Err
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", stillQueued(cmd), ctx.Err())
	}
	return err
}

// CountEnded looks once at commands that were accepted. It counts in s those that have ended, and gives the rest.
func (c *Client) CountEnded(ctx context.Context, s *Summary, commands []perdure.Command) (queued []perdure.Command, _ error) {
	outcomes := make([]*Outcome, len(commands))
	for i, cmd := range commands {
		outcomes[i] = &Outcome{Target: Target{cmd.InstanceID, cmd.Ref}, Command: cmd}
	}
	for batch := range slices.Chunk(outcomes, batchSize) {
		over, open, err := c.settle(ctx, batch)
		if err != nil {
			return nil, err
		}
		for _, o := range over {
			s.end(*o)
		}
		for _, o := range open {
			queued = append(queued, o.Command)
		}
	}
	return queued, nil
}

// awaitOne settles one outcome. The worker tells of a success over NATS, unless it is busy, and a poll finds the rest.
func (c *Client) awaitOne(ctx context.Context, o *Outcome) error {
	listening, stop := context.WithCancel(ctx)
	defer stop()
	carriedOut := c.parts().Peer.WatchCarriedOut(listening, o.Command.ID)
	pause := shortestPause
	if carriedOut != nil {
		pause = wordPause
	}
	// A look at a command that was queued a moment ago would only get in the worker's way.
	for look := time.Since(o.Command.EnqueuedAt).Abs() > pause; ; look = true {
		if look {
			if over, _, err := c.settle(ctx, []*Outcome{o}); err != nil || len(over) > 0 {
				return err
			}
		}
		select {
		case <-carriedOut:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
		pause = min(pause+pause/2, longestPause)
	}
}

func stillQueued(cmd perdure.Command) error {
	if cmd.At.After(time.Now()) {
		return perdure.Errorf(ErrStillQueued, "the %s command of %s goes on waiting for its time", cmd.Type, cmd.Ref)
	}
	return perdure.Errorf(ErrStillQueued, "the %s command of %s has not ended yet, and stays in the queue", cmd.Type, cmd.Ref)
}

// The pauses between two looks at commands that have not ended.
const (
	shortestPause = time.Millisecond
	longestPause  = 250 * time.Millisecond
	// wordPause is the first, where a word from the worker is likely to come sooner.
	wordPause = 8 * time.Millisecond
)

// await settles each outcome, and passes it to ended. It uses up open, which is in queue order.
//
// It looks at one batch at a time, and hurries on only while most of a batch has
// ended, so the load on the store follows the workers' pace and not the number
// that is waited for. After a pause it looks by turns at the front, where the
// workers are, and at a place that moves on, in case the front is stuck.
func (c *Client) await(ctx context.Context, open []*Outcome, timeout time.Duration, ended func(context.Context, []*Outcome) error) error {
	deadline := time.Now().Add(timeout)
	pause := shortestPause
	for at, rover := 0, 0; len(open) > 0; {
		if timeout > 0 && !time.Now().Before(deadline) {
			return c.giveUp(ctx, open, ended)
		}
		if at >= len(open) {
			at = 0
		}
		end := min(at+batchSize, len(open))
		over, queued, err := c.settle(ctx, open[at:end])
		if err != nil {
			return err
		}
		open = slices.Replace(open, at, end, queued...)
		if err := ended(ctx, over); err != nil {
			return err
		}
		switch {
		case len(over) > len(queued):
			at, pause = at+len(queued), shortestPause
			continue
		case at > 0:
			at = 0
		default:
			rover = (rover + batchSize) % max(len(open), batchSize)
			at = rover
		}
		if timeout > 0 {
			pause = min(pause, time.Until(deadline))
		}
		if err := pace.Pause(ctx, pause); err != nil {
			return err
		}
		pause = min(pause+pause/2, longestPause)
	}
	return nil
}

// giveUp takes one last look at each command, so that none that has ended is reported as queued.
func (c *Client) giveUp(ctx context.Context, open []*Outcome, ended func(context.Context, []*Outcome) error) error {
	for batch := range slices.Chunk(open, batchSize) {
		_, queued, err := c.settle(ctx, batch)
		if err != nil {
			return err
		}
		for _, o := range queued {
			o.Result, o.Err = TimedOut, stillQueued(o.Command)
		}
		if err := ended(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

// settle parts the outcomes whose command has ended, which it completes, from the rest.
func (c *Client) settle(ctx context.Context, outcomes []*Outcome) (over, queued []*Outcome, err error) {
	over, queued, outcomes, err = c.settleDelayed(ctx, outcomes)
	if err != nil || len(outcomes) == 0 {
		return over, queued, err
	}
	commands := make([]perdure.Command, len(outcomes))
	for i, o := range outcomes {
		commands[i] = o.Command
	}
	fates, err := c.reads().Fates(ctx, commands)
	if err != nil {
		return nil, nil, err
	}
	var failed, traceless []*Outcome
	for i, fate := range fates {
		o := outcomes[i]
		if fate.Queued {
			queued = append(queued, o)
			continue
		}
		over = append(over, o)
		o.Result = Done
		if fate.Entry == nil {
			traceless = append(traceless, o)
			continue
		}
		switch event := fate.Entry.Event; event {
		case perdure.EventDeadLettered:
			o.Result, o.Err = Failed, &EndError{Command: o.Command, Entry: *fate.Entry, Code: ErrDeadLettered.Code}
			failed = append(failed, o)
		case perdure.EventOverwritten, perdure.EventWithdrawn:
			o.Result, o.Err = Dropped, &EndError{Command: o.Command, Entry: *fate.Entry, Code: string(event)}
		default:
			if o.Command.Type.Repairs() {
				o.Detail = fate.Entry.Detail
			}
		}
	}
	if err := c.settleTraceless(ctx, traceless); err != nil {
		return nil, nil, err
	}
	return over, queued, c.settleFailed(ctx, append(failed, traceless...))
}

// settleTraceless judges commands that left no history. Either the instance has
// run on until the entry was pushed out, or it is gone. That is success for a
// command that completes it, if its service deletes what completes.
func (c *Client) settleTraceless(ctx context.Context, outcomes []*Outcome) error {
	if len(outcomes) == 0 {
		return nil
	}
	records, err := c.parts().Records(ctx, idsOf(outcomes)...)
	if err != nil {
		return err
	}
	services, err := c.reads().Services(ctx)
	if err != nil {
		return err
	}
	deletes := map[perdure.ServiceName]bool{}
	for _, s := range services {
		deletes[s.Canonical()] = s.Setting(perdure.OptionOnCompletion).Value == "delete"
	}
	for _, o := range outcomes {
		cmd := o.Command
		r, exists := records[cmd.InstanceID]
		replaced := exists && !cmd.EnqueuedAt.IsZero() && r.CreatedAt.After(cmd.EnqueuedAt) // by another with its key
		if (!exists || replaced) && (cmd.Type == perdure.Suspend || cmd.Type.Custom() || !deletes[cmd.Ref.ServiceName()]) {
			o.Result = Dropped
			o.Err = perdure.Errorf(perdure.ErrNotFound, "%s was deleted, and its %s command with it", o.Target, cmd.Type)
		}
	}
	return nil
}

// settleFailed gives each command that is in the error log the code that it has there.
func (c *Client) settleFailed(ctx context.Context, outcomes []*Outcome) error {
	entries, err := c.parts().DeadLetters(ctx, idsOf(outcomes)...)
	for _, o := range outcomes {
		entry, ok := entries[o.Command.InstanceID]
		if !ok || entry.CommandID != o.Command.ID {
			continue
		}
		end, ok := errors.AsType[*EndError](o.Err)
		if !ok {
			end = &EndError{Command: o.Command, Entry: perdure.HistoryEntry{
				At: entry.LastAttemptAt, Event: perdure.EventDeadLettered, Actor: entry.Actor, Detail: failure(entry.Code, entry.Message),
			}}
		}
		end.Code = entry.Code
		o.Result, o.Err = Failed, end
	}
	return err
}

func idsOf(outcomes []*Outcome) []perdure.ID {
	ids := make([]perdure.ID, len(outcomes))
	for i, o := range outcomes {
		ids[i] = o.Target.ID
	}
	return ids
}
