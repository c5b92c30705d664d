package storetest

import (
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

type attempts struct{ *fixture }

func (f attempts) SuccessRemovesTheCommandAndChangesTheInstance() {
	for _, c := range []struct {
		commands []perdure.CommandType
		want     perdure.Condition
	}{
		{[]perdure.CommandType{perdure.Suspend}, perdure.ByUser},
		{[]perdure.CommandType{perdure.Resume}, perdure.Active},
		{[]perdure.CommandType{perdure.Suspend, perdure.Resume}, perdure.Active},
		{[]perdure.CommandType{perdure.Suspend, perdure.Cancel}, perdure.Cancelled},
		{[]perdure.CommandType{perdure.Terminate}, perdure.Terminated},
	} {
		id := f.add(billing, billing.NewRef().Key)
		for _, t := range c.commands {
			start := f.now()
			settled := f.run(t, id, store.Success)
			entry := f.lastEntry(id)
			f.equal("verdict", settled.Verdict, store.Applied)
			f.equal("who asked for what, and when", []any{entry.Actor, entry.CommandType, entry.CommandID, entry.RequestedAt},
				[]any{"operator", t, settled.Command.ID, settled.Command.EnqueuedAt})
			f.holds("the detail begins with the reason", strings.HasPrefix(entry.Detail, "audit"))
			f.since("the entry's time", entry.At, start, 0)
		}
		got, reason := f.load(id), "audit"
		if c.want == perdure.Active {
			reason = ""
		}
		f.equal("instance", []any{got.Status, got.Condition, got.Reason, got.Machine}, []any{c.want.Status(), c.want, reason, ada.Machine})
		f.wantEvents(id, each(c.commands, perdure.CommandType.Done)...)
	}
	f.equal("commands", f.count(store.OfCommands), 0)
}

func (f attempts) SecondSuspendReplacesTheReason() {
	id := f.add(billing, "1")
	f.run(perdure.Suspend, id, store.Success)
	f.ok(only(f.fixture, f.p.Enqueue(f.ctx, []store.Request{{InstanceID: id, Type: perdure.Suspend, Reason: "fraud"}})).Err)
	f.settle(f.take(id), store.Success, 0)
	f.equal("reason", f.load(id).Reason, "fraud")
}

func (f attempts) FailureCountsAndWaitsOutItsBackoff() {
	id, start := f.add(billing, "1"), f.now()
	f.equal("verdict", f.run(perdure.Suspend, id, store.Failure).Verdict, store.Waiting)
	c := f.attempt(id, store.Dequeue{}, store.Waiting).Command
	f.equal("command", []any{c.State, c.Attempts, c.LastCode, c.LastMessage}, []any{perdure.CommandPending, 1, "http_500", "broken"})
	f.since("the next attempt", c.Until, start, long)
	f.wantEvents(id)
}

func (f attempts) FifthFailureMovesTheCommandToTheErrorLog() {
	id := f.add(billing, "1")
	command := f.enqueue(perdure.Suspend, id)
	for n := 1; n < 5; n++ {
		a := f.take(id)
		f.equal("id and attempt", []any{a.Command.ID, a.Command.Attempts}, []any{command.ID, n})
		f.equal("verdict", f.settle(a, store.Failure, brief).Verdict, store.Waiting)
		f.outlast(brief)
	}
	start := f.now()
	f.equal("verdict", f.settle(f.attempt(id, store.Dequeue{Worker: bob}, store.Taken), store.Failure, brief).Verdict, store.DeadLettered)
	got := only(f.fixture, f.deadLetters())
	f.equal("entry", got, perdure.DeadLetter{
		InstanceID: id, Ref: command.Ref, CommandID: command.ID, CommandType: perdure.Suspend, Reason: "audit", Actor: "operator",
		Code: "http_500", Message: "broken", Attempts: 5, LastAttemptAt: got.LastAttemptAt, Machine: bob.Machine,
	})
	f.since("the last attempt", got.LastAttemptAt, start, 0)
	f.attempt(id, store.Dequeue{}, store.Absent)
	f.equal("status", f.load(id).Status, perdure.Running)
	f.wantEvents(id, perdure.EventDeadLettered)
}

func (f attempts) ExpiredLockIsAFailedAttempt() {
	id := f.add(billing, "1")
	f.enqueue(perdure.Suspend, id)
	for n := 1; n <= 5; n++ {
		a := only(f.fixture, f.dequeue(store.Dequeue{Service: billing, Lock: brief}))
		f.equal("attempt", []any{a.Verdict, a.Command.Attempts, a.Command.LastCode == perdure.CodeLockExpired}, []any{store.Taken, n, n > 1})
		f.outlast(brief)
	}
	f.equal("verdict", only(f.fixture, f.dequeue(store.Dequeue{Service: billing, Worker: bob})).Verdict, store.DeadLettered)
	got := only(f.fixture, f.deadLetters())
	f.equal("entry", []any{got.Code, got.Attempts, got.Machine}, []any{perdure.CodeLockExpired, 5, ada.Machine})
}

func (f attempts) LateReportChangesNothing() {
	id := f.add(billing, "1")
	f.enqueue(perdure.Suspend, id)
	late := f.attempt(id, store.Dequeue{Lock: brief}, store.Taken)
	f.outlast(brief)
	present := f.attempt(id, store.Dequeue{Worker: bob, Lock: long}, store.Taken)
	for _, outcome := range []store.Outcome{store.Success, store.Failure, store.Refusal, store.Untried} {
		f.is(string(outcome), f.report(reportOn(late, outcome, 0)).Err, store.ErrCommandLost)
	}
	f.equal("queue", f.commands(), []perdure.Command{present.Command})
	f.wantEvents(id)

	failure := reportOn(present, store.Failure, long)
	all := f.p.Settle(f.ctx, []store.Report{reportOn(late, store.Success, 0), failure, failure, {InstanceID: id, Outcome: store.Success}})
	for i, want := range []error{store.ErrCommandLost, nil, store.ErrCommandLost, store.ErrCommandLost} {
		f.is("a report among others", all[i].Err, want)
	}
}

func (f attempts) UntriedCommandGoesBackAtNoCost() {
	ids := f.addMany(billing, 2)
	f.enqueue(perdure.Suspend, ids...)
	for range 7 {
		a := only(f.fixture, f.dequeue(store.Dequeue{Service: billing, Batch: 1}))
		f.equal("instance and attempt", []any{instanceOf(a), a.Command.Attempts}, []any{ids[0], 1})
		f.equal("state", f.settle(a, store.Untried, 0).Command.State, perdure.CommandQueued)
	}
	f.settle(f.take(ids[0]), store.Untried, long)
	f.attempt(ids[0], store.Dequeue{}, store.Waiting)
}

func (f attempts) LimitOfAttemptsCanBeSet() {
	ids := f.addMany(billing, 2)
	f.enqueue(perdure.Suspend, ids...)
	report := reportOn(f.take(ids[0]), store.Failure, 0)
	report.Attempts = 1
	f.equal("verdict", f.report(report).Verdict, store.DeadLettered)
	f.settle(f.take(ids[1]), store.Failure, 0)
	f.attempt(ids[1], store.Dequeue{Attempts: 1}, store.DeadLettered)
}

func (f attempts) ErrorLogHasOneEntryUntilTheNextCommand() {
	id := f.add(billing, "1")
	for _, t := range []perdure.CommandType{perdure.Suspend, perdure.Cancel} {
		f.equal("verdict", f.run(t, id, store.Refusal).Verdict, store.DeadLettered)
		f.is("a refused command", f.tryEnqueue(perdure.Skip, id), perdure.ErrConflict)
		got := only(f.fixture, f.deadLetters())
		f.equal("entry", []any{got.CommandType, got.Attempts}, []any{t, 1})
	}
	f.enqueue(perdure.Resume, id)
	f.equal("entries", len(f.deadLetters()), 0)
}

func (f attempts) CommandNeverRevivesAnInstanceThatCompletedMeanwhile() {
	ids := f.addMany(billing, 2)
	f.enqueue(perdure.Suspend, ids...)
	underWay := f.take(ids[1])
	for _, id := range ids {
		f.save(store.Save{ID: id, Standing: &store.Standing{Condition: perdure.Succeeded}})
	}
	f.attempt(ids[0], store.Dequeue{}, store.DeadLettered)
	f.settle(underWay, store.Success, 0)
	for _, id := range ids {
		f.equal("condition", f.load(id).Condition, perdure.Succeeded)
	}
	f.equal("commands", len(f.commands()), 0)
}
