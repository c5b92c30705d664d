package flow_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
)

type unsaveable struct{ Done chan int }

func (*unsaveable) Error() string { return "" }

func TestFaultyDefinitionIsRefusedWithItsFault(t *testing.T) {
	t.Parallel()
	of := func(build func(*builder)) error { return flow.Define("f", 1, build).Err() }
	inAtomic := func(build func(*builder)) error {
		return of(func(f *builder) {
			f.Atomic("tx", func(f *builder) { f.If("if", func(*state) bool { return true }, build) })
		})
	}
	for want, err := range map[string]error{
		`"a" is used twice`:                 of(func(f *builder) { does(f, "a"); f.Scope("s", only("a")) }),
		`step name "a b"`:                   of(only("a b")),
		`delay "d" waits`:                   inAtomic(func(f *builder) { f.Delay("d", time.Second) }),
		`receive "yes" waits`:               inAtomic(func(f *builder) { flow.Receive(f, yes, nil) }),
		`call "c" waits`:                    inAtomic(func(f *builder) { flow.Call(f, "c", doubler, number, nil) }),
		`step "a" waits between retries`:    inAtomic(func(f *builder) { does(f, "a").Retry(flow.Retry{Attempts: 2}) }),
		`suspend "s" needs a save`:          inAtomic(func(f *builder) { f.Suspend("s", "") }),
		"the state: ":                       flow.Define[unsaveable]("f", 1, nil).Err(),
		"Done":                              of(func(f *builder) { flow.Receive(f, flow.NewMessage[unsaveable]("m"), nil) }),
		"the item of e":                     of(func(f *builder) { flow.ForEach(f, "e", func(*state) []unsaveable { return nil }, nil) }),
		"the error that s catches":          of(func(f *builder) { flow.CatchAs(f.Scope("s", nil), func(*state, *unsaveable) {}, nil) }),
		"is outside a handler":              of(func(f *builder) { f.Compensate("c") }),
		"has no error to throw again":       of(func(f *builder) { f.Scope("s", nil).OnCancel(func(f *builder) { f.Rethrow("r") }) }),
		`names "a", which is not in the`:    of(func(f *builder) { does(f, "a"); f.Scope("s", nil).Undo(func(f *builder) { f.Compensate("c", "a") }) }),
		"is never undone":                   of(func(f *builder) { f.Scope("s", nil).OnCancel(func(f *builder) { does(f, "a") }) }),
		"after the one that catches":        of(func(f *builder) { f.Scope("s", nil).CatchAll(nil, nil).Catch("x", nil) }),
		"two blocks for case x":             of(func(f *builder) { f.Switch("s", func(*state) string { return "" }).Case("x", nil).Case("x", nil) }),
		"listens for no message":            of(func(f *builder) { f.Listen("l") }),
		"but no timeout":                    of(func(f *builder) { flow.Receive(f, yes, nil).OnTimeout(nil) }),
		"has an empty body":                 of(func(f *builder) { f.While("w", func(*state) bool { return true }, nil) }),
		"was given nil":                     of(func(f *builder) { f.Step("a", nil) }),
		"needs at least 1 attempt":          of(func(f *builder) { does(f, "a").Retry(flow.Retry{}) }),
		`cannot publish on "a.*"`:           of(func(f *builder) { flow.Publish(f, "p", "a.*", number) }),
		`cannot publish on "perdure.x.cmd"`: of(func(f *builder) { flow.Publish(f, "p", "perdure.x.cmd", number) }),
		"a version is from 1":               flow.Define[state]("f", 0, nil).Err(),
		`on_error cannot be "retry"`:        flow.Define[state]("f", 1, nil, flow.OnError("retry")).Err(),
		"is only a name here":               flow.Named[state, state]("f").Err(),
	} {
		if !errors.Is(err, perdure.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a refusal that says %s", err, want)
		}
	}
}

func TestInputThatDoesNotFitSuspendsAndNamesTheField(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		w.Host(mailbox)
		if _, err := flow.Named[map[string]int, state]("mailbox").Start(t.Context(), w, "1", map[string]int{"totl": 1}); err != nil {
			t.Fatal(err)
		}
		in := flowtest.Find(w, mailbox, "1")
		if info := in.Info(); info.Condition != perdure.OnError || !strings.Contains(info.Reason, "totl") {
			t.Errorf("it is %s: %s", info.Condition, info.Reason)
		}
		in.Cancel()
		wantStanding(t, in.Info(), "cancelled")
	})
}
