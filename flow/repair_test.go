package flow_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
)

// needsText is a step that fails until the state has a text.
func needsText(_ context.Context, s *state) error {
	if s.Text == "" {
		return flow.Errorf("no_text", "there is no text")
	}
	hear(s, s.Text)
	return nil
}

// repair makes a dry run, which must change nothing, and then the repair, which must end as foretold.
func (s *site) repair(ref perdure.Ref, a client.Action) (detail, code string) {
	s.t.Helper()
	apply := func(o client.ApplyOptions) (outcome client.Outcome) {
		o.Each = func(o client.Outcome) { outcome = o }
		must(s.Apply(s.ctx, a, client.IDs(ref.ID()), o))(s.t)
		return outcome
	}
	before := s.state(ref)
	dry := apply(client.ApplyOptions{DryRun: true})
	if s.state(ref) != before {
		s.t.Errorf("the dry run of %s changed the state", a.Verb)
	}
	done := apply(client.ApplyOptions{Wait: true})
	if dry.Code() != done.Code() || dry.Detail != done.Detail {
		s.t.Errorf("the dry run of %s gave %q, %v, and the repair %q, %v", a.Verb, dry.Detail, dry.Err, done.Detail, done.Err)
	}
	if done.Err == nil {
		return done.Detail, ""
	}
	if s.state(ref) != before {
		s.t.Errorf("the refused %s changed the state", a.Verb)
	}
	return done.Err.Error(), done.Code()
}

// wantRepair wants the code, which is empty for success, and words in the detail or the error.
func (s *site) wantRepair(ref perdure.Ref, a client.Action, code, words string) {
	s.t.Helper()
	if detail, got := s.repair(ref, a); got != code || !strings.Contains(detail, words) {
		s.t.Errorf("%s %s gave %q: %s; want %q: %s", a.Verb, a.Argument, got, detail, code, words)
	}
}

func patch(text string) client.Action { return client.PatchState(perdure.JSON(text)) }

// stuck starts an instance, and waits until it has failed at the step.
func (s *site) stuck(fl *flow.Flow[state, state], key, step string) perdure.Ref {
	s.t.Helper()
	ref := must(fl.Start(s.ctx, s, key, state{}))(s.t)
	s.until(ref, perdure.OnError, step)
	return ref
}

func (s *site) wantResumed(fl *flow.Flow[state, state], ref perdure.Ref, log string) {
	s.t.Helper()
	s.do(s.Resume, ref)
	wantLog(s.t, must(fl.Await(s.ctx, s.Client, ref.Key))(s.t), log)
}

func TestPatchIsCheckedAgainstTheTypeAndWorksOnHold(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	fl := flow.Define("patched", 1, func(f *builder) {
		does(f, "first")
		f.Step("text", needsText)
	}, flow.Set(perdure.OptionFormat, "cbor"))
	s.worker(fl)
	ref := s.stuck(fl, "1", "text")
	check(t, s.Hold(s.ctx, ref.ServiceName()))
	s.wantRepair(ref, patch(`{"Text":"x","N":"many"}`), "bad_patch", "the field N")
	s.wantRepair(ref, patch(`{"Text":"x","N":9007199254740993}`), "", `N: 0 -> 9007199254740993, Text: "" -> "x"`)

	// One that has not begun has only its input.
	young := must(fl.Start(s.ctx, s, "young", state{}))(t)
	if _, err := s.Submit(s.ctx, young.ID(), patch(`{}`)); !errors.Is(err, perdure.ErrConflict) {
		t.Errorf("a patch of a running instance gave %v", err)
	}
	s.do(s.Suspend, young)
	s.wantRepair(young, patch(`{"Text":"y"}`), "", `"y"`)

	check(t, s.Release(s.ctx, ref.ServiceName()))
	s.wantResumed(fl, young, "first y")
	s.wantResumed(fl, ref, "first x")
	if !strings.Contains(s.state(ref), "9007199254740993") {
		t.Errorf("the state is %s", s.state(ref))
	}
}

