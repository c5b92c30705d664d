package format

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
)

// The flows of this file are frozen with the dump, which names their steps. Add none, and change none.

// A trail is the state of every flow.
type trail struct {
	Did   []string
	Round int
}

type builder = flow.Builder[trail]

var (
	proceed = flow.NewMessage[int]("proceed")
	never   = flow.NewMessage[int]("never")
)

// A story is a flow, and its one instance, which has the key "it".
type story struct {
	name    string
	build   func(*builder)
	options []flow.Option
	start   []flow.StartOption
	// lead brings it to where the dump has it, which is the condition stands.
	lead   func(actor)
	stands perdure.Condition
	// finish is what it needs to go on, besides time and a resume. It ends with all that did lists.
	finish func(actor)
	ends   perdure.Condition
	did    string
}

// A timer of this length is pending when the dump is recorded, and overdue when it is opened.
const long = time.Hour

func did(name string) func(context.Context, *trail) error {
	return func(_ context.Context, t *trail) error {
		t.Did = append(t.Did, name)
		return nil
	}
}

func does(name string) func(*builder) { return func(f *builder) { f.Step(name, did(name)) } }

func took(t *trail, n int) { t.Did = append(t.Did, fmt.Sprint("took-", n)) }

func throws(*trail) error { return flow.Errorf("thrown", "it was thrown") }

type declinedError struct{ N int }

func (declinedError) Error() string { return "declined" }

func same(t *trail) trail { return *t }

// fails is a step that fails while the dump is recorded, and works once it is opened.
func (w *world) fails(name string) func(context.Context, *trail) error {
	return func(ctx context.Context, t *trail) error {
		if w.note(ctx, name); w.recording {
			return errors.New("not yet")
		}
		return did(name)(ctx, t)
	}
}

// hangs is a step that is under way when the dump is recorded.
func (w *world) hangs(name string) func(context.Context, *trail) error {
	return func(ctx context.Context, t *trail) error {
		w.note(ctx, name)
		w.hang()
		return did(name)(ctx, t)
	}
}

// rounds runs a step twice in a loop. Its undo is given the round.
func rounds(f *builder, undo func(name string) func(context.Context, *trail) error, more func(*builder)) {
	f.While("while", func(t *trail) bool { return t.Round < 2 }, func(f *builder) {
		f.Assign("count", func(t *trail) { t.Round++ })
		flow.UndoWith(f.Step("a", did("a")), func(t *trail) int { return t.Round }, func(ctx context.Context, t *trail, round int) error {
			return undo(fmt.Sprint("undo-a", round))(ctx, t)
		})
		more(f)
	})
}

