package flow_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
)

var (
	mailbox = flow.Define("mailbox", 1, func(f *builder) {
		f.While("ever", func(*state) bool { return true }, func(f *builder) { flow.Receive(f, yes, hear) })
	})
	doubler = flow.DefineFunc("doubler", 1, func(n int) state { return state{N: n} }, func(f *builder) {
		f.If("negative", func(s *state) bool { return s.N < 0 }, func(f *builder) { throws(f, "refuse", "negative") })
		f.Delay("think", time.Hour)
	}, func(s *state) int { return 2 * s.N }, flow.OnError(flow.Fail))
)

func sends(f *builder, name, key string) {
	flow.Send(f, name, yes, func(*state) (perdure.Ref, string) { return mailbox.Ref(key), name })
}

func number(s *state) int { return s.N }

func TestSendsStartsAndPublishesLeaveOnceThroughCrashes(t *testing.T) {
	t.Parallel()
	busy := flow.Define("busy", 1, func(f *builder) {
		flow.Start(f, "open", mailbox, func(*state) state { return state{} }).Key(func(*state) string { return "box" })
		sends(f, "first", "box")
		f.Step("between", logs("between"))
		flow.Call(f, "double", doubler, number, func(s *state, n int) { s.N = n })
		flow.Publish(f, "tell", "numbers.doubled", number)
		sends(f, "second", "box")
	})
	var ids journal
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		w.Host(mailbox, doubler)
		flowtest.Start(w, busy, "1", state{N: 21}).Await()
		wantLog(t, flowtest.State[state](flowtest.Find(w, mailbox, "box")), "first second")
		published := w.Published()
		if len(published) != 1 || string(published[0].Payload) != "42" || len(w.Instances()) != 3 {
			t.Fatalf("it published %s, and left %+v", published, w.Instances())
		}
		ids.add(published[0].ID)
	})
	if ids.distinct() != 1 {
		t.Errorf("crashes changed the message's id: %q", ids.all())
	}
}

func TestRefusedSendOrStartFailsAtItsOwnStep(t *testing.T) {
	t.Parallel()
	careful := flow.Define("careful", 1, func(f *builder) {
		f.Step("work", logs("work"))
		sends(f, "good", "box")
		f.Scope("one", func(f *builder) { sends(f, "lost", "nobody") }).Catch("not_found", nil)
		f.Scope("two", func(f *builder) {
			flow.Start(f, "again", mailbox, func(*state) state { return state{} }).Key(func(*state) string { return "box" })
		}).Catch("exists", nil)
		f.Atomic("together", func(f *builder) {
			sends(f, "held-back", "box")
			sends(f, "unhandled", "late")
		})
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		box := flowtest.Start(w, mailbox, "box", state{})
		in := flowtest.Start(w, careful, "1", state{})
		wantStanding(t, in.Info(), "error unhandled not_found")
		wantLog(t, flowtest.State[state](box), "good")
		flowtest.Start(w, mailbox, "late", state{})
		in.Resume()
		wantLog(t, in.Await(), "work")
		wantLog(t, flowtest.State[state](box), "good held-back")
	})
}

func TestSendRefusedAfterAnAtomicScopeFailsAtItsOwnStep(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		var runs atomic.Int64
		booking := flow.Define("booking", 1, func(f *builder) {
			f.Atomic("book", func(f *builder) {
				f.Step("work", func(_ context.Context, s *state) error {
					if runs.Add(1) > 10 {
						return flow.Errorf("endless", "the scope is run again and again")
					}
					hear(s, "work")
					return nil
				})
			})
			f.Scope("one", func(f *builder) { sends(f, "lost", "nobody") }).Catch("not_found", nil)
			sends(f, "unhandled", "late")
		})
		in := flowtest.Start(w, booking, "1", state{})
		wantStanding(t, in.Settle(), "error unhandled not_found")
		box := flowtest.Start(w, mailbox, "late", state{})
		in.Resume()
		wantLog(t, in.Await(), "work")
		wantLog(t, flowtest.State[state](box), "unhandled")
	})
}

func TestFailedChildRaisesItsErrorInTheCaller(t *testing.T) {
	t.Parallel()
	caller := flow.Define("caller", 1, func(f *builder) {
		s := f.Scope("try", func(f *builder) { flow.Call(f, "first", doubler, number, nil) })
		flow.CatchAs(s, func(s *state, e *flow.EndError) { hear(s, string(e.Condition)+" "+e.Code) }, nil)
		flow.Call(f, "second", doubler, number, nil)
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		w.Host(doubler)
		in := flowtest.Start(w, caller, "1", state{N: -1})
		wantStanding(t, in.Settle(), "error second negative")
		wantLog(t, flowtest.State[state](in), "failed negative")
		in.Resume()
		if wantStanding(t, in.Settle(), "error second negative"); len(w.Instances()) != 4 {
			t.Errorf("a resume should call a new child, and there are %+v", w.Instances())
		}
	})
}

func TestWideFanOutOfCallsGathersEveryResult(t *testing.T) {
	t.Parallel()
	fan := flow.Define("fan", 1, func(f *builder) {
		flow.ForEach(f, "each", func(*state) []state { return make([]state, 200) }, func(f *builder) {
			f.Step("one", func(_ context.Context, s *state) error { s.N = 1; return nil })
			flow.Call(f, "double", doubler, number, func(s *state, n int) { s.N = n })
		}).Parallel(100).Collect(func(s *state, _ int, item state) { s.N += item.N })
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		w.Host(doubler)
		if sum := flowtest.Start(w, fan, "1", state{}).Await().N; sum != 400 {
			t.Errorf("the sum is %d", sum)
		}
	})
}
