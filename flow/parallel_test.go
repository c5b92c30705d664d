package flow_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
)

// slowly makes a branch of one step that changes the state and then takes some minutes.
func slowly(name string, minutes int, change func(*state)) func(*builder) {
	return func(f *builder) {
		f.Step(name, func(_ context.Context, s *state) error {
			change(s)
			time.Sleep(time.Duration(minutes) * time.Minute)
			return nil
		})
	}
}

func TestParallelStepsOverlapAndLoseNoUpdate(t *testing.T) {
	t.Parallel()
	wide := flow.Define("wide", 1, func(f *builder) {
		f.Parallel("all",
			slowly("a", 3, func(s *state) { hear(s, "a"); s.Found["a"] = 1; s.N = 1 << 62 }),
			slowly("b", 2, func(s *state) { hear(s, "b"); s.Found["b"] = 2; s.Text = "<b>" }),
			slowly("c", 1, func(s *state) { hear(s, "c"); delete(s.Found, "old") }),
		)
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		began := time.Now()
		got := flowtest.Start(w, wide, "1", state{Log: []string{"0"}, Found: map[string]int{"old": 9}}).Await()
		want := state{Log: []string{"0", "c", "b", "a"}, N: 1 << 62, Found: map[string]int{"a": 1, "b": 2}, Text: "<b>"}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
		if took := time.Since(began); took != 3*time.Minute {
			t.Errorf("the branches took %s together, want that of the longest", took)
		}
	})
}

func TestTwoBranchesThatChangeOneValueSuspend(t *testing.T) {
	t.Parallel()
	add := func(s *state) { s.N++ }
	racing := flow.Define("racing", 1, func(f *builder) {
		f.Scope("try", func(f *builder) { f.Parallel("both", slowly("a", 1, add), slowly("b", 2, add)) }).CatchAll(nil, nil)
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, racing, "1", state{})
		wantStanding(t, in.Settle(), "error b write_conflict")
		if reason := in.Info().Reason; !strings.Contains(reason, ".N") {
			t.Errorf("the reason does not name the field: %s", reason)
		}
		if in.Resume(); in.Await().N != 2 {
			t.Error("an addition was lost")
		}
	})
}

func TestForEachKeepsToItsLimitAndCollectsEachItemOnce(t *testing.T) {
	t.Parallel()
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		var now, most atomic.Int64
		squares := flow.Define("squares", 1, func(f *builder) {
			flow.ForEach(f, "each", func(*state) []int { return []int{1, 2, 3, 4, 5, 6, 7} }, func(f *flow.Builder[int]) {
				f.Step("square", func(_ context.Context, n *int) error {
					defer now.Add(-1)
					running := now.Add(1)
					for old := most.Load(); running > old && !most.CompareAndSwap(old, running); old = most.Load() {
					}
					time.Sleep(time.Duration(10-*n) * time.Second)
					*n *= *n
					return nil
				})
			}).Parallel(3).Collect(func(s *state, i, n int) { s.Log[i] += fmt.Sprint(n) })
		})
		wantLog(t, flowtest.Start(w, squares, "1", state{Log: make([]string, 7)}).Await(), "1 4 9 16 25 36 49")
		if most.Load() != 3 {
			t.Errorf("%d items ran at once, want 3", most.Load())
		}
	})
}

func TestOneResumeRetriesEveryBranchThatFailed(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		var up atomic.Bool
		in := flowtest.Start(w, flow.Define("outage", 1, func(f *builder) {
			flow.ForEach(f, "each", func(*state) []int { return []int{1, 2, 3} }, func(f *flow.Builder[int]) {
				f.Step("fetch", func(_ context.Context, n *int) error {
					if time.Sleep(time.Duration(*n) * time.Second); !up.Load() {
						return flow.Errorf("down", "the service is down")
					}
					return nil
				})
			}).Parallel(3)
		}), "1", state{})
		wantStanding(t, in.Settle(), "error fetch down")
		up.Store(true)
		in.Resume()
		in.Await()
	})
}
