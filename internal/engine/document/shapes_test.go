package document_test

import (
	"context"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
	"github.com/perdure-dev/perdure/service"
)

func TestEachShapeDoesWhatItSays(t *testing.T) {
	for name, c := range map[string]struct{ steps, input, result string }{
		"assign": {`
- assign: a
  set: {next: state.id + 1, a: state.b, b: state.a, deep.er: {list: [1, '"x"', null]}}`,
			`{"id":9007199254740993,"a":1.10,"b":2,"kept":1.000000000000000000001}`,
			`{"id":9007199254740993,"a":2,"b":1.1,"kept":1.000000000000000000001,"next":9007199254740994,"deep":{"er":{"list":[1,"x",null]}}}`},
		"choices and a loop": {`
- while: count
  when: state.n < 3
  steps:
  - if: first
    when: state.n == 0
    then: [{assign: a, set: {log: '"a"'}}]
    else:
    - switch: which
      value: state.n
      cases: {1: [{assign: b, set: {log: state.log + "b"}}]}
      default: [{assign: c, set: {log: state.log + "c"}}]
  - {assign: next, set: {n: state.n + 1}}`, `{"n":0}`, `{"n":3,"log":"abc"}`},
		"for_each": {`
- for_each: lines
  items: state.lines
  at_once: 2
  label: state.n
  steps: [{delay: wait, until: 'duration(string(state.n) + "s")'}, {assign: square, set: {n: state.n * state.n}}]
  collect: {done: 'state.done + [[index, item.n]]'}`, `{"lines":[{"n":3},{"n":2}],"done":[]}`, `{"lines":[{"n":3},{"n":2}],"done":[[1,4],[0,9]]}`},
		"parallel, race and wait": {`
- parallel: both
  branches:
  - [{wait: ready, when: has(state.won)}, {assign: saw, set: {saw: state.won}}]
  - - race: first
      branches:
      - [{delay: slow, for: 2d}, {assign: a, set: {won: '"slow"'}}]
      - [{delay: quick, for: 1h}, {assign: b, set: {won: '"quick"'}}]`, `null`, `{"won":"quick","saw":"quick"}`},
		"handlers": {`
- scope: outer
  steps:
  - scope: inner
    timeout_from: state.limit
    steps: [{scope: open, steps: [{receive: never}], on_cancel: [{assign: closed, set: {closed: true}}]}]
    catch:
    - {code: other}
    - {code: timeout, steps: [{rethrow: again}]}
  catch: [{set: {code: error.code}}]
- scope: thrown
  steps: [{throw: refuse, code: refused, reason_from: '"after " + state.limit'}]
  catch: [{code: refused, set: {why: error.message, at: error.step}}]`, `{"limit":"7d"}`,
			`{"limit":"7d","closed":true,"code":"timeout","why":"after 7d","at":"refuse"}`},
		"timers of waits": {`
- {receive: a, timeout: 1h, on_timeout: [{assign: late, set: {late: 1}}]}
- {receive: a, name: again, deadline: state.at, on_timeout: }`, `{"at":"2001-01-01T00:00:00Z"}`, `{"at":"2001-01-01T00:00:00Z","late":1}`},
		"atomic": {`
- scope: try
  steps: [{atomic: all, steps: [{assign: a, set: {a: 1}}, {throw: stop}]}]
  catch: [{}]
- {atomic: kept, steps: [{assign: b, set: {b: 2}}]}`, `{}`, `{"b":2}`},
	} {
		t.Run(name, func(t *testing.T) {
			flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
				host(t, w, withSteps(c.steps))
				endsWith(t, start(t, w, c.input), c.result)
			})
		})
	}
}

