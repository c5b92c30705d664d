package format

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/worker"
)

// The code of this file is frozen with the dump of format 2, once that is released. Add no flow, and change none.

const (
	// secret is only ever stored encrypted.
	secret        = "4111-1111"
	headedSubject = "format.headed"

	echo client.CustomCommand[string, string] = "echo"

	document = `flow: document
version: 1
steps:
  - receive: proceed
    set: {Did: 'state.Did + ["first"]'}
  - step: provision
    run: documents.double
    input: '21'
    set: {Did: 'state.Did + ["took-" + string(result)]'}
`
)

var (
	// large makes a state big enough to be stored as changes.
	large    = strings.Repeat("x", 4200)
	double   = flow.NewRequest[int, int]("double")
	progress = flow.NewFeed[string]()
	vault    = perdure.ServiceName{Service: "vault"}
	families = perdure.ServiceName{Site: perdure.SystemSite, Service: "families"}
	setAside = perdure.Filter{Site: perdure.SystemSite, Service: "messages"}
)

func testKey(context.Context) ([][]byte, error) {
	return [][]byte{[]byte("a key for the tests, of 32 bytes")}, nil
}

func (w *world) storiesOfFormat2() []story {
	encrypt, keep := flow.Set(perdure.OptionEncrypt, "true"), flow.Set(perdure.OptionKeepStates, "10")
	waits := func(f *builder) {
		f.Step("a", did("a")).Undo(did("undo-a"))
		f.Step("b", did("b")).Undo(did("undo-b"))
		flow.Receive(f, proceed, took)
	}
	runs := func(service string) func(*builder) {
		return func(f *builder) {
			flow.Run(f, "run", flow.External[int, int]{Service: service, Operation: "double"}, func(*trail) int { return 21 }, took).
				Retry(flow.Retry{Attempts: 2, Delay: time.Millisecond})
		}
	}
	starts := func(f *builder, key string) {
		flow.Start(f, "start", child, same).OnParentEnd(flow.TerminateChild).Key(func(*trail) string { return key })
	}
	limit, sends := flow.Limit{Name: "one", AtOnce: 1}, func(a actor) { a.send("1", "") }
	return []story{
		{name: "changes", stands: perdure.Idle, did: large + " a b took-1", finish: sends, build: func(f *builder) {
			f.Step("large", did(large))
			waits(f)
		}},
		{name: "sealed", options: []flow.Option{encrypt, keep}, stands: perdure.ByUser, did: large + " " + secret + " took-2 took-3",
			build: func(f *builder) {
				f.Step("large", did(large))
				f.Step("a", did(secret))
				flow.Append(f, "append", progress, func(*trail) string { return secret })
				flow.Answer(flow.Receive(f, proceed, took), double, func(_ *trail, n int) (int, error) {
					if n < 0 {
						return 0, flow.Errorf("negative", "it is negative")
					}
					return 2 * n, nil
				})
				flow.Receive(f, proceed, took).Named("again")
			},
			lead: func(a actor) {
				a.becomes(perdure.Idle)
				a.asks(4, -1)
				a.submit(client.Suspend)
				a.apply(client.PatchState(perdure.JSON(`{"Round":41111111}`)))
				a.send("1", "once")
			},
			finish: func(a actor) {
				a.has(large + " " + secret + " took-1")
				a.asks(0, 0) // repeats, which get the first answers
				a.rewinds(perdure.Rewinding{Before: "a"}, large)
				a.send("2", "")
				a.send("3", "")
			}},
		{name: "kept", options: []flow.Option{keep}, build: waits, stands: perdure.Idle, did: "a b took-1",
			finish: func(a actor) { a.rewinds(perdure.Rewinding{Before: "b"}, "a"); sends(a) }},
		{name: "pinned", build: waits, stands: perdure.ByUser, did: "a b took-1",
			lead: func(a actor) {
				a.becomes(perdure.Idle)
				a.submit(client.Suspend)
				a.apply(client.PatchState(perdure.JSON(`{"Did":["patched"]}`)))
			},
			finish: func(a actor) { a.has("patched"); a.rewinds(perdure.Rewinding{Number: 1}, "a b"); sends(a) }},
		{name: "rewound", options: []flow.Option{keep}, build: waits, stands: perdure.Idle, ends: perdure.Cancelled, did: "a b undo-b undo-a",
			lead:   func(a actor) { a.becomes(perdure.Idle); a.rewinds(perdure.Rewinding{Before: "b"}, "a"); a.has("a b") },
			finish: func(a actor) { a.submit(client.Cancel) }},
		{name: "later", build: runs("pushed"), stands: perdure.Idle, did: "took-42",
			lead:   func(a actor) { a.keep("step token", <-a.tokens) },
			finish: func(a actor) { a.must(a.client.CompleteTask(a.t.Context(), a.kept("step token"), perdure.JSON("42"))) }},
		{name: "offered", build: runs("offers"), stands: perdure.Idle, did: "took-42", finish: func(a actor) { a.answers("offers") }},
		{name: "taken", build: runs("takes"), stands: perdure.Idle, did: "took-42",
			lead: func(a actor) { a.takes("takes") }, finish: func(a actor) { a.answers("takes") }},
		{name: "asked", stands: perdure.Active, did: "took-5 b took-1",
			build: func(f *builder) {
				flow.AnswerAfter(flow.Receive(f, proceed, took), double,
					func(t *trail, n int) error { took(t, n); t.Round = n; return nil },
					func(f *builder) { f.Step("b", w.hangs("b")) },
					func(t *trail) (int, error) { return 2 * t.Round, nil })
			},
			lead: func(a actor) {
				var asking sync.WaitGroup
				asking.Go(func() { _, _ = a.ask("open", 5) }) // it is never answered while the dump is recorded
				a.t.Cleanup(asking.Wait)
				a.reaches("b")
			},
			finish: func(a actor) {
				if got, err := a.ask("open", 0); got != 10 {
					a.t.Errorf("the open request got %d, %v", got, err)
				}
				sends(a)
			}},
		{name: "checkpoint", stands: perdure.Active, did: "took-4 a", lead: func(a actor) { a.reaches("a") }, build: func(f *builder) {
			f.Step("a", func(ctx context.Context, t *trail) error {
				var checkpoint flow.Checkpoint[int]
				n, err := checkpoint.Load(ctx)
				if took(t, n); w.recording {
					err = errors.Join(checkpoint.Save(ctx, 4), progress.AddNow(ctx, "half"))
				}
				return errors.Join(err, w.hangs("a")(ctx, t))
			})
		}},
		{name: "race", stands: perdure.Active, did: "a took-1 undo-a b",
			build: func(f *builder) {
				f.Race("race",
					func(f *builder) { f.Step("a", did("a")).Undo(w.hangs("undo-a")); flow.Receive(f, never, nil) },
					func(f *builder) { flow.Receive(f, proceed, took) })
				f.Step("b", did("b"))
			},
			lead: func(a actor) { a.has("a"); sends(a); a.reaches("undo-a") }},
		{name: "rounds", stands: perdure.ByUser, did: "1 took-1 0 took-0",
			build: func(f *builder) {
				line := func(t *trail) string { return t.Did[0] }
				flow.ForEach(f, "for-each", func(*trail) []trail { return []trail{{Did: []string{"0"}}, {Did: []string{"1"}}} }, func(f *builder) {
					f.Correlate("correlate", "line", line)
					flow.Receive(f, proceed, took)
				}).Parallel(2).Label(line).Collect(func(t *trail, _ int, item trail) { t.Did = append(t.Did, item.Did...) })
			},
			lead:   func(a actor) { a.becomes(perdure.Idle); a.submit(client.Suspend); a.sendsToRound(1) },
			finish: func(a actor) { a.has("1 took-1"); a.sendsToRound(0) }},
		{name: "orphans", build: func(f *builder) { starts(f, "orphan"); flow.Receive(f, never, nil) }, stands: perdure.Terminated, ends: perdure.Terminated,
			lead: func(a actor) {
				a.becomes(perdure.Idle)
				a.must(a.client.Hold(a.t.Context(), families)) // so that the dump has a family's end under way
				time.Sleep(time.Second)                        // nothing tells when the worker has heard of the hold
				a.submit(client.Terminate)
			},
			finish: func(a actor) {
				a.must(a.client.Release(a.t.Context(), families))
				a.at("child/orphan").becomes(perdure.Terminated)
			}},
		{name: "parent", stands: perdure.Idle, ends: perdure.Cancelled,
			build: func(f *builder) {
				starts(f, "started")
				flow.Call(f, "call", child, same, nil).OnParentEnd(flow.CancelChild).Key(func(*trail) string { return "ward" })
			},
			finish: func(a actor) {
				a.submit(client.Cancel)
				a.at("child/ward").becomes(perdure.Cancelled)
				a.at("child/started").becomes(perdure.Terminated)
			}},
		{name: "reused", options: []flow.Option{encrypt}, build: waits, stands: perdure.Idle, did: "a b took-1", finish: sends,
			lead: func(a actor) { a.send("9", ""); a.becomes(perdure.Succeeded); a.restarts() }},
		{name: "holder", stands: perdure.Active, did: "a", lead: func(a actor) { a.reaches("a") },
			build: func(f *builder) { f.Step("a", w.hangs("a")).Limit(limit) }},
		{name: "in-line", start: []flow.StartOption{flow.Tenant("acme"), flow.Priority(30)}, stands: perdure.Idle, did: "a",
			build: func(f *builder) { f.Step("a", did("a")).Limit(limit) }},
		{name: "leaves", options: []flow.Option{flow.Set(perdure.OptionOnCompletion, "delete")}, build: waits, stands: perdure.Idle, did: "a b took-2",
			lead: func(a actor) {
				a.becomes(perdure.Idle)
				a.submit(client.Suspend)
				a.send("1", "")
				a.send("2", "")
				a.must(errorOf(a.client.Resume(a.t.Context(), a.ref.ID(), "")))
				a.only(setAside)
				a.must(errorOf(a.client.SetOptions(a.t.Context(), a.ref.ServiceName(), map[perdure.Option]string{perdure.OptionOnCompletion: "keep"})))
				a.restarts()
			},
			finish: func(a actor) { a.must(errorOf(a.client.Resume(a.t.Context(), a.only(setAside).ref.ID(), ""))) }},
		{name: "headed", options: []flow.Option{encrypt}, stands: perdure.Succeeded, did: secret, build: func(f *builder) {
			f.Step("a", did(secret))
			flow.PublishTo(f, "publish", func(*trail) (string, string) { return headedSubject, secret }).
				Headers(func(*trail) map[string]string { return map[string]string{"Tenant": "acme"} })
		}},
	}
}

