package builtin

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/store"
)

const (
	// childPage is how many children one turn sees to.
	childPage = 500
	// busyChildWait is how long a child that has another command is left to finish that.
	busyChildWait = time.Second
)

// Families gives the flow that cancels or terminates the children of a parent that has ended, or has
// given up a call. A crash makes it look at a page of children again, and it passes over those that are stopping.
func Families() *model.Spec {
	spec := Define(family.Service, func(ctx context.Context, t *Turn[family.State]) error {
		s, parts := &t.State, ops.Of(Client(ctx))
		// A parent's time of creation can be a little ahead of the store's clock.
		q := store.Query{Filter: perdure.Filter{Parent: s.Parent.ID(), CreatedAfter: s.Created.Add(-time.Minute)}, OldestFirst: true, After: s.After, Limit: childPage}
		if s.Child != (perdure.Ref{}) {
			q.Filter = perdure.Filter{IDs: []perdure.ID{s.Child.ID()}}
		}
		page, err := parts.Store.List(ctx, q)
		if err != nil {
			return err
		}
		switch busy, err := stopChildren(ctx, parts, *s, page.Items); {
		case err != nil:
			return err
		case busy != "":
			waiting := store.Standing{Condition: perdure.Idle, Waiting: "another command of " + busy + " to end", NextTimer: t.Now.Add(busyChildWait)}
			return t.Rest(ctx, waiting, model.Save{})
		case page.Next == "":
			return t.Rest(ctx, store.Standing{Condition: perdure.Succeeded}, model.Save{})
		}
		s.After = page.Next
		return t.Save(ctx, model.Save{})
	})
	spec.Options[perdure.OptionOnCompletion] = "delete" // each child's history has the record
	return spec
}

// stopChildren queues the children's commands. It overwrites no other command, and names a child that had one.
func stopChildren(ctx context.Context, parts ops.Parts, s family.State, children []store.Record) (busy string, _ error) {
	wanted := map[perdure.ID]perdure.CommandType{}
	var ids []perdure.ID
	for _, child := range children {
		command := s.CommandFor(child.Instance)
		if command != "" && child.Status != perdure.Completed && (command != perdure.Cancel || !child.CancelRequested) {
			wanted[child.ID], ids = command, append(ids, child.ID)
		}
	}
	if len(ids) == 0 {
		return "", nil
	}
	queued, err := parts.Store.Commands(ctx, store.Query{Filter: perdure.Filter{IDs: ids}, Limit: childPage})
	if err != nil {
		return "", err
	}
	for _, other := range queued.Items {
		// A terminate has the last word, and so may overwrite a cancel that has not begun.
		overwrites := other.Type == perdure.Cancel && wanted[other.InstanceID] == perdure.Terminate && other.State == perdure.CommandQueued
		if !overwrites {
			busy = other.Ref.String()
			delete(wanted, other.InstanceID)
		}
	}
	var requests []store.Request
	for _, id := range ids {
		if command, ok := wanted[id]; ok {
			requests = append(requests, store.Request{
				InstanceID: id, Type: command, Actor: family.Service.String(), Reason: "its parent " + s.Parent.String() + " " + eventWords[s.Event],
			})
		}
	}
	// They follow from the parent's end, and nobody asked for them. So they count in an entry that the audit log does not have.
	for _, result := range parts.Publisher.EnqueueMany(parts.CountedIn(ctx, uuid.Max, ""), requests) {
		if held, isBusy := errors.AsType[*perdure.BusyError](result.Err); isBusy {
			busy = held.Command.Ref.String()
		} else if result.Err != nil && !errors.Is(result.Err, perdure.ErrCompleted) && !errors.Is(result.Err, perdure.ErrNotFound) {
			return "", result.Err
		}
	}
	return busy, nil
}

var eventWords = map[family.Event]string{
	family.Cancelled: "was cancelled", family.Terminated: "was terminated", family.TimedOut: "no longer waits for it", family.Finished: "has finished",
}
