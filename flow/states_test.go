package flow_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

var keepsStates = flow.Set(perdure.OptionKeepStates, "50")

func (s *site) states(ref perdure.Ref) []perdure.PastState {
	s.t.Helper()
	return must(s.StatesPage(s.ctx, ref.ID(), client.Paging{}))(s.t).Items
}

// wantStates compares "number step<madeBy" of each, the latest first.
func (s *site) wantStates(ref perdure.Ref, want string) {
	s.t.Helper()
	var got []string
	for _, past := range s.states(ref) {
		got = append(got, fmt.Sprintf("%d %s<%s", past.Number, past.Step, past.MadeBy))
	}
	if strings.Join(got, ", ") != want {
		s.t.Errorf("the states are %q, want %q", got, want)
	}
}

func TestStateBeforeEveryRepairIsKeptWithNoOption(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	fl := flow.Define("mended", 1, func(f *builder) {
		f.Step("first", logs("first"))
		f.Step("text", needsText)
		flow.Receive(f, yes, hear)
	})
	s.worker(fl)
	ref := s.stuck(fl, "1", "text")
	s.wantStates(ref, "1 text<")
	s.wantRepair(ref, patch(`{"Text":"wrong"}`), "", "")
	s.wantStates(ref, "2 text<patch, 1 text<")
	s.do(s.Resume, ref)
	s.until(ref, perdure.Idle, "yes")
	s.do(s.Suspend, ref)
	s.wantStates(ref, "2 yes<, 1 text<")

	s.wantRepair(ref, before("first"), "state_not_kept", "keep_states")
	s.wantRepair(ref, client.RewindTo(perdure.Rewinding{Number: 7}), "state_not_kept", "between 1 and 2")
	s.wantRepair(ref, client.RewindTo(perdure.Rewinding{Number: 1}), "", `to run again, with new idempotency keys: text; `)
	s.wantRepair(ref, patch(`{"Text":"right"}`), "", "")
	check(t, yes.Send(s.ctx, s, flow.At(ref), "yes"))
	s.wantResumed(fl, ref, "first right yes")
}

func TestLatestSavesAreKeptAsChanges(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"json", "cbor"} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			fl := flow.Define("counted", 1, func(f *builder) {
				f.While("more", func(s *state) bool { return s.N < 45 }, func(f *builder) {
					f.Step("count", func(_ context.Context, s *state) error { s.N++; return nil })
					f.If("rest", func(s *state) bool { return s.N == 20 }, func(f *builder) { f.Delay("unloaded", time.Millisecond) })
				})
			}, flow.Set(perdure.OptionKeepStates, "40"), flow.Set(perdure.OptionFormat, format), flow.Set(perdure.OptionIdle, "0s"))
			s.worker(fl)
			var text strings.Builder
			for i := range 5000 {
				fmt.Fprintf(&text, "<é %d>", i*i)
			}
			must(fl.Run(s.ctx, s.Client, "1", state{Text: text.String()}))(t)

			states := s.states(fl.Ref("1"))
			if len(states) != 40 || !states[0].Current {
				t.Fatalf("it has %d states", len(states))
			}
			for i, past := range states[:20] {
				if got, want := fmt.Sprintf("%s %s", past.MadeBy, past.Changes), fmt.Sprintf("count [{N %d %d}]", 44-i, 45-i); got != want {
					t.Errorf("the state %d has %s, want %s", past.Number, got, want)
				}
			}
			page := must(s.StatesPage(s.ctx, fl.Ref("1").ID(), client.Paging{After: fmt.Sprint(states[1].Number), Limit: 1}))(t)
			if fmt.Sprint(page.Items) != fmt.Sprint(states[2:3]) || page.Next != fmt.Sprint(states[2].Number) {
				t.Errorf("the page after the second is not the third; its next is %q", page.Next)
			}
			var rows, size int
			check(t, s.db.QueryRow(s.ctx, "select count(*), sum(length(data)) from perdure_"+s.namespace+".past_states").Scan(&rows, &size))
			if rows != 39 || size > 200*rows {
				t.Errorf("%d past states of %d bytes each take %d bytes", rows, text.Len(), size)
			}
		})
	}
}

func TestSaveThatKeptNothingGivesNoWrongPastState(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	define := func(options ...flow.Option) *flow.Flow[state, state] {
		return flow.Define("gap", 1, func(f *builder) {
			f.While("ever", func(*state) bool { return true }, func(f *builder) { flow.Receive(f, yes, func(s *state, text string) { s.Text = text }) })
		}, options...)
	}
	ref := must(define().Start(s.ctx, s, "1", state{}))(t)
	for _, word := range []string{"a", "b", "c"} {
		fl := define(keepsStates)
		if word == "b" {
			fl = define() // as a worker of the release before would
		}
		stop := s.worker(fl)
		check(t, yes.Send(s.ctx, s, flow.At(ref), word))
		testenv.Eventually(t, "it has "+word, func() bool { return strings.Contains(s.state(ref), `"`+word+`"`) })
		stop()
	}
	states := s.states(ref)
	if len(states) != 2 || fmt.Sprintf("%s", states[0].Changes) != `[{Text "b" "c"}]` {
		t.Errorf("the states are %+v", states)
	}
}

func TestHistoryGivesEachStepsDurationAndAttempts(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const pause = 5 * time.Millisecond
	slow := func(ctx context.Context, _ *state) error {
		time.Sleep(pause)
		if info := flow.Info(ctx); info.Attempt < 2 || info.Step == "never" {
			return flow.Errorf("busy", "not now")
		}
		return nil
	}
	twice := flow.Retry{Attempts: 2, Delay: time.Millisecond}
	fl := flow.Define("timed", 1, func(f *builder) {
		f.Step("second", slow).Retry(twice)
		f.Atomic("together", func(f *builder) { f.Step("inner", slow) }).Retry(twice)
		f.Step("never", slow).Retry(twice)
	})
	s.worker(fl)
	var got []string
	for _, e := range must(s.History(s.ctx, s.stuck(fl, "1", "never").ID()))(t) {
		if e.Duration >= pause {
			got = append(got, fmt.Sprint(e.Event, " ", e.Step, " ", e.Attempts))
		}
	}
	if want := "retrying second 1, step second 2, retrying inner 1, step inner 2, step together 2, retrying never 1, step_failed never 2"; strings.Join(got, ", ") != want {
		t.Errorf("the timed entries are %q", got)
	}
}