// defineAlarms gives a durable service whose timer completes it.
func defineAlarms() host.Definition {
	s := service.Define[trail]("alarms")
	ring := service.Operation(s, "ring", func(_ context.Context, t *trail, n int) (service.None, error) {
		took(t, n)
		return service.None{}, nil
	}, service.Completes)
	service.Operation(s, "arm", func(ctx context.Context, _ *trail, at time.Time) (service.None, error) {
		return service.None{}, service.SetTimerAt(ctx, "alarm", at, ring, 6)
	}, service.Creates)
	return s
}

// A task is the part of a step's body that its service needs.
type task struct {
	Token string
	Input int
}

// servicesOfFormat2 gives one that has a command of its own, one that answers steps later, and those that pull.
func (w *world) servicesOfFormat2() []worker.Service {
	w.tokens = make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		var step task
		if err := json.NewDecoder(r.Body).Decode(&step); err != nil || !w.recording {
			w.t.Errorf("a step that was to be answered later is called again, or cannot be read: %v", err)
			return
		}
		w.tokens <- step.Token
		out.WriteHeader(http.StatusAccepted)
	}))
	w.t.Cleanup(server.Close)
	pushed, err := consumer.Target{Address: server.URL}.Endpoint(nil)
	w.must(err)
	echoes := consumer.ResultFunc[perdure.JSON](func(ctx context.Context, r consumer.Request) (perdure.JSON, error) {
		if w.recording && r.Key == "pending" {
			return nil, errors.New("not yet")
		} else if w.recording && r.Key == "refused" {
			return nil, consumer.Refuse("not yet")
		}
		return r.Argument, nil
	})
	services := []worker.Service{
		{Name: perdure.ServiceName{Service: "pushed"}, Endpoint: pushed},
		{Name: vault, Endpoint: echoes, Options: map[perdure.Option]string{perdure.OptionEncrypt: "true", perdure.OptionCommands: string(echo)}},
	}
	for _, name := range []string{"offers", "takes", "documents"} {
		services = append(services, worker.Service{Name: perdure.ServiceName{Service: name}, Options: map[perdure.Option]string{perdure.OptionEndpoint: perdure.Pull}})
	}
	return services
}

