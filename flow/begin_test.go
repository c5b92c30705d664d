package flow_test

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/worker"
)

// ownClient starts a worker, and gives the client that is in its process.
func (s *site) ownClient(definitions ...host.Definition) *client.Client {
	w := must(worker.Start(s.ctx, worker.Config{
		Store: s.store, NATS: s.nats, Namespace: s.namespace, Definitions: definitions, Logger: slog.New(slog.DiscardHandler),
	}))(s.t)
	s.t.Cleanup(func() { check(s.t, w.Shutdown(context.Background())) })
	return w.Client()
}

// adder is a version of a flow that adds its version to its input.
func adder(version int) *flow.Flow[int, int] {
	return flow.Define("adder", version, func(f *flow.Builder[int]) {
		f.Step("add", func(_ context.Context, n *int) error { *n += version; return nil })
	})
}

func TestFlowStartedInAWorkerIsLockedByItsCreation(t *testing.T) {
	t.Parallel()
	s, nudge := newSite(t), flow.NewMessage[int]("nudge")
	waiter := flow.Define("waiter", 1, func(f *flow.Builder[int]) { flow.Receive(f, nudge, func(n *int, by int) { *n += by }) })
	own := s.ownClient(waiter)
	start := client.Start{Ref: waiter.Ref("a"), Input: perdure.JSON("1")}
	if made := must(own.Start(s.ctx, start))(t); made.Owner == (perdure.ID{}) || made.Version != 1 {
		t.Errorf("it was created with the owner %s and the version %d", made.Owner, made.Version)
	}
	if _, err := own.Start(s.ctx, start); !errors.Is(err, perdure.ErrExists) {
		t.Errorf("a second start gave %v", err)
	}
	check(t, nudge.Send(s.ctx, s.Client, waiter.At("a"), 2))
	for range 2 { // while it runs, and after its end
		if sum := must(waiter.Run(s.ctx, own, "a", 50))(t); sum != 3 {
			t.Errorf("the result is %d", sum)
		}
	}
}

func TestFlowStartedInAWorkerObeysHoldAndRefusesBadInput(t *testing.T) {
	t.Parallel()
	s, one := newSite(t), adder(1)
	own, name := s.ownClient(one), one.Ref("").ServiceName()
	must(own.Start(s.ctx, client.Start{Ref: one.Ref("bad"), Input: perdure.JSON(`"text"`)}))(t)
	s.until(one.Ref("bad"), perdure.OnError, "")

	// The worker is not told, so it learns of the hold from the create itself.
	check(t, s.store.UpdateService(s.ctx, name, func(service *perdure.Service) error { service.Held = true; return nil }))
	ref := must(one.Start(s.ctx, own, "held", 1))(t)
	s.do(s.Suspend, ref)
	if state := s.state(ref); state != "1" {
		t.Errorf("it ran while on hold: its state is %s", state)
	}
}

func TestNewInstancesTakeTheNewestVersionWhileAnOldWorkerStillRuns(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.worker(adder(2))
	old := s.ownClient(adder(1))
	for i := range 20 {
		if sum := must(adder(1).Run(s.ctx, old, strconv.Itoa(i), 0))(t); sum != 2 {
			t.Fatalf("instance %d ran version %d", i, sum)
		}
	}
}
