package flow_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

func before(step string) client.Action { return client.RewindTo(perdure.Rewinding{Before: step}) }

// bank does what it is asked once for each idempotency key, and answers a repeat as it did the first time.
type bank struct {
	mu      sync.Mutex
	amounts map[string]int
	booked  []string
}

func (b *bank) book(ctx context.Context, what string, amount int) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	key := flow.IdempotencyKey(ctx)
	if _, seen := b.amounts[key]; !seen {
		if b.amounts == nil {
			b.amounts = map[string]int{}
		}
		b.amounts[key], b.booked = amount, append(b.booked, fmt.Sprint(what, amount))
	}
	return b.amounts[key]
}

func (b *bank) charge(ctx context.Context, s *state) error {
	s.Found = map[string]int{"charged": b.book(ctx, "+", s.N)}
	return nil
}

// refund books what the state says was charged, and a question mark if the undone key is not that of such a charge.
func (b *bank) refund(ctx context.Context, s *state) error {
	b.mu.Lock()
	sign := map[bool]string{true: "-", false: "?"}[b.amounts[flow.Info(ctx).UndoneKey] == s.Found["charged"]]
	b.mu.Unlock()
	b.book(ctx, sign, s.Found["charged"])
	return nil
}

func (b *bank) want(t *testing.T, want string) {
	t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if got := strings.Join(b.booked, " "); got != want {
		t.Errorf("the bank has booked %q, want %q", got, want)
	}
}

// prices makes a step that multiplies N by whatever the factor then is.
func prices(factor *atomic.Int64) func(context.Context, *state) error {
	return func(_ context.Context, s *state) error {
		s.N *= int(factor.Load())
		return nil
	}
}

// parked waits until the instance is idle at the step, and suspends it.
func (s *site) parked(ref perdure.Ref, step string) {
	s.t.Helper()
	s.until(ref, perdure.Idle, step)
	s.do(s.Suspend, ref)
	s.until(ref, perdure.ByUser, step)
}

func TestRewindRunsStepsAgainWithNewKeysAndKeepsEachRunCompensable(t *testing.T) {
	t.Parallel()
	s, b, factor := newSite(t), new(bank), new(atomic.Int64)
	fl := flow.Define("priced", 1, func(f *builder) {
		f.Step("price", prices(factor))
		f.Correlate("known", "amount", func(s *state) string { return fmt.Sprint(s.N) })
		flow.Receive(f, yes, hear)
		f.Step("charge", b.charge).Undo(b.refund)
		flow.Publish(f, "tell", "charged", func(s *state) int { return s.N })
		flow.Receive(f, no, hear)
	}, keepsStates)
	s.worker(fl)
	factor.Store(100)
	ref := must(fl.Start(s.ctx, s, "1", state{N: 5}))(t)
	s.parked(ref, "yes")
	s.wantRepair(ref, before("charge"), "", "it has not come to charge; nothing changed")
	s.wantRepair(ref, before("chrge"), "step_missing", "chrge")
	check(t, yes.Send(s.ctx, s, flow.At(ref), "yes"))
	s.do(s.Resume, ref)
	s.parked(ref, "no")
	s.wantStates(ref, "4 no<charge, tell, 3 charge<yes, 2 yes<price, 1 price<")
	s.wantRepair(ref, before("tell"), "state_not_kept", `"charge" and "tell" were saved together`)

	// Each way back gives keys that no run has had, also when it is to the same state again.
	for round, runs := range []string{"price, charge", "price (2 times), charge (2 times)"} {
		factor.Store(int64(2 + round))
		s.wantRepair(ref, client.RewindTo(perdure.Rewinding{Number: 1}), "", "to the state 1, at price; to run again, with new idempotency keys: "+runs)
		s.wantRepair(ref, before("price"), "", "already; nothing changed")
		if key := must(s.Get(s.ctx, ref.ID()))(t).Properties["amount"]; key != "" {
			t.Errorf("it is still found by the key %s", key)
		}
		check(t, yes.Send(s.ctx, s, flow.At(ref), "again"))
		s.do(s.Resume, ref)
		s.parked(ref, "no")
	}
	s.wantRepair(ref, before("price"), "", "to be published again: charged (3 times); messages that have been consumed, and are not delivered again: yes (3 times); "+
		"earlier runs that a cancellation still compensates: charge")
	s.do(s.Cancel, ref)
	s.until(ref, perdure.Cancelled, "")
	b.want(t, "+500 +10 +15 -15 -10 -500")
}

func TestRewindToBeforeAStepKeepsTheMessageThatLedToIt(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	fl := flow.Define("heard", 1, func(f *builder) {
		flow.Receive(f, yes, hear)
		f.Step("work", logs("work"))
		f.Suspend("stop", "to be rewound")
	}, keepsStates)
	s.worker(fl)
	check(t, yes.Send(s.ctx, s, fl.OrStart("1", state{}), "yes"))
	ref := fl.Ref("1")
	s.until(ref, perdure.ByUser, "stop")
	s.wantRepair(ref, before("work"), "", `keys: work; Log: ["yes","work"] -> ["yes"]`)
	s.do(s.Resume, ref)
	s.until(ref, perdure.ByUser, "stop")
	s.wantRepair(ref, client.RewindTo(perdure.Rewinding{Before: "work", StateOnly: true}), "", "the state alone")
	s.wantResumed(fl, ref, "yes")
}

