package flow_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

func TestForkOfAFailedFlowGoesOnInANewerVersionAndSharesItsUndos(t *testing.T) {
	t.Parallel()
	s, b := newSite(t), new(bank)
	one := flow.Define("forked", 1, func(f *builder) {
		f.Step("charge", b.charge).Undo(b.refund)
		flow.Receive(f, yes, hear)
		f.Step("send", needsText)
	}, keepsStates, flow.OnError(flow.Fail))
	two := flow.Define("forked", 2, func(f *builder) {
		f.Renamed(1, "send", "ship")
		flow.Convert(f, 1, func(old state) (state, error) { old.Text = "converted"; return old, nil })
		f.Step("charge", b.charge).Undo(b.refund)
		flow.Receive(f, yes, hear)
		f.Step("ship", needsText)
		flow.Receive(f, no, hear)
	}, keepsStates)
	stop := s.worker(one)
	check(t, yes.Send(s.ctx, s, one.OrStart("1", state{N: 7}, flow.Property("customer", "ann")), "yes"))
	source := one.Ref("1")
	s.until(source, perdure.Failed, "send")
	stop()
	s.worker(two)

	fork := func(key string, version int) client.Action {
		return client.ForkFrom(perdure.Forking{Before: "ship", Key: key, Version: version})
	}
	s.wantRepair(source, fork("a", 0), "no_host", "or fork it to another version")
	s.wantRepair(source, fork("1", 2), "exists", "forked/1 exists already")
	for _, key := range []string{"a", "b"} {
		s.wantRepair(source, fork("{key}"+key, 2), "", "at ship, on version 2; no effect happens again; a cancellation compensates, with the same keys as one of forked/1: charge")
		ref := two.Ref("1" + key)
		i := s.until(ref, perdure.Idle, "no")
		if !strings.Contains(s.state(ref), `["yes","converted"]`) || i.Properties["forked-from"] != "forked/1" || i.Properties["customer"] != "ann" {
			t.Errorf("the fork has %s and %v", s.state(ref), i.Properties)
		}
		s.do(s.Cancel, ref)
		s.until(ref, perdure.Cancelled, "")
	}
	b.want(t, "+7 -7")
	s.until(source, perdure.Failed, "send")
	s.wantRepair(two.Ref("1a"), fork("c", 0), "", "to run again, with new idempotency keys: ship; compensated since, and not run again: charge")
}

func TestForkByFilterHasNewKeysAndIsDoneOnceForAnIdempotencyKey(t *testing.T) {
	t.Parallel()
	s, b, factor := newSite(t), new(bank), new(atomic.Int64)
	child := flow.Define("child", 1, func(f *builder) { f.Step("charge", b.charge) })
	fl := flow.Define("again", 1, func(f *builder) {
		f.Step("price", prices(factor))
		f.Step("charge", b.charge)
		flow.Call(f, "ask", child, func(s *state) state { return *s }, func(*state, state) {}).Key(func(*state) string { return "1" })
	}, keepsStates)
	s.worker(fl, child)
	factor.Store(100)
	must(fl.Run(s.ctx, s.Client, "1", state{N: 5}))(t)

	factor.Store(2)
	action := client.ForkFrom(perdure.Forking{Before: "price", Key: "{key}-b", Suspended: true})
	action.IdempotencyKey = "once"
	for range 2 {
		summary := must(s.Apply(s.ctx, action, client.Matching(perdure.Filter{Service: "again"}), client.ApplyOptions{}))(t)
		if summary.Done != 1 || summary.Selected != 1 {
			t.Fatalf("the fork gave %+v", summary)
		}
	}
	s.until(fl.Ref("1-b"), perdure.ByUser, "price")
	s.wantResumed(fl, fl.Ref("1-b"), "")
	b.want(t, "+500 +500 +10 +10")
}

func TestRewindAfterAnUpgradeConvertsThePastState(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	one := flow.Define("moved", 1, func(f *builder) {
		f.Step("first", logs("first"))
		f.Step("old", logs("old"))
		flow.Receive(f, yes, hear)
	}, keepsStates)
	two := flow.Define("moved", 2, func(f *builder) {
		f.Renamed(1, "old", "new")
		flow.Convert(f, 1, func(old state) (state, error) { old.Log = append(old.Log, "converted"); return old, nil })
		f.Step("first", logs("first"))
		f.Step("new", func(_ context.Context, s *state) error { hear(s, "new"); return nil })
		flow.Receive(f, yes, hear)
	}, keepsStates)
	stop := s.worker(one)
	ref := must(one.Start(s.ctx, s, "1", state{}))(t)
	s.parked(ref, "yes")
	stop()
	s.worker(two)
	s.wantRepair(ref, client.UpgradeTo(2), "", "")
	s.wantRepair(ref, before("new"), "", "to the state 2, at new; to run again, with new idempotency keys: new;")
	check(t, yes.Send(s.ctx, s, flow.At(ref), "yes"))
	s.wantResumed(two, ref, "first converted new yes")
}

func TestForkAndItsSourceUndoAScopeWithTheSameKeys(t *testing.T) {
	t.Parallel()
	s, b := newSite(t), new(bank)
	fl := flow.Define("scoped", 1, func(f *builder) {
		f.Scope("pay", func(f *builder) { f.Step("charge", b.charge) }).Undo(func(f *builder) {
			f.Step("refund", func(ctx context.Context, s *state) error { b.book(ctx, "-", s.N); return nil })
		})
		f.Step("after", logs("after"))
		flow.Receive(f, yes, hear)
	}, keepsStates)
	s.worker(fl)
	source := must(fl.Start(s.ctx, s, "1", state{N: 7}))(t)
	s.parked(source, "yes")
	fork := func(key string) perdure.Ref {
		s.wantRepair(source, client.ForkFrom(perdure.Forking{Before: "after", Key: key}), "", "with the same keys as one of scoped/1: pay")
		s.until(fl.Ref(key), perdure.Idle, "yes")
		return fl.Ref(key)
	}
	early := fork("early")
	s.wantRepair(source, before("after"), "", "new idempotency keys: after")
	for _, ref := range []perdure.Ref{early, fork("late"), source} {
		s.do(s.Cancel, ref)
		s.until(ref, perdure.Cancelled, "")
	}
	b.want(t, "+7 -7")
}

// A client asks again if a worker's answer is lost.
func TestRepeatedRequestDoesNotBringBackAForkThatIsGone(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	fl := flow.Define("gone", 1, func(f *builder) { flow.Receive(f, yes, hear) })
	s.worker(fl)
	source := must(fl.Start(s.ctx, s, "1", state{}))(t)
	s.until(source, perdure.Idle, "yes")
	peer, worker := ops.Of(s.Client).Peer, must(s.store.Workers(s.ctx))(t)[0].ID
	request := transport.ControlRequest{DryRun: true, Create: true, Command: perdure.Command{
		ID: uuid.New(), InstanceID: source.ID(), Ref: source, Type: transport.Fork, Argument: client.ForkFrom(perdure.Forking{Before: "yes", Key: "2"}).Argument,
	}}
	for _, want := range []error{nil, perdure.ErrNotFound} {
		if reply := must(peer.Control(s.ctx, peer.Subjects.Worker(worker, transport.Control), request))(t); reply.Outcome != store.Success {
			t.Fatalf("the worker answered %+v", reply)
		}
		if err := s.Delete(s.ctx, fl.Ref("2").ID()); !errors.Is(err, want) {
			t.Errorf("deleting the fork gave %v, want %v", err, want)
		}
	}
}