func (w *world) stories() []story {
	waits := func(f *builder) {
		f.Step("a", did("a")).Undo(did("undo-a"))
		flow.Receive(f, proceed, took)
	}
	hangs := func(f *builder) {
		f.Step("a", did("a"))
		f.Step("b", w.hangs("b"))
		f.Step("c", did("c"))
	}
	return []story{
		{name: "delayed", build: does("a"), start: []flow.StartOption{flow.StartAt(time.Now().Add(long))}, stands: perdure.Idle, did: "a"},
		{name: "active", build: hangs, lead: func(a actor) { a.reaches("b") }, stands: perdure.Active, did: "a b c",
			options: []flow.Option{flow.Set("format", "cbor"), flow.Set("encoding", "gzip")}},
		{name: "draining", build: hangs, lead: func(a actor) { a.reaches("b"); a.submit(client.Suspend) }, stands: perdure.Draining, did: "a b c"},
		{name: "suspended", build: waits, stands: perdure.ByUser, did: "a took-7",
			lead: func(a actor) {
				a.becomes(perdure.Idle)
				a.submit(client.Suspend)
				a.send("7", "once")
			}},
		{name: "suspends", stands: perdure.ByUser, did: "a b", build: func(f *builder) {
			f.Step("a", did("a"))
			f.Suspend("suspend", "look at me")
			f.Step("b", did("b"))
		}},
		{name: "passed", build: hangs, stands: perdure.Active, did: "a b c", lead: func(a actor) {
			a.becomes(perdure.AtBreakpoint)
			a.submit(client.Resume)
			a.reaches("b")
		}},
		{name: "retrying", stands: perdure.Idle, did: "a", build: func(f *builder) {
			f.Step("a", w.fails("a")).Retry(flow.Retry{Attempts: 2, Delay: long})
		}},
		{name: "error", stands: perdure.OnError, did: "a b a b", build: func(f *builder) {
			rounds(f, did, func(f *builder) { f.Step("b", w.fails("b")) })
		}},
		{name: "stuck", stands: perdure.OnError, did: "a", build: func(f *builder) {
			f.Atomic("atomic", func(f *builder) { f.Step("a", w.fails("a")) }).Retry(flow.Retry{Attempts: 2, Delay: time.Millisecond})
		}},
		{name: "unthrown", stands: perdure.ByUser, did: "took-5 caught",
			build: func(f *builder) {
				scope := f.Scope("scope", func(f *builder) {
					f.Step("a", func(context.Context, *trail) error {
						if w.recording {
							<-w.gate
							<-w.gate
							return declinedError{N: 5}
						}
						return nil
					})
				})
				flow.CatchAs(scope, func(t *trail, e declinedError) { took(t, e.N) }, does("caught"))
			},
			lead: func(a actor) { a.gate <- true; a.submit(client.Suspend); a.gate <- true }},
		{name: "rejected", build: waits, stands: perdure.OnError, did: "a took-1",
			lead: func(a actor) { a.send(`"no number"`, "") }, finish: func(a actor) { a.send("1", "") }},
		{name: "moved", stands: perdure.OnError, ends: perdure.Cancelled, did: "a a b undo-a undo-a",
			build: func(f *builder) {
				f.Step("a", did("a")).Undo(did("undo-a"))
				f.Step("b", func(ctx context.Context, t *trail) error {
					if w.recording {
						return errors.New("not yet")
					}
					return did("b")(ctx, t)
				})
				flow.Receive(f, never, nil)
			},
			lead: func(a actor) {
				a.becomes(perdure.OnError)
				a.apply(client.GotoStep("a"))
			},
			finish: func(a actor) { a.becomes(perdure.Idle); a.submit(client.Cancel) }},
		{name: "nested", stands: perdure.Idle, ends: perdure.Cancelled, did: "a took-1 a undo-a2 undo-a1",
			build: func(f *builder) {
				f.If("if", func(*trail) bool { return false }, does("no")).Else(func(f *builder) {
					f.Switch("switch", func(*trail) string { return "x" }).Case("x", func(f *builder) {
						rounds(f, did, func(f *builder) { flow.Receive(f, proceed, took) })
					})
				})
			},
			lead:   func(a actor) { a.send("1", ""); a.has("a took-1 a") },
			finish: func(a actor) { a.submit(client.Cancel) }},
		{name: "items", stands: perdure.Active, did: "item0 item1 item2", lead: func(a actor) { a.reaches("item1") }, build: func(f *builder) {
			items := func(*trail) []trail { return []trail{{Round: 0}, {Round: 1}, {Round: 2}} }
			flow.ForEach(f, "for-each", items, func(f *builder) {
				f.Step("item", func(ctx context.Context, t *trail) error {
					if t.Round == 1 {
						return w.hangs("item1")(ctx, t)
					}
					return did(fmt.Sprint("item", t.Round))(ctx, t)
				}).Undo(did("undo-item"))
			}).Collect(func(t *trail, _ int, item trail) { t.Did = append(t.Did, item.Did...) })
		}},
		{name: "branches", stands: perdure.Idle, did: "timed-out a", build: func(f *builder) {
			f.Parallel("parallel",
				func(f *builder) { f.Delay("delay", long) },
				func(f *builder) {
					flow.On(f.Listen("listen").Timeout(long).OnTimeout(does("timed-out")), never, nil, nil)
				})
			f.Step("a", did("a"))
		}},
		{name: "deadline", stands: perdure.Idle, did: "caught", build: func(f *builder) {
			f.Scope("scope", func(f *builder) { flow.Receive(f, never, nil) }).Timeout(long).Catch(flow.CodeTimeout, does("caught"))
		}},
		{name: "calls", stands: perdure.Idle, did: "a took-3 b", build: func(f *builder) {
			flow.Call(f, "call", child, same, func(t *trail, result trail) { *t = result }).
				Key(func(*trail) string { return "called" })
			f.Step("b", did("b"))
		}, finish: func(a actor) { a.at("child/called").send("3", "") }},
		{name: "handling", stands: perdure.Active, did: "a b undo-b undo-a", lead: func(a actor) { a.reaches("undo-a") }, build: func(f *builder) {
			f.Scope("scope", func(f *builder) {
				f.Step("a", did("a")).Undo(w.hangs("undo-a"))
				f.Step("b", did("b")).Undo(did("undo-b"))
				f.Throw("throw", throws)
			}).Catch("thrown", func(f *builder) { f.Compensate("compensate", "b", "a") })
		}},
		{name: "unwinding", stands: perdure.Active, did: "a b caught", lead: func(a actor) { a.reaches("b") }, build: func(f *builder) {
			f.Scope("outer", func(f *builder) {
				f.Parallel("parallel",
					func(f *builder) {
						f.Scope("inner", func(f *builder) { flow.Receive(f, never, nil) }).OnCancel(func(f *builder) {
							f.Step("a", did("a"))
							f.Step("b", w.hangs("b"))
						})
					},
					func(f *builder) { f.Throw("throw", throws) })
			}).CatchAll(nil, does("caught"))
		}},
		{name: "begun", stands: perdure.Cancelling, ends: perdure.Cancelled, did: "a undo-a",
			build: func(f *builder) {
				f.Step("a", w.hangs("a")).Undo(did("undo-a"))
				f.Step("b", did("b"))
			},
			lead: func(a actor) { a.reaches("a"); a.submit(client.Cancel) }},
		{name: "cancelling", stands: perdure.Cancelling, ends: perdure.Cancelled, did: "a b c undo-a",
			build: func(f *builder) {
				f.Scope("scope", waits).OnCancel(func(f *builder) {
					f.Step("b", did("b"))
					f.Step("c", w.hangs("c"))
				})
			},
			lead: func(a actor) { a.becomes(perdure.Idle); a.submit(client.Cancel); a.reaches("c") }},
		{name: "undoing", stands: perdure.Cancelling, ends: perdure.Cancelled, did: "a a undo-a2 undo-a1",
			options: []flow.Option{flow.OnError(flow.Cancel)},
			build: func(f *builder) {
				rounds(f, w.hangs, func(*builder) {})
				f.Throw("throw", throws)
			},
			lead: func(a actor) { a.reaches("undo-a2") }},

		{name: "succeeded", build: does("a"), stands: perdure.Succeeded, did: "a"},
		{name: "cancelled", build: waits, stands: perdure.Cancelled, ends: perdure.Cancelled, did: "a undo-a",
			lead: func(a actor) { a.becomes(perdure.Idle); a.submit(client.Cancel) }},
		{name: "terminated", build: waits, stands: perdure.Terminated, ends: perdure.Terminated, did: "a",
			lead: func(a actor) { a.becomes(perdure.Idle); a.submit(client.Terminate) }},
		{name: "failed", stands: perdure.Failed, ends: perdure.Failed, did: "a", options: []flow.Option{flow.OnError(flow.Fail)}, build: func(f *builder) {
			f.Step("a", did("a"))
			f.Throw("throw", throws)
		}},
	}
}

