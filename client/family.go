package client

import (
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/store"
)

const (
	// startLag is how long after its time of creation an instance may still become visible.
	startLag = time.Minute
	// outrunAfter is the pass from which a family counts as growing faster than commands reach it.
	outrunAfter = 3
	// haltTerm bounds the lock of a client that dies while it halts an instance.
	haltTerm = 5 * time.Second
	// maxHalts bounds the halts of one pass. They are for a chain; a wide family waits in line anyway.
	maxHalts = 16
)

// A chase follows a family that grows while it is being stopped.
//
// An instance can start children until its command has been carried out. So once the commands have
// ended, the chase lists the children of those instances again, acts on all that are new, waits,
// and goes round until a pass finds none.
type chase struct {
	*application
	// seen has all that were acted on or passed over. Next has those whose children are yet to be listed again.
	seen map[perdure.ID]bool
	next []ops.Parent
	// began is a time before which no child of an instance that is gone can have been missed.
	began    time.Time
	deadline time.Time
	halts    int
}

// chases reports whether the action is to follow a growing family. Those that stop an instance do, if they wait.
func (r *application) chases(s Selection) bool {
	stops := slices.Contains([]Verb{Suspend, Cancel, Terminate, Delete}, r.action.Verb)
	return stops && s.children && r.options.Wait && !r.options.DryRun
}

// chase is called once the commands for r.family have ended, which were accepted at about since.
func (r *application) chase(ctx context.Context, since time.Time) error {
	k := chase{application: r, seen: map[perdure.ID]bool{}, began: r.cutoff.Add(-startLag)}
	if r.options.Timeout > 0 {
		k.deadline = since.Add(r.options.Timeout)
	}
	for batch := range slices.Chunk(r.family, batchSize) {
		records, err := r.c.parts().Records(ctx, batch...)
		if err != nil {
			return err
		}
		for _, id := range batch {
			p := ops.Parent{ID: id, Created: k.began}
			if record, exists := records[id]; exists {
				p.Created = record.CreatedAt
			}
			k.seen[id], k.next = true, append(k.next, p)
		}
	}
	r.chasing, r.ledger = false, nil // a repeat of the request gives what the ledger has, and does not chase
	for pass := 1; len(k.next) > 0 && r.summary.TimedOut == 0; pass++ {
		if pass >= outrunAfter {
			k.halts = maxHalts
		}
		r.awaited = nil
		if err := r.submit(ctx, Targets(k.newcomers(ctx)), k.admit); err != nil {
			return err
		}
		if !k.deadline.IsZero() {
			r.options.Timeout = max(time.Until(k.deadline), 1)
		}
		if err := r.wait(ctx); err != nil {
			return err
		}
	}
	return nil
}

// admit passes over those that ended by themselves after they were read.
func (k *chase) admit(s Selection, outcomes []Outcome) {
	k.application.admit(s, slices.DeleteFunc(outcomes, func(o Outcome) bool {
		return errors.Is(o.Err, perdure.ErrCompleted) || errors.Is(o.Err, perdure.ErrNotFound)
	}))
}

// newcomers gives the descendants of k.next that have not been seen, and makes them k.next.
func (k *chase) newcomers(ctx context.Context) iter.Seq2[Target, error] {
	parents := k.next
	k.next = nil
	return func(yield func(Target, error) bool) {
		for ; len(parents) > 0; parents = parents[1:] {
			children, err := k.newChildren(ctx, parents[0])
			if err != nil {
				yield(Target{}, err)
				return
			}
			for _, child := range children {
				p := ops.Parent{ID: child.ID, Created: child.CreatedAt}
				k.seen[child.ID], parents = true, append(parents, p)
				if child.Status == perdure.Completed && k.action.Verb != Delete {
					continue
				}
				k.halt(ctx, child)
				k.next = append(k.next, p)
				if !yield(Target{child.ID, child.Ref}, nil) {
					return
				}
			}
		}
	}
}

func (k *chase) newChildren(ctx context.Context, p ops.Parent) (children []store.Record, err error) {
	for r, err := range walk(ctx, k.c.reads().List, store.Query{Filter: perdure.Filter{Parent: p.ID, CreatedAfter: p.Created}, OldestFirst: true}) {
		if err != nil {
			return nil, err
		}
		if !k.seen[r.ID] {
			children = append(children, r)
		}
	}
	if len(children) > 0 && k.action.Verb == Cancel {
		children, err = k.beforeCancel(ctx, p.ID, children)
	}
	if len(children) > 0 && !k.deadline.IsZero() && time.Now().After(k.deadline) {
		return nil, perdure.Errorf(ErrStillQueued, "the family is still growing, at %s; stop that with 'ctl services hold %s', then try again",
			children[0].Ref, children[0].Ref.ServiceName())
	}
	return children, err
}

// beforeCancel leaves out the children that the parent's handlers started, which are part of its cancellation.
func (k *chase) beforeCancel(ctx context.Context, id perdure.ID, children []store.Record) ([]store.Record, error) {
	history, err := k.c.reads().History(ctx, id)
	if err != nil && !errors.Is(err, perdure.ErrNotFound) {
		return nil, err
	}
	i := slices.IndexFunc(history, func(e perdure.HistoryEntry) bool { return e.Event == perdure.Cancel.Done() })
	return slices.DeleteFunc(children, func(r store.Record) bool { return i >= 0 && r.CreatedAt.After(history[i].At) }), nil
}

// halt suspends a flow that is at work, so that its command finds it as it is. A command takes three
// commits to reach a flow, and a flow that calls itself only two to start the next; taking its lock
// takes one. To its worker that is like a crash, which every step must bear. If it fails, the chase goes on without it.
func (k *chase) halt(ctx context.Context, r store.Record) {
	if k.halts == 0 || r.Kind != perdure.KindFlow || r.Condition != perdure.Active || k.action.Verb == Delete {
		return
	}
	k.halts--
	lock := &store.Lock{Owner: store.Owner{ID: uuid.New(), Machine: r.Machine}, Term: haltTerm, Force: true}
	held, err := k.c.store().Load(k.c.audited(ctx, "", "to stop its family"), store.Load{ID: r.ID, SkipBody: true, Lock: lock})
	if err != nil || held.Token == 0 {
		return
	}
	save := store.Save{ID: r.ID, Token: held.Token, Unlock: true, Actor: k.c.parts().Actor}
	if held.Status == perdure.Running {
		save.Standing = &store.Standing{
			Condition: perdure.ByUser, Reason: "its family is being stopped, and grew faster than the " + string(k.action.Verb) + " commands reached it",
			Step: held.Step, Waiting: held.Waiting, NextTimer: held.NextTimer, Runnable: true,
		}
	}
	saved, _ := k.c.store().Save(context.WithoutCancel(ctx), save) // the lock ends by itself
	held.Effects.Add(saved.Effects)
	k.c.parts().Publisher.Announce(held.Effects)
}
