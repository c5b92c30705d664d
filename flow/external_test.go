package flow_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
	"github.com/perdure-dev/perdure/internal/model"
)

var (
	opening = flow.External[int, string]{Service: "billing", Operation: "open"}
	closing = flow.External[[]string, struct{}]{Service: "billing", Operation: "close"}
)

func opens(f *builder, name string) flow.StepShape[state] {
	return flow.Run(f, name, opening, func(s *state) int { return s.N }, func(s *state, account string) { s.Log = append(s.Log, account) })
}

func TestExternalStepsKeepTheirKeysThroughCrashesAndAreUndone(t *testing.T) {
	t.Parallel()
	fl := flow.Define("accounts", 1, func(f *builder) {
		flow.UndoRun(opens(f, "first"), closing, func(s *state) []string { return s.Log })
		f.Parallel("both", func(f *builder) { opens(f, "left") }, func(f *builder) { opens(f, "right") })
		flow.Receive(f, yes, hear)
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		var keys, undone journal
		flowtest.StubExternal(w, opening, func(ctx context.Context, _ int) (string, error) {
			keys.add(flow.IdempotencyKey(ctx))
			return "account", nil
		})
		flowtest.StubExternal(w, closing, func(ctx context.Context, log []string) (struct{}, error) {
			undone.add(flow.Info(ctx).UndoneKey + " " + strings.Join(log, " "))
			return struct{}{}, nil
		})
		i := flowtest.Start(w, fl, "1", state{})
		i.Cancel()
		// Both branches appended to one list, which two steps of Go could not.
		if want := keys.all()[0] + " account account account"; keys.distinct() != 3 || undone.distinct() != 1 || undone.all()[0] != want {
			t.Errorf("the keys were %q, and the undo saw %q", keys.all(), undone.all())
		}
	})
}

func TestExternalStepCostsOneSaveAndHasItsServicesAttempts(t *testing.T) {
	t.Parallel()
	fl := flow.Define("accounts", 1, func(f *builder) {
		opens(f, "a")
		opens(f, "b")
		opens(f, "c")
	})
	var plays journal
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		plays.add("")
		flowtest.StubExternal(w, opening, func(context.Context, int) (string, error) { return "ok", nil })
		wantLog(t, flowtest.Start(w, fl, "1", state{}).Await(), "ok ok ok")
	})
	if saves := len(plays.all()) / 2; saves != 3 { // one play with no crash, and two for each save
		t.Errorf("three steps took %d saves", saves)
	}
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		var calls journal
		flowtest.StubExternal(w, opening, func(context.Context, int) (string, error) {
			calls.add("")
			return "", errors.New("down")
		})
		failing := flowtest.Start(w, fl, "1", state{})
		w.Sleep(time.Minute)
		if got := failing.Info(); got.Condition != perdure.OnError || len(calls.all()) != 5 {
			t.Errorf("after %d calls it is %s", len(calls.all()), got.Condition)
		}
	})
}

func TestExternalStepIsRefusedWhereItCannotWork(t *testing.T) {
	t.Parallel()
	for want, build := range map[string]func(*builder){
		"calls an external service": func(f *builder) { f.Atomic("all", func(f *builder) { opens(f, "a") }) },
		"the operation name is empty": func(f *builder) {
			flow.Run(f, "a", flow.External[int, int]{Service: "billing"}, func(*state) int { return 0 }, nil)
		},
	} {
		if err := model.SpecOf(flow.Define("bad", 1, build)).Err; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
