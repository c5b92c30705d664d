package flow_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
)

// cancelled crashes a flow everywhere, cancels it once it waits at its end, and compares the log.
func cancelled(t *testing.T, want string, build func(*builder)) {
	t.Helper()
	saga := flow.Define("saga", 1, func(f *builder) {
		build(f)
		flow.Receive(f, no, nil)
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, saga, "1", state{})
		w.Sleep(day)
		in.Cancel()
		wantStanding(t, in.Settle(), "cancelled")
		wantLog(t, flowtest.State[state](in), want)
	})
}

func TestCancelCompensatesInReverseThroughScopesAndRounds(t *testing.T) {
	t.Parallel()
	cancelled(t, "a b1 c b2 c -c -b2 -c -b1 -a", func(f *builder) {
		does(f, "a")
		f.While("twice", func(s *state) bool { return s.N < 2 }, func(f *builder) {
			f.Scope("round", func(f *builder) {
				b := f.Step("b", func(_ context.Context, s *state) error { s.N++; hear(s, fmt.Sprint("b", s.N)); return nil })
				flow.UndoWith(b, number, func(_ context.Context, s *state, n int) error { hear(s, fmt.Sprint("-b", n)); return nil })
				f.Atomic("inner", func(f *builder) { does(f, "c") })
			})
		})
	})
}

func TestParallelBranchesAreCompensatedInReverseOrderOfCommit(t *testing.T) {
	t.Parallel()
	cancelled(t, "a1 b a2 -a2 -b -a1", func(f *builder) {
		f.Parallel("both", func(f *builder) {
			f.Scope("left", func(f *builder) {
				does(f, "a1")
				f.Delay("long", 2*time.Hour)
				does(f, "a2")
			})
		}, func(f *builder) {
			f.Delay("short", time.Hour)
			does(f, "b")
		})
	})
}

func TestHandlerCompensatesOnlyWhatCommittedInItsScope(t *testing.T) {
	t.Parallel()
	cancelled(t, "before a b -b -a after -after -before", func(f *builder) {
		does(f, "before")
		f.Scope("try", func(f *builder) {
			does(f, "a")
			does(f, "b")
			f.Step("c", func(context.Context, *state) error { return flow.Errorf("x", "no") }).Undo(logs("-c"))
		}).Catch("x", func(f *builder) {
			f.Compensate("undo")
			f.Compensate("undo-again")
		})
		does(f, "after")
	})
}

func TestHandlerInALoopCompensatesOnlyItsOwnRound(t *testing.T) {
	t.Parallel()
	cancelled(t, "a a -a end -a", func(f *builder) {
		f.While("twice", func(s *state) bool { return s.N < 2 }, func(f *builder) {
			f.Assign("count", func(s *state) { s.N++ })
			f.Scope("try", func(f *builder) {
				does(f, "a")
				f.If("second", func(s *state) bool { return s.N == 2 }, func(f *builder) { throws(f, "up", "x") })
			}).Catch("x", func(f *builder) { f.Compensate("undo") })
		})
		f.Step("end", logs("end"))
	})
}

func TestScopeUndoReplacesTheDefaultOrder(t *testing.T) {
	t.Parallel()
	cancelled(t, "a b c x kept -whole sorry -a -b", func(f *builder) {
		f.Scope("trip", func(f *builder) {
			does(f, "a")
			does(f, "b")
			does(f, "c")
		}).Undo(func(f *builder) {
			f.Step("sorry", logs("sorry"))
			f.Compensate("forwards", "a", "b")
		})
		f.Atomic("whole", func(f *builder) { does(f, "x") }).Undo(logs("-whole"))
		f.Scope("final", func(f *builder) { does(f, "kept") }).Confirm()
	})
}

func TestCancelRunsHandlersFromTheInsideOutAndThenCompensation(t *testing.T) {
	t.Parallel()
	cancelled(t, "a inner outer -a", func(f *builder) {
		f.Scope("o", func(f *builder) {
			does(f, "a")
			f.Scope("i", func(f *builder) { flow.Receive(f, yes, nil) }).OnCancel(only("inner"))
		}).OnCancel(only("outer")).CatchAll(nil, only("caught"))
	})
}

func TestUndoOfAnItemSeesThatItem(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		var undone journal
		note := func(_ context.Context, s *state) error {
			hear(s, "-")
			undone.add(fmt.Sprint(s.N, s.Log))
			return nil
		}
		in := flowtest.Start(w, flow.Define("items", 1, func(f *builder) {
			flow.ForEach(f, "each", func(*state) []state { return []state{{N: 1}, {N: 2}} }, func(f *builder) {
				f.Step("a", logs("a")).Undo(note)
				f.Step("b", logs("b")).Undo(note)
				flow.Receive(f, yes, hear)
			})
		}), "1", state{})
		flowtest.Send(in, yes, "y")
		in.Cancel()
		if got, want := fmt.Sprint(undone.all()), "[2 [a b -] 2 [a b - -] 1 [a b y -] 1 [a b y - -]]"; got != want {
			t.Errorf("the undos saw %s, want %s", got, want)
		}
	})
}

func TestStepCutShortByACrashIsFinishedAndUndoneByACancel(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		var keys journal
		in := flowtest.Start(w, flow.Define("doubt", 1, func(f *builder) {
			flow.Receive(f, yes, nil)
			f.Step("charge", func(ctx context.Context, s *state) error {
				if keys.add(flow.IdempotencyKey(ctx)) == 1 {
					return blocks(ctx, s) // the bank has the money, and its reply is on the way
				}
				return nil
			}).Undo(func(ctx context.Context, s *state) error {
				keys.add(flow.Info(ctx).UndoneKey)
				hear(s, "refund")
				return nil
			})
		}), "1", state{})
		flowtest.Send(in, yes, "")
		in.Suspend()
		w.Crash()
		in.Cancel()
		wantStanding(t, in.Settle(), "cancelled")
		if wantLog(t, flowtest.State[state](in), "refund"); keys.distinct() != 1 {
			t.Errorf("the charge, its repeat and its refund had the keys %q", keys.all())
		}
	})
}

func TestFailedCompensationSuspendsAndResumeGoesOn(t *testing.T) {
	t.Parallel()
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		var mended atomic.Bool
		in := flowtest.Start(w, flow.Define("f", 1, func(f *builder) {
			f.Scope("outer", func(f *builder) {
				f.Scope("try", func(f *builder) {
					does(f, "a")
					f.Step("b", logs("b")).Undo(func(ctx context.Context, s *state) error {
						if !mended.Load() {
							return flow.Errorf("stuck", "cannot undo")
						}
						return logs("-b")(ctx, s)
					})
					does(f, "c")
					throws(f, "up", "x")
				}).Catch("x", func(f *builder) { f.Compensate("undo") })
			}).CatchAll(nil, only("caught"))
		}, flow.OnError(flow.Fail)), "1", state{})
		wantStanding(t, in.Settle(), "error b stuck")
		mended.Store(true)
		in.Resume()
		wantLog(t, in.Await(), "a b c -c -b -a")
	})
}