func TestSkipPassesOverTheFailedStepOnly(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	fl := flow.Define("skipped", 1, func(f *builder) {
		f.Step("text", needsText).Undo(logs("-text"))
		flow.ForEach(f, "each", func(*state) []state { return []state{{Text: "a", N: 1}, {}} }, func(f *builder) {
			f.Step("item", func(ctx context.Context, s *state) error {
				if s.N == 1 && flow.Info(ctx).Attempt == 1 {
					return errors.New("not yet")
				}
				return flow.Permanent(needsText(ctx, s))
			}).Retry(flow.Retry{Attempts: 2, Delay: 2 * time.Second})
		}).Parallel(2).Collect(func(s *state, _ int, item state) { s.Log = append(s.Log, item.Log...) })
		f.Step("undone", logs("undone")).Undo(needsText)
		flow.Receive(f, yes, hear)
	})
	s.worker(fl)
	ref := s.stuck(fl, "1", "text")
	s.wantRepair(ref, client.SkipStep(), "", "skipped text")
	s.wantRepair(ref, client.SkipStep(), "nothing_failed", "skipped already")
	s.do(s.Resume, ref)
	s.until(ref, perdure.OnError, "item")
	s.wantRepair(ref, client.SkipStep(), "", "skipped item") // the second item's, though the first stands there too
	s.do(s.Resume, ref)
	s.until(ref, perdure.Idle, "yes")

	s.do(s.Cancel, ref)
	s.until(ref, perdure.OnError, "undone")
	s.wantRepair(ref, client.GotoStep("text"), "bad_move", "being cancelled")
	s.wantRepair(ref, client.SkipStep(), "", "skipped the undo of undone")
	s.do(s.Resume, ref)
	if s.until(ref, perdure.Cancelled, ""); !strings.Contains(s.state(ref), `["a","undone"]`) {
		t.Errorf("the state is %s", s.state(ref))
	}
}

func TestGotoKeepsTheRulesOfScopes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	fl := flow.Define("moved", 1, func(f *builder) {
		f.Scope("booking", only("book")).Undo(only("unbook"))
		f.Scope("guarded", func(f *builder) {
			f.Step("one", needsText)
			f.Step("two", logs("two"))
		}).OnCancel(only("tidy"))
		f.Parallel("both", func(f *builder) {
			f.Step("left", needsText)
			f.Step("left2", logs("left2"))
		})
		f.Step("three", needsText)
		f.Atomic("atom", only("inner"))
		f.Parallel("later", only("arm"))
		f.Scope("try", only("body")).CatchAll(nil, only("handler"))
		f.Scope("sure", only("confirmed")).Confirm()
		f.If("never", func(*state) bool { return false }, only("hidden"))
		f.Step("last", logs("last"))
	})
	s.worker(fl)
	ref := s.stuck(fl, "1", "one")
	s.wantRepair(ref, client.GotoStep("last"), "bad_move", `leave the scope "guarded"`)
	s.wantRepair(ref, client.GotoStep("tidy"), "bad_move", "not running")
	s.wantRepair(ref, client.GotoStep("two"), "", "from one to two")
	s.until(ref, perdure.OnError, "two")
	s.do(s.Resume, ref)
	s.until(ref, perdure.OnError, "left")
	s.wantRepair(ref, client.GotoStep("last"), "bad_move", "branches unfinished")
	s.wantRepair(ref, client.GotoStep("left2"), "", "from left to left2")
	s.do(s.Resume, ref)
	s.until(ref, perdure.OnError, "three")
	for step, words := range map[string]string{
		"inner": "atomic", "arm": "only at its start", "handler": "in a handler", "confirmed": "confirmed as a whole", "booking": "can still be compensated",
	} {
		s.wantRepair(ref, client.GotoStep(step), "bad_move", words)
	}
	s.wantRepair(ref, client.GotoStep("nowhere"), "step_missing", "nowhere")
	s.wantRepair(ref, client.GotoStep("hidden"), "", "from three to hidden")
	s.wantResumed(fl, ref, "book two left2 hidden last")
}

// notesKey makes a step that writes down its key, and then does what next does.
func notesKey(j *journal, next func(context.Context, *state) error) func(context.Context, *state) error {
	return func(ctx context.Context, s *state) error {
		j.add(flow.IdempotencyKey(ctx))
		return next(ctx, s)
	}
}

func notesUndone(j *journal) func(context.Context, *state) error {
	return func(ctx context.Context, _ *state) error {
		j.add(flow.Info(ctx).UndoneKey)
		return nil
	}
}

func TestGotoBackGivesNewKeysToFinishedStepsAndUndoesEachRun(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var paid, failed, undone journal
	fl := flow.Define("again", 1, func(f *builder) {
		f.Step("pay", notesKey(&paid, logs("pay"))).Undo(notesUndone(&undone))
		f.Step("text", notesKey(&failed, needsText))
	})
	s.worker(fl)
	ref := s.stuck(fl, "1", "text")
	s.wantRepair(ref, client.GotoStep("pay"), "", "new idempotency keys: pay")
	s.do(s.Resume, ref)
	s.until(ref, perdure.OnError, "text")
	s.do(s.Cancel, ref)
	s.until(ref, perdure.Cancelled, "")
	if len(failed.all()) != 2 || failed.distinct() != 1 {
		t.Errorf("the step that never finished had the keys %v", failed.all())
	}
	reversed := undone.all()
	if slices.Reverse(reversed); paid.distinct() != 2 || !slices.Equal(paid.all(), reversed) {
		t.Errorf("it paid with %v, and undid %v", paid.all(), undone.all())
	}
}