func TestRewindOfParallelRoundsKeepsOnlyTheKeyOfARunThatHasNotFinished(t *testing.T) {
	t.Parallel()
	s, b := newSite(t), new(bank)
	var mended atomic.Bool
	fl := flow.Define("rounds", 1, func(f *builder) {
		flow.ForEach(f, "each", func(*state) []state { return []state{{N: 1}, {N: 2}} }, func(f *builder) {
			f.Step("charge", func(ctx context.Context, s *state) error {
				if err := b.charge(ctx, s); err != nil || s.N == 1 || mended.Load() {
					return err
				}
				return flow.Errorf("lost", "the answer was lost")
			}).Undo(b.refund)
		}).Parallel(2)
		flow.Receive(f, no, hear)
	}, keepsStates)
	s.worker(fl)
	ref := s.stuck(fl, "1", "charge")
	s.wantRepair(ref, client.RewindTo(perdure.Rewinding{Number: 2}), "", "new idempotency keys: charge; not finished, and keeping their idempotency keys: charge")
	mended.Store(true)
	s.do(s.Resume, ref)
	s.until(ref, perdure.Idle, "no")
	s.do(s.Cancel, ref)
	s.until(ref, perdure.Cancelled, "")
	slices.Sort(b.booked)
	b.want(t, "+1 +1 +2 -1 -1 -2")
}

func TestRewindCallsANewChildAndStartsTimersAgain(t *testing.T) {
	t.Parallel()
	s, factor := newSite(t), new(atomic.Int64)
	child := flow.Define("child", 1, func(f *builder) {
		f.Step("price", prices(factor))
		flow.Receive(f, yes, hear)
	})
	fl := flow.Define("parent", 1, func(f *builder) {
		f.Step("first", logs("first"))
		flow.Call(f, "ask", child, func(s *state) state { return *s }, func(s *state, r state) { s.N = r.N }).Key(func(*state) string { return "1" })
		flow.Receive(f, no, hear).Timeout(time.Hour)
		f.Suspend("stop", "to be rewound")
	}, keepsStates)
	s.worker(fl, child)
	ref := must(fl.Start(s.ctx, s, "1", state{N: 5}))(t)
	release := func(children int) {
		var found []perdure.Instance
		testenv.Eventually(t, "the child is there", func() bool {
			found = must(s.ListPage(s.ctx, perdure.Filter{Parent: ref.ID()}, client.Paging{}))(t).Items
			return len(found) == children
		})
		for _, c := range found {
			if c.Status != perdure.Completed {
				check(t, yes.Send(s.ctx, s, flow.At(c.Ref), ""))
			}
		}
	}
	s.parked(ref, "ask")
	s.until(child.Ref("1"), perdure.Idle, "yes")
	s.wantRepair(ref, before("first"), "", "children that stay, and are started again: child/1; no longer waited for: child/1")
	factor.Store(3)
	s.do(s.Resume, ref)
	release(2)
	timer := s.until(ref, perdure.Idle, "no").NextTimer
	check(t, no.Send(s.ctx, s, flow.At(ref), "no"))
	s.until(ref, perdure.ByUser, "stop")
	if !strings.Contains(s.state(ref), `"N":15`) {
		t.Errorf("it took the end of the wrong child: %s", s.state(ref))
	}

	s.wantRepair(ref, before("no"), "", "no effect happens again; messages that have been consumed, and are not delivered again: no")
	s.do(s.Resume, ref)
	if again := s.until(ref, perdure.Idle, "no").NextTimer; !again.After(timer) {
		t.Errorf("the timeout is still at %s", again)
	}
}

func TestRewindDoesNotCompensateTwiceOrLeaveAnUndoHalfDone(t *testing.T) {
	t.Parallel()
	s, undos := newSite(t), new(journal)
	fl := flow.Define("undone", 1, func(f *builder) {
		f.Scope("try", func(f *builder) {
			f.Step("book", logs("book")).Undo(func(context.Context, *state) error {
				if undos.add("") == 1 {
					return flow.Errorf("away", "not now")
				}
				return nil
			})
			flow.Receive(f, yes, hear)
			throws(f, "up", "x")
		}).CatchAll(nil, func(f *builder) { f.Compensate("undo") })
		flow.Receive(f, no, hear)
	}, keepsStates)
	s.worker(fl)
	ref := must(fl.Start(s.ctx, s, "1", state{}))(t)
	s.until(ref, perdure.Idle, "yes")
	check(t, yes.Send(s.ctx, s, flow.At(ref), "yes"))
	s.until(ref, perdure.OnError, "book")
	s.wantRepair(ref, before("yes"), "bad_move", `the undo of "book" unfinished`)
	s.do(s.Resume, ref)
	s.parked(ref, "no")
	s.wantRepair(ref, before("yes"), "", "compensated since, and not run again: book")
	s.do(s.Cancel, ref)
	s.until(ref, perdure.Cancelled, "")
	if n := len(undos.all()); n != 2 {
		t.Errorf("the undo was tried %d times", n)
	}
}