// stops lists the shapes in which no flow rests. The dump has an instance of tour at a breakpoint before each.
var stops = []string{"assign", "correlate", "publish", "start", "send", "atomic", "throw", "rethrow", "terminate"}

const (
	tourDid     = "assign atomic caught"
	tourSubject = "format.tour"
)

var (
	child = flow.Define("child", 1, func(f *builder) {
		f.Step("a", did("a"))
		flow.Receive(f, proceed, took)
	})
	scheduled = flow.Define("scheduled", 1, does("a"))
	tour      = flow.Define("tour", 1, func(f *builder) {
		key := func(t *trail) string { return stops[t.Round] }
		f.Assign("assign", func(t *trail) { t.Did = append(t.Did, "assign") })
		f.Correlate("correlate", "stop", key)
		flow.Publish(f, "publish", tourSubject, key)
		flow.Start(f, "start", child, func(*trail) trail { return trail{} }).Key(key)
		flow.Send(f, "send", proceed, func(t *trail) (perdure.Ref, int) { return child.Ref(key(t)), 1 })
		f.Atomic("atomic", func(f *builder) { f.Step("inside", did("atomic")) })
		f.Scope("outer", func(f *builder) {
			f.Scope("inner", func(f *builder) { f.Throw("throw", throws) }).Catch("thrown", func(f *builder) { f.Rethrow("rethrow") })
		}).Catch("thrown", does("caught"))
		f.Terminate("terminate", "the tour is over")
	})
)
