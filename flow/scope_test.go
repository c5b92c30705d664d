package flow_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
)

type declinedError struct{ Bank string }

func (e *declinedError) Error() string { return "declined by " + e.Bank }

func TestHandlersCatchByTypeAndCodeAfterARehydration(t *testing.T) {
	t.Parallel()
	paying := flow.Define("paying", 1, func(f *builder) {
		outer := f.Scope("outer", func(f *builder) {
			f.Scope("middle", func(f *builder) {
				f.Scope("inner", func(f *builder) {
					f.Step("pay", func(context.Context, *state) error { return fmt.Errorf("paying: %w", &declinedError{"acme"}) })
				}).Catch("other", only("wrong")).OnCancel(func(f *builder) {
					f.Delay("cool-off", day)
					f.Step("cleanup", logs("cleanup"))
				})
			}).Catch(flow.CodeError, func(f *builder) {
				f.Delay("think", day)
				f.Step("look", func(ctx context.Context, s *state) error { hear(s, flow.Info(ctx).Caught.Step); return nil })
				f.Rethrow("again")
			})
			f.Step("skipped", logs("skipped"))
		})
		flow.CatchAs(outer, func(s *state, e *declinedError) { hear(s, e.Bank) }, only("handled")).CatchAll(nil, only("too-wide"))
		f.Step("after", logs("after"))
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		wantLog(t, flowtest.Start(w, paying, "1", state{}).Await(), "cleanup pay acme handled after")
	})
}

func TestScopeTimeoutStopsItsBranchesAndCanBeCaught(t *testing.T) {
	t.Parallel()
	hurried := flow.Define("hurried", 1, func(f *builder) {
		f.Scope("limit", func(f *builder) {
			f.Parallel("both", func(f *builder) { f.Step("stuck", blocks) }, func(f *builder) { flow.Receive(f, yes, hear) })
		}).Timeout(day).CatchAll(func(s *state, e *flow.Error) { hear(s, e.Code+" "+e.Step) }, nil)
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		began := time.Now()
		in := flowtest.Start(w, hurried, "1", state{})
		w.Sleep(day / 2)
		w.Crash()
		if wantLog(t, in.Await(), "timeout limit"); time.Since(began) != day {
			t.Errorf("it timed out after %s", time.Since(began))
		}
	})
}

func TestUnhandledScopeTimeoutInterruptsItsStepAndSuspends(t *testing.T) {
	t.Parallel()
	stuck := flow.Define("stuck", 1, func(f *builder) {
		f.Scope("limit", func(f *builder) { f.Step("stuck", blocks) }).Timeout(day)
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, stuck, "1", state{})
		wantStanding(t, in.Settle(), "error limit timeout")
		in.Resume()
		w.Sleep(day / 2)
		wantStanding(t, in.Info(), "active stuck")
	})
}

func TestFailedSaveAtTheEndOfAScopeRunsItsHandler(t *testing.T) {
	t.Parallel()
	guarded := flow.Define("guarded", 1, func(f *builder) {
		f.Scope("guard", func(f *builder) {
			flow.Receive(f, yes, hear)
			f.Step("inside", logs("inside"))
		}).Catch(flow.CodeSaveFailed, only("handled"))
		flow.Publish(f, "tell", "done", number)
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, guarded, "1", state{})
		w.FailNextSave(errors.New("disk full"))
		flowtest.Send(in, yes, "go")
		if wantLog(t, in.Await(), "go inside handled"); len(w.Published()) != 1 {
			t.Errorf("it published %s", w.Published())
		}
	})
}

func TestFailedSaveThatNoScopeTakesSuspendsAtTheLastSave(t *testing.T) {
	t.Parallel()
	plain := flow.Define("plain", 1, func(f *builder) {
		flow.Receive(f, yes, hear)
		f.Step("work", logs("work"))
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, plain, "1", state{})
		w.FailNextSave(errors.New("disk full"))
		flowtest.Send(in, yes, "go")
		wantStanding(t, in.Info(), "error yes save_failed")
		in.Resume()
		wantLog(t, in.Await(), "go work")
	})
}

func TestFailedAtomicScopeLeavesNoTraceAndSuspendsWhenRetriesRunOut(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		var tries journal
		booking := flow.Define("booking", 1, func(f *builder) {
			f.Scope("guard", func(f *builder) {
				f.Atomic("book", func(f *builder) {
					f.Step("open", func(ctx context.Context, s *state) error {
						if *flow.Local[func() string](ctx) != nil {
							t.Error("a local value outlived its attempt")
						}
						*flow.Local[func() string](ctx) = func() string { return "local" }
						hear(s, "open")
						return nil
					})
					sends(f, "letter", "box")
					flow.Publish(f, "tell", "booked", number)
					f.Step("close", func(ctx context.Context, s *state) error {
						if hear(s, (*flow.Local[func() string](ctx))()); tries.add("") <= 2 {
							return flow.Errorf("full", "no room")
						}
						return nil
					})
				}).Retry(flow.Retry{Attempts: 2})
			}).CatchAll(nil, only("handled"))
		})
		box := flowtest.Start(w, mailbox, "box", state{})
		in := flowtest.Start(w, booking, "1", state{})
		wantStanding(t, in.Settle(), "error close full")
		wantLog(t, flowtest.State[state](in), "")
		wantLog(t, flowtest.State[state](box), "")

		w.FailNextSave(errors.New("the commit failed")) // one more attempt is used up
		in.Resume()
		wantLog(t, in.Await(), "open local")
		wantLog(t, flowtest.State[state](box), "letter")
		if len(w.Published()) != 1 || len(tries.all()) != 4 {
			t.Errorf("%d attempts published %s", len(tries.all()), w.Published())
		}
	})
}
