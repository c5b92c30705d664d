package consumer

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// callHost hands a command to the host that can carry it out: for an upgrade one
// that has the new version, else the instance's owner, else one that has its version.
func (l *lane) callHost(ctx context.Context, a *store.Attempt) outcome {
	owner, version := a.Instance.Owner, a.Instance.Version
	if a.Command.Type == perdure.Upgrade {
		owner = perdure.ID{}
		if err := json.Unmarshal(a.Command.Argument, &version); err != nil || version < 1 {
			return outcome{kind: store.Refusal, code: perdure.ErrInvalid.Code, message: "an upgrade needs a version: a whole number from 1"}
		}
	}
	subject, local := l.peer.Subjects.Worker(owner, transport.Control), owner == l.cfg.Worker().ID
	if owner == (perdure.ID{}) {
		subject, local = l.peer.Subjects.Hosts(l.service, version, transport.Control), hosts(l.cfg.hosted(), l.service, version)
	}

	request := transport.ControlRequest{Command: a.Command, Token: a.Token, Trace: tracing.Parent(ctx)}
	if local && l.cfg.local != nil {
		return outcomeOfReply(l.cfg.local(ctx, request))
	}
	asking, stop := l.whileLeased(ctx, owner)
	reply, err := transport.ControlReply{}, transport.ErrUndelivered
	if l.reachable() {
		reply, err = l.peer.Control(asking, subject, request)
	}
	gone := asking.Err() != nil && ctx.Err() == nil
	stop()
	// After an answer from another database, the next try may reach a worker of this one, if there is any.
	if reply.Code == transport.CodeOtherDatabase && owner == (perdure.ID{}) && l.noHost(ctx, version).kind == store.Failure {
		err = transport.ErrNoResponder
	}
	switch {
	case err == nil:
		return outcomeOfReply(reply)
	case gone:
		return untried(shortWait, 0)
	case !errors.Is(err, transport.ErrUndelivered):
		return failed(CodeUnreachable, "ask the host: %v", err)
	case owner == perdure.ID{}:
		return l.noHost(ctx, version)
	}
	return l.noOwner(ctx, a.Instance)
}

// whileLeased gives a context that ends with the owner's lease, if there is an owner,
// since one that is killed in mid-request never answers.
func (l *lane) whileLeased(ctx context.Context, owner perdure.ID) (_ context.Context, stop func()) {
	if owner == (perdure.ID{}) {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var watch sync.WaitGroup
	watch.Go(func() {
		defer cancel()
		for pace.Pause(ctx, leaseCheck) == nil {
			workers, err := l.peer.WorkersSince(ctx, time.Now().Add(-leaseCheck))
			if err == nil && !slices.ContainsFunc(workers, func(w perdure.Worker) bool { return w.ID == owner }) {
				return
			}
		}
	})
	return ctx, func() {
		cancel()
		watch.Wait()
	}
}

const leaseCheck = 250 * time.Millisecond

func outcomeOfReply(reply transport.ControlReply) outcome {
	switch reply.Outcome {
	case store.Success:
		return outcome{kind: store.Success, saved: true}
	case store.Untried:
		return untried(shortWait, 0)
	case store.Failure, store.Refusal:
		return outcome{kind: reply.Outcome, code: reply.Code, message: reply.Message}
	}
	return failed(CodeError, "the host replied with the unknown outcome %q", reply.Outcome)
}

// outOfReach waits for a worker that holds a lease but does not answer. If it is
// dead, its lease will end. If it has only lost NATS, it takes the command from
// the store itself, in the gap between the two waits.
var outOfReach = untried(shortWait, longWait)

func (l *lane) noHost(ctx context.Context, version int) outcome {
	if l.mayHaveWorker(ctx, func(w perdure.Worker) bool { return hosts(w.Serves, l.service, version) }) {
		return outOfReach
	}
	if version == 0 {
		return failed(CodeNoHost, "no worker hosts %s; start one that does, then retry the command", l.service)
	}
	return failed(CodeNoHost, "no worker hosts version %d of %s; start one that does, then retry the command", version, l.service)
}

func (l *lane) noOwner(ctx context.Context, instance perdure.Instance) outcome {
	if l.mayHaveWorker(ctx, func(w perdure.Worker) bool { return w.ID == instance.Owner }) {
		return outOfReach
	}
	// The owner is no worker, unless its lease ended a moment ago and took the lock with it.
	now, err := l.cfg.Store.Load(ctx, store.Load{ID: instance.ID, SkipBody: true})
	if err != nil || now.Owner != instance.Owner {
		return untried(shortWait, 0)
	}
	locked := &perdure.LockedError{Ref: now.Ref, Owner: now.Owner, Machine: now.Machine, Expires: now.LockExpires}
	return failed(perdure.ErrLocked.Code, "%v", locked)
}

func (c *Consumer) hasPeers(ctx context.Context, self perdure.ID) bool {
	workers, err := c.peer.WorkersSince(ctx, time.Now().Add(-longWait))
	return err != nil || slices.ContainsFunc(workers, func(w perdure.Worker) bool { return w.ID != self })
}

func hosts(served []perdure.Served, service perdure.ServiceName, version int) bool {
	return slices.Contains(transport.VersionsOf(served, service), version)
}

// mayHaveWorker says no only from a fresh list, since a no costs a command an attempt.
func (c *Consumer) mayHaveWorker(ctx context.Context, match func(perdure.Worker) bool) bool {
	now := time.Now()
	for _, oldest := range []time.Time{now.Add(-longWait), now} {
		if workers, err := c.peer.WorkersSince(ctx, oldest); err != nil || slices.ContainsFunc(workers, match) {
			return true
		}
	}
	return false
}