func TestRewindLeavesNoRequestUnanswered(t *testing.T) {
	t.Parallel()
	s, quote := newSite(t), flow.NewRequest[string, int]("quote")
	fl := flow.Define("asked", 1, func(f *builder) {
		f.Step("first", logs("first"))
		flow.AnswerAfter(flow.Receive(f, yes, hear), quote, func(*state, string) error { return nil },
			func(f *builder) { f.Step("text", needsText) }, func(s *state) (int, error) { return len(s.Log), nil })
	}, keepsStates)
	s.worker(fl)
	ref := must(fl.Start(s.ctx, s, "1", state{}))(t)
	s.until(ref, perdure.Idle, "yes")
	if _, err := quote.AskOnce(s.ctx, s.Client, flow.At(ref), "id", ""); err == nil {
		t.Fatal("the request was answered though its step fails")
	}
	s.until(ref, perdure.OnError, "text")
	s.wantRepair(ref, before("first"), "bad_move", "the request quote unanswered")
	s.wantRepair(ref, patch(`{"Text":"x"}`), "", "")
	s.do(s.Resume, ref)
	must(quote.AskOnce(s.ctx, s.Client, flow.At(ref), "id", ""))(t)
	s.parked(ref, "yes")
	s.wantRepair(ref, before("first"), "", "requests that have been answered, and are not asked again: quote")
}

func TestRewindTellsOfAFailureThatWasCaughtAndKeepsTheKeyOfASkippedStep(t *testing.T) {
	t.Parallel()
	s, keys := newSite(t), new(journal)
	fl := flow.Define("doubted", 1, func(f *builder) {
		f.Scope("try", func(f *builder) { f.Step("caught", needsText) }).CatchAll(nil, nil)
		f.Step("skipped", func(ctx context.Context, s *state) error {
			keys.add(flow.IdempotencyKey(ctx))
			return needsText(ctx, s)
		})
	}, keepsStates)
	s.worker(fl)
	ref := s.stuck(fl, "1", "skipped")
	s.wantRepair(ref, client.SkipStep(), "", "")
	s.wantRepair(ref, before("skipped"), "", "keeping their idempotency keys: skipped")
	s.do(s.Resume, ref)
	s.until(ref, perdure.OnError, "skipped")
	if len(keys.all()) != 2 || keys.distinct() != 1 {
		t.Errorf("the step had the keys %q", keys.all())
	}
	s.wantRepair(ref, before("try"), "", "may have had an effect, and getting new keys: skipped, caught")
}

func TestRewindRefusesTheAnswerToAnExternalStepThatItLeftBehind(t *testing.T) {
	t.Parallel()
	s, factor, billing := newSite(t), new(atomic.Int64), perdure.ServiceName{Service: "billing"}
	fl := flow.Define("pulled", 1, func(f *builder) {
		f.Step("price", prices(factor))
		opens(f, "open")
	}, keepsStates)
	must(s.SetOptions(s.ctx, billing, map[perdure.Option]string{perdure.OptionEndpoint: perdure.Pull}))(t)
	s.worker(fl)
	take := func() (step tasks.Step) {
		testenv.Eventually(t, "there is a task", func() bool {
			bodies := must(s.TakeTasks(s.ctx, client.Take{Service: billing, Wait: time.Second, Lock: time.Hour}))(t)
			return len(bodies) > 0 && json.Unmarshal(bodies[0], &step) == nil
		})
		return step
	}
	rewind := func(ref perdure.Ref, to int64) {
		s.parked(ref, "open")
		s.wantRepair(ref, before("price"), "", "getting new keys: open")
		factor.Store(to)
		s.do(s.Resume, ref)
	}
	factor.Store(100)
	ref := must(fl.Start(s.ctx, s, "1", state{N: 5}))(t)
	old := take()
	rewind(ref, 10) // which leaves a task that nobody has taken
	rewind(ref, 2)
	again := take()
	if string(again.Input) != "10" || again.IdempotencyKey == old.IdempotencyKey {
		t.Fatalf("after %+v came %+v", old, again)
	}
	if err := s.CompleteTask(s.ctx, old.Token, perdure.JSON(`"old"`)); err == nil {
		t.Error("the old token was taken")
	}

	// A run that is open on both sides of a rewind goes on with its token.
	s.parked(ref, "open")
	s.wantRepair(ref, patch(`{"Text":"x"}`), "", "")
	s.wantRepair(ref, client.RewindTo(perdure.Rewinding{Number: s.states(ref)[1].Number}), "", "keeping their idempotency keys: open")
	check(t, s.CompleteTask(s.ctx, again.Token, perdure.JSON(`"new"`)))
	s.wantResumed(fl, ref, "new")
}
