// Package job is the built-in flow behind client.Detach. It queues commands in the commit
// that saves its place, so a crash repeats none.
package job

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/system/builtin"
	"github.com/perdure-dev/perdure/store"
)

const (
	// batch is the most instances that one transaction of a job holds.
	batch = 250
	// window is the most commands that a job has in the queue. It bounds the job's size, and
	// how much still happens after a suspend or a cancel.
	window = 1000
	// firstPause is the first wait of a job whose commands have not ended. It grows with the time since one did.
	firstPause   = 20 * time.Millisecond
	longestPause = time.Second
	// patience is how long a job that is cancelled waits for the next of its commands to end.
	patience = 2 * time.Second
)

// Specs gives the versions of the flow, which do the same. A job has the later one if the first release would misread it.
func Specs() []*model.Spec {
	later := spec()
	later.Version = 2
	return []*model.Spec{spec(), later}
}

func spec() *model.Spec {
	begin := func(take func(*turn, context.Context) error) func(context.Context, *builtin.Turn[client.Job]) error {
		return func(ctx context.Context, t *builtin.Turn[client.Job]) error {
			if t.State.Action.Verb == ops.RotateKeys {
				return rotate(ctx, t)
			}
			j := &turn{Turn: t, c: ops.Limited(builtin.Client(ctx).As(t.State.Actor), (*grant.Grant)(t.State.Grant))}
			if err := json.Unmarshal(t.Position, &j.JobPlace); err != nil && len(t.Position) > 0 {
				return perdure.Errorf(perdure.ErrInvalid, "the job's place cannot be read (%w); cancel it and detach another", err)
			}
			if err := t.State.Action.Check(); err != nil {
				return err
			}
			return take(j, ctx)
		}
	}
	return builtin.DefineWindingDown(systemsite.Bulk, begin((*turn).take), begin((*turn).windDown))
}

type turn struct {
	*builtin.Turn[client.Job]
	ops.JobPlace
	c *client.Client
}

func (j *turn) scope() ops.Scope {
	job := &j.State
	return ops.Scope{Sieve: ops.Of(j.c).Sieve(), Verb: string(job.Action.Verb), Filter: job.Filter, Cutoff: job.Began, Children: job.Children}
}

func (j *turn) take(ctx context.Context) error {
	if at := j.State.Action.At; j.Now.Before(at) {
		return j.Rest(ctx, store.Standing{Condition: perdure.Idle, Waiting: "the time to begin", NextTimer: at}, model.Save{})
	}
	if len(j.Planned) > 0 {
		return j.carryOut(ctx)
	}
	ended, err := j.settle(ctx)
	if err != nil {
		return err
	}
	n := ops.Rate(j.State.Rate).Batch(batch)
	more := !j.Course.Over() && len(j.Open)+n <= window
	switch {
	case j.Course.Over() && len(j.Open) == 0:
		if err := j.closeAudit(ctx, ""); err != nil {
			return err
		}
		j.Position = nil
		return j.Rest(ctx, store.Standing{Condition: perdure.Succeeded, Reason: j.State.Progress()}, model.Save{})
	case more && !j.Now.Before(j.Due):
		return j.advance(ctx, n)
	case ended:
		if err := j.save(ctx); err != nil {
			return err
		}
	}
	pause := min(max(j.Now.Sub(j.Moved)/2, firstPause), longestPause)
	if more {
		pause = min(pause, j.Due.Sub(j.Now))
	}
	j.Sleep(ctx, pause)
	return nil
}

// settle counts the commands that have ended, and reports whether any had.
func (j *turn) settle(ctx context.Context) (bool, error) {
	open := j.Take()
	queued, err := j.c.CountEnded(ctx, &j.State.Summary, open)
	j.Keep(queued...)
	return len(queued) < len(open), err
}