func (w *world) takes(service string) (step task) {
	w.t.Helper()
	taken, err := w.client.TakeTasks(w.t.Context(), client.Take{Service: perdure.ServiceName{Service: service}, Wait: testenv.Patience})
	if w.must(err); len(taken) == 0 {
		w.t.Fatalf("%s is given no task", service)
	}
	w.must(json.Unmarshal(taken[0], &step))
	return step
}

func (w *world) answers(service string) {
	w.t.Helper()
	step := w.takes(service)
	w.must(w.client.CompleteTask(w.t.Context(), step.Token, perdure.JSON(fmt.Sprint(2*step.Input))))
}

// only waits until an instance matches, and gives it.
func (w *world) only(f perdure.Filter) actor {
	w.t.Helper()
	var page perdure.Page[perdure.Instance]
	testenv.Eventually(w.t, fmt.Sprintf("one instance matches %+v", f), func() bool {
		var err error
		page, err = w.client.ListPage(w.t.Context(), f, client.Paging{})
		w.must(err)
		return len(page.Items) == 1
	})
	return actor{w, page.Items[0].Ref}
}

func (a actor) ask(id string, n int) (int, error) {
	ctx, cancel := context.WithTimeout(a.t.Context(), testenv.Patience)
	defer cancel()
	return double.AskOnce(ctx, a.client, flow.At(a.ref), id, n)
}

