package flow_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
)

func TestConditionsAndLoopsSurviveACrashAtEverySave(t *testing.T) {
	t.Parallel()
	counting := flow.DefineFunc("counting", 1, func(n int) state { return state{N: n} }, func(f *builder) {
		f.While("down", func(s *state) bool { return s.N > 0 }, func(f *builder) {
			f.Switch("which", func(s *state) string { return strconv.Itoa(s.N) }).
				Case("3", only("three")).
				Case("2", nil).
				Default(func(f *builder) {
					f.If("last", func(s *state) bool { return s.N == 1 }, only("one")).Else(only("many"))
				})
			f.Assign("less", func(s *state) { s.N-- })
		})
	}, func(s *state) []string { return s.Log })
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		wantLog(t, state{Log: flowtest.Start(w, counting, "1", 4).Await()}, "many three one")
	})
}

func TestCrashEverywhereRepeatsEachStepWithItsKey(t *testing.T) {
	t.Parallel()
	var runs journal
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		var keys journal
		note := func(ctx context.Context, s *state) error {
			keys.add(flow.IdempotencyKey(ctx))
			s.N++
			return nil
		}
		keyed := flow.Define("keyed", 1, func(f *builder) {
			f.While("rounds", func(s *state) bool { return s.N < 2 }, func(f *builder) { f.Step("in-loop", note) })
			flow.ForEach(f, "items", func(*state) []state { return make([]state, 2) }, func(f *builder) { f.Step("in-item", note) })
		})
		flowtest.Start(w, keyed, "1", state{}).Await()
		flowtest.Start(w, keyed, "2", state{}).Await()
		if keys.distinct() != 8 {
			t.Errorf("8 runs of steps had these keys: %q", keys.all())
		}
		runs.add(fmt.Sprint(len(keys.all())))
	})
	// Each of the 8 steps has one save, the last of which is also the finish. Losing it repeats the step.
	if got, want := fmt.Sprint(runs.all()), "[8 9 8 9 8 9 8 9 8 9 8 9 8 9 8 9 8]"; got != want {
		t.Errorf("steps ran %s times, want %s", got, want)
	}
}

func TestFailedStepChangesNothingAndIsRetriedWithBackoff(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		var keys journal
		flaky := flow.Define("flaky", 1, func(f *builder) {
			f.Step("try", func(ctx context.Context, s *state) error {
				hear(s, fmt.Sprint(flow.Info(ctx).Attempt))
				if keys.add(flow.IdempotencyKey(ctx)) < 5 {
					return flow.Errorf("busy", "try later")
				}
				return nil
			}).Retry(flow.Retry{Attempts: 3, Delay: time.Hour})
		})
		began := time.Now()
		in := flowtest.Start(w, flaky, "1", state{})
		if info := in.Info(); info.Waiting != "attempt 2 at try, after the error: try later" || info.NextTimer.IsZero() {
			t.Errorf("between attempts it shows %+v", info)
		}
		wantStanding(t, in.Settle(), "error try busy")
		if waited := time.Since(began); waited < 144*time.Minute || waited > 3*time.Hour {
			t.Errorf("three attempts took %s, want up to a fifth less than 1h + 2h", waited)
		}
		in.Resume()
		wantLog(t, in.Await(), "2")
		if keys.distinct() != 1 {
			t.Errorf("the attempts had the keys %q", keys.all())
		}
	})
}

func TestStepFailuresHaveTheirCodes(t *testing.T) {
	t.Parallel()
	beats := func(ctx context.Context, s *state) error {
		for range 10 {
			time.Sleep(time.Second)
			flow.Heartbeat(ctx)
		}
		return blocks(ctx, s)
	}
	for name, c := range map[string]struct {
		build func(*builder)
		code  string
		takes time.Duration
	}{
		"timeout":   {func(f *builder) { f.Step("s", blocks).Timeout(time.Minute) }, flow.CodeTimeout, time.Minute},
		"heartbeat": {func(f *builder) { f.Step("s", beats).Heartbeat(2 * time.Second) }, flow.CodeTimeout, 12 * time.Second},
		"panic":     {func(f *builder) { f.Step("s", func(context.Context, *state) error { panic("oh") }) }, flow.CodePanic, 0},
		"goexit":    {func(f *builder) { f.Step("s", func(context.Context, *state) error { runtime.Goexit(); return nil }) }, flow.CodePanic, 0},
		"condition": {func(f *builder) { f.If("s", func(s *state) bool { return s.Log[3] == "" }, nil) }, flow.CodePanic, 0},
		"no tx": {func(f *builder) {
			f.Step("s", func(ctx context.Context, _ *state) error { _, err := flow.Tx(ctx); return err })
		}, "invalid", 0},
		"permanent": {func(f *builder) {
			f.Step("s", func(context.Context, *state) error { return flow.Permanent(errors.New("a\x00b\xff")) }).Retry(flow.Retry{Attempts: flow.Unlimited})
		}, flow.CodeError, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
				began := time.Now()
				wantStanding(t, flowtest.Start(w, flow.Define("f", 1, c.build), "1", state{}).Settle(), "error s "+c.code)
				if took := time.Since(began); took != c.takes {
					t.Errorf("it failed after %s, want %s", took, c.takes)
				}
			})
		})
	}
}

func TestUnhandledErrorDoesWhatTheFlowChose(t *testing.T) {
	t.Parallel()
	for action, want := range map[flow.Action][2]string{
		flow.Suspend:   {"error b broken", "a"},
		flow.Cancel:    {"cancelled b broken", "a -a"},
		flow.Terminate: {"terminated b broken", "a"},
		flow.Fail:      {"failed b broken", "a"},
		flow.Abandon:   {"succeeded", "a"},
	} {
		t.Run(string(action), func(t *testing.T) {
			t.Parallel()
			flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
				var tries journal
				in := flowtest.Start(w, flow.Define("f", 1, func(f *builder) {
					does(f, "a")
					f.Step("b", func(context.Context, *state) error {
						if tries.add("") < 3 {
							return flow.Errorf("broken", "not yet")
						}
						return nil
					})
				}, flow.OnError(action)), "1", state{})
				wantStanding(t, in.Settle(), want[0])
				wantLog(t, flowtest.State[state](in), want[1])
			})
		})
	}
}

func TestEndlessLoopStaysTheSameSize(t *testing.T) {
	t.Parallel()
	endless := flow.Define("endless", 1, func(f *builder) {
		f.While("ever", func(*state) bool { return true }, func(f *builder) {
			f.Scope("round", func(f *builder) {
				f.Step("work", func(context.Context, *state) error { return nil }).Undo(logs("undo"))
			}).Confirm()
			f.Delay("pause", time.Hour)
		})
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, endless, "1", state{})
		w.Sleep(1000 * time.Hour)
		early := in.Size()
		if w.Sleep(2000 * time.Hour); in.Size() != early {
			t.Errorf("it grew from %d bytes to %d", early, in.Size())
		}
	})
}

func TestLoopWithNoStepRunsToItsEnd(t *testing.T) {
	t.Parallel()
	spinning := flow.Define("spinning", 1, func(f *builder) {
		f.While("spin", func(s *state) bool { return s.N < 500 }, func(f *builder) {
			f.Assign("more", func(s *state) { s.N++ })
			f.If("early", func(s *state) bool { return s.N < 200 }, func(f *builder) {
				f.Scope("try", func(f *builder) { throws(f, "up", "x") }).CatchAll(nil, nil)
			})
		})
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		if n := flowtest.Start(w, spinning, "1", state{}).Await().N; n != 500 {
			t.Errorf("it ended at %d", n)
		}
	})
}