// advance takes on up to n more instances.
func (j *turn) advance(ctx context.Context, n int) error {
	targets, err := j.Course.Next(ctx, j.scope(), n)
	if err != nil {
		return err
	}
	j.Due = j.Now.Add(ops.Rate(j.State.Rate).Span(len(targets)))
	if !j.State.Action.Verb.Queues() || len(targets) == 0 {
		j.Planned = targets
		return j.save(ctx)
	}
	requests, err := j.requests(ctx, ops.IDsOf(targets))
	if err != nil {
		return err
	}
	var queued []perdure.Command
	err = j.Transact(ctx, func(tx store.Tx) error {
		for _, e := range tx.Enqueue(j.counted(ctx), requests) {
			switch {
			case e.Err == nil:
				queued = append(queued, e.Command)
				j.add(client.Outcome{Result: client.Accepted})
			case errors.Is(e.Err, perdure.ErrConflict), errors.Is(e.Err, perdure.ErrNotFound):
				j.add(client.Outcome{Result: client.Refused, Err: e.Err})
			default:
				return e.Err
			}
		}
		j.Keep(queued...)
		return j.mark()
	})
	if err == nil {
		ops.Of(j.c).Publisher.AnnounceCommands(queued...)
	}
	return err
}

// requests gives the commands for instances. A retry has none for one that has left the error log.
func (j *turn) requests(ctx context.Context, ids []perdure.ID) (requests []store.Request, err error) {
	p, a := ops.Of(j.c), j.State.Action
	var failed map[perdure.ID]perdure.DeadLetter
	if a.Verb == client.Retry {
		failed, err = p.WholeDeadLetters(ctx, ids...)
	}
	request := p.Request(ctx, string(a.Verb), a.Argument, a.Reason)
	for _, request.InstanceID = range ids {
		if entry, logged := failed[request.InstanceID]; logged {
			requests = append(requests, p.AsRetry(request, entry, false))
		} else if a.Verb != client.Retry {
			requests = append(requests, request)
		}
	}
	return requests, err
}

func (j *turn) add(o client.Outcome) {
	if !errors.Is(o.Err, perdure.ErrNotFound) { // what went away after it was read no longer matches
		j.State.Summary.Add(o)
	}
}

// carryOut does what was planned. It may be doing so again after a crash.
func (j *turn) carryOut(ctx context.Context) error {
	if err := j.review(ctx); err != nil {
		return err
	}
	if _, err := j.c.Apply(j.counted(ctx), j.State.Action, client.IDs(ops.IDsOf(j.Planned)...), client.ApplyOptions{Each: j.add}); err != nil {
		return err
	}
	j.Planned = nil
	return j.save(ctx)
}

func (j *turn) review(ctx context.Context) error {
	done, err := j.Review(ctx, j.scope())
	for range done {
		j.add(client.Outcome{Result: client.Done})
	}
	return err
}

// windDown takes on nothing more, and follows the commands in the queue for as long as they keep
// ending, so that their counts are saved. Any that are stuck stay in the job's place, for readers to follow.
func (j *turn) windDown(ctx context.Context) error {
	if err := j.review(ctx); err != nil {
		return err
	}
	j.Planned = nil
	switch moved, err := j.settle(ctx); {
	case err != nil:
		return err
	case len(j.Open) == 0, !moved && j.Now.Sub(j.Moved) > patience:
		if err := cmp.Or(j.closeAudit(ctx, "cancelled"), j.mark()); err != nil {
			return err
		}
		return j.Rest(ctx, j.Cancelled(), model.Save{})
	case moved:
		if err := j.save(ctx); err != nil {
			return err
		}
	}
	j.Sleep(ctx, patience/20)
	return nil
}

// counted gives the context under which the job's effects count in its entry of the audit log.
func (j *turn) counted(ctx context.Context) context.Context {
	return ops.Of(j.c).CountedIn(ctx, j.View.ID, j.State.Action.Reason)
}

// closeAudit tells the audit log that the job asks for nothing more.
func (j *turn) closeAudit(ctx context.Context, note string) error {
	job := &j.State
	return ops.Of(j.c).PutBulkAudit(ctx, perdure.AuditEntry{
		ID: j.View.ID, Action: string(job.Action.Verb), Ref: j.View.Ref.String(), Reason: job.Action.Reason,
		Detail: note, Counts: &perdure.AuditCounts{Refused: job.Summary.Refused, Final: true},
	})
}

// mark readies the state and the place for a save.
func (j *turn) mark() (err error) {
	j.Moved = j.Now
	j.Position, err = json.Marshal(j.JobPlace)
	return err
}

func (j *turn) save(ctx context.Context) error {
	if err := j.mark(); err != nil {
		return err
	}
	return j.Save(ctx, model.Save{})
}