// asks makes a request that is answered with 8, and one that is rejected.
func (a actor) asks(answered, rejected int) {
	a.t.Helper()
	if got, err := a.ask("answered", answered); got != 8 {
		a.t.Errorf("a request got %d, %v; want 8", got, err)
	}
	_, err := a.ask("rejected", rejected)
	if rejection, ok := errors.AsType[*perdure.OperationError](err); !ok || rejection.Code != "negative" {
		a.t.Errorf("a request got %v; want its rejection", err)
	}
}

// rewinds takes a running flow back to the state that has done did, and lets it go on.
func (a actor) rewinds(to perdure.Rewinding, did string) {
	a.t.Helper()
	a.submit(client.Suspend)
	a.becomes(perdure.ByUser)
	a.apply(client.RewindTo(to))
	a.has(did)
	a.submit(client.Resume)
}

func (a actor) restarts() {
	a.t.Helper()
	a.must(errorOf(a.client.Start(a.t.Context(), client.Start{Ref: a.ref, Input: perdure.JSON("{}"), Reuse: perdure.ReuseCompleted})))
}

func (a actor) sendsToRound(n int) {
	a.t.Helper()
	a.must(proceed.Send(a.t.Context(), a.client, flow.Named[trail, trail](a.ref.Service).Correlated("line", fmt.Sprint(n)), n))
}