func TestMessagesRequestsAndFeeds(t *testing.T) {
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		host(t, w, withSteps(`
- {correlate: known, property: order, value: state.id}
- receive: paid
  when: message.amount >= 10
  set: {paid: message.amount}
  answers:
  - request: address
    reject: [{when: request.city == "", code: no_city, reason: a city is needed}]
    set: {city: request.city}
    reply: {city: state.city, asked: request}
- listen: next
  messages:
  - {message: ship, steps: [{feed: told, value: {to: state.city}}]}
  - {message: drop, steps: [{terminate: dropped}]}
- request: total
  set: {extra: request}
  steps: [{assign: add, set: {paid: state.paid + state.extra}}]
  reply: state.paid
- {publish: done, subject_from: '"orders." + state.city', payload: state.paid, headers: {Order: state.id}}
- {suspend: look, reason: have a look}`), `{flow: payer, version: 1, steps: [{send: pay, message: paid, to: main, correlation: {property: order, value: 17}, payload: state}]}`)
		order := start(t, w, `{"id":17}`)
		equal(t, "the answer", ask(order, "address", `{"city":"Oslo"}`), `{"asked":{"city":"Oslo"},"city":"Oslo"}`)
		equal(t, "the rejection", ask(order, "address", `{"city":""}`), "rejected: a city is needed")
		send(order, "paid", `{"amount":5}`)
		if _, err := named("payer").Start(t.Context(), w, "", json.RawMessage(`{"amount":12}`)); err != nil {
			t.Fatal(err)
		}
		send(order, "ship", `null`)
		equal(t, "the total", ask(order, "total", `3`), `15`)
		suspendsWith(t, order, "", "have a look")
		equal(t, "the feed", fmt.Sprintf("%s", flowtest.Feed(order, flow.NewFeed[json.RawMessage]())), `[{"to":"Oslo"}]`)
		published := w.Published()[0]
		equal(t, "what was published", fmt.Sprintf("%s %s %v", published.Subject, published.Payload, published.Headers), "orders.Oslo 15 map[Order:17]")
	})
}

func TestDocumentsAndGoFlowsCallEachOther(t *testing.T) {
	type number struct {
		N int64 `json:"n"`
	}
	middle := flow.Define("middle", 1, func(f *flow.Builder[number]) {
		flow.Call(f, "leaf", flow.Named[int64, int64]("leaf"), func(s *number) int64 { return s.N }, func(s *number, n int64) { s.N = n })
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		w.Host(middle)
		host(t, w, `{flow: leaf, version: 1, begin: {n: input}, steps: [{assign: add, set: {n: state.n + 2}}], result: state.n}`,
			`{flow: main, version: 1, steps: [{call: down, flow: middle, key: '"k"', properties: {by: '"doc"'}, set: {n: result.n}}]}`)
		endsWith(t, start(t, w, `{"n":9007199254740993}`), `{"n":9007199254740995}`)
		equal(t, "the child's property", flowtest.Find(w, middle, "k").Info().Properties["by"], "doc")
	})
}

func TestChildrenFollowTheirPolicies(t *testing.T) {
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		host(t, w, `{flow: waits, version: 1, steps: [{receive: go, set: {got: message}}]}`, `{flow: fails, version: 1, steps: [{throw: no, code: broken}]}`, withSteps(`
- {start: left, flow: waits, key: 1}
- {start: stopped, flow: waits, key: 2, on_parent_end: {finished: cancel}}
- {send: greet, message: go, to: waits, key: 3, payload: 7, or_start: {input: {a: 1}}}
- scope: try
  steps: [{call: bad, flow: fails, on_error: fail}]
  catch: [{code: broken, set: {caught: true}}]`))
		endsWith(t, start(t, w, `{}`), `{"caught":true}`)
		w.Sleep(time.Minute)
		equal(t, "the child that is left", flowtest.Find(w, named("waits"), "1").Info().Status, perdure.Running)
		equal(t, "the child that is stopped", flowtest.Find(w, named("waits"), "2").Info().Condition, perdure.Cancelled)
		endsWith(t, flowtest.Find(w, named("waits"), "3"), `{"a":1,"got":7}`)
	})
}

func TestInvokesTakeEffectOnceAndAreCompensated(t *testing.T) {
	type account struct{ Log []int }
	accounts := service.Define[account]("accounts")
	service.Operation(accounts, "add", func(_ context.Context, a *account, n int) ([]int, error) {
		a.Log = append(a.Log, n)
		return a.Log, nil
	}, service.Creates)
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		w.Host(accounts)
		host(t, w, withSteps(`
- scope: saga
  steps:
  - while: twice
    when: state.n < 2
    steps:
    - invoke: add
      run: accounts.add
      key: '"a"'
      input: state.n + 1
      set: {n: state.n + 1}
      undo: {run: accounts.add, key: '"a"', keep: state.n, input: -kept, set: {log: result}}
  - throw: stop
  catch: [{steps: [{compensate: back}]}]`))
		endsWith(t, start(t, w, `{"n":0}`), `{"n":2,"log":[1,2,-2,-1]}`)
	})
}

func TestParallelInvokesMergeTheirChangesOrConflict(t *testing.T) {
	echoes := service.Define[struct{}]("echoes")
	service.Operation(echoes, "echo", func(_ context.Context, _ *struct{}, n int) (int, error) {
		time.Sleep(time.Duration(n) * time.Second)
		return n, nil
	}, service.Creates)
	both := func(set string) string {
		return withSteps(fmt.Sprintf(`
- parallel: both
  branches:
  - [{invoke: a, run: echoes.echo, key: 1, input: 1, set: {log: 'state.log + [result]', by.a: result}}]
  - [{invoke: b, run: echoes.echo, key: 2, input: 2, retry: {attempts: 1}, set: %s}]`, set))
	}
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		w.Host(echoes)
		host(t, w, both(`{log: 'state.log + [result]', by.b: result}`))
		endsWith(t, start(t, w, `{"log":[0]}`), `{"log":[0,1,2],"by":{"a":1,"b":2}}`)
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		w.Host(echoes)
		host(t, w, both(`{by.a: result}`))
		order := start(t, w, `{"log":[]}`)
		w.Sleep(time.Minute)
		suspendsWith(t, order, flow.CodeWriteConflict, "state.by.a")
	})
}

func TestAFailedExpressionSuspendsAndNamesItsCause(t *testing.T) {
	for name, c := range map[string]struct{ steps, input, code, reason string }{
		"a missing field": {`- {if: big, when: state.order.seats > 100, then: }`, `{"order":{}}`, "missing_field", "state.order.seats"},
		"no condition":    {`- {if: big, when: state.seats, then: }`, `{"seats":1}`, "bad_expression", "true or false"},
		"no object":       {`- {assign: a, set: {seats.free: 1}}`, `{"seats":1}`, "bad_expression", "state.seats.free cannot be set"},
		"no list":         {`- {for_each: a, items: state, steps: }`, `{}`, "bad_expression", "a list"},
		"no time":         {`- {delay: a, until: state.at}`, `{"at":"soon"}`, "bad_expression", "a time"},
		"too costly":      {`- {assign: a, set: {n: 'lists.range(3000).map(i, lists.range(3000).size())'}}`, `{}`, "bad_expression", "limit on cost"},
		"a bad input":     {`- {assign: a, set: {n: 1}}`, `[1]`, "invalid", "no JSON object"},
	} {
		t.Run(name, func(t *testing.T) {
			flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
				host(t, w, withSteps(c.steps))
				suspendsWith(t, start(t, w, c.input), c.code, c.reason)
			})
		})
	}
}

func TestAMessageThatLacksAFieldIsKeptUntilAResume(t *testing.T) {
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		host(t, w, withSteps(`- {receive: approve, set: {by: message.by}}`))
		order := start(t, w, `{}`)
		send(order, "approve", `{}`)
		suspendsWith(t, order, flow.CodeBadMessage, "message.by")
		send(order, "approve", `{"by":"ana"}`)
		order.Resume()
		endsWith(t, order, `{"by":"ana"}`)
	})
}
