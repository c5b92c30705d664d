package format

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/host/participant"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
	"github.com/perdure-dev/perdure/worker"
)

// A world is one worker with the code of the dump's instances, which either records the dump or finishes it.
type world struct {
	t         *testing.T
	format    int
	recording bool
	nats      *nats.Conn
	store     store.Provider
	client    *client.Client

	// gate lets the recording hold a step back.
	gate chan bool
	// tokens has those of the steps that are to be answered later.
	tokens chan string
	// keys holds the idempotency key of each step that failed or hung, and the id of each command, when it was first seen.
	keys sync.Map
}

func (w *world) namespace() string { return fmt.Sprint("format", w.format) }
func (w *world) schema() string    { return schema.Name(w.namespace()) }
func (w *world) dumpFile() string  { return fmt.Sprintf("testdata/%d.sql", w.format) }

// allStories gives those of the dump. Each format has the earlier ones' too, as its own code stores them.
func (w *world) allStories() []story {
	if w.format == 1 {
		return w.stories()
	}
	return append(w.stories(), w.storiesOfFormat2()...)
}

var (
	// counters are durable services, one for each way to store a state.
	counters = []string{"json-none", "json-gzip", "cbor-none", "cbor-gzip"}
	// billing has an instance for each way in which a command can stand. held has those of a job.
	billing, held = perdure.ServiceName{Service: "billing"}, perdure.ServiceName{Service: "held"}
)

// A counter has a value of each sort that a format could bend.
type counter struct {
	N     int64
	Ratio float64
	Text  string
	Tags  map[string][]bool
	None  *int
}

var firstCounter = counter{N: 1<<62 + 1, Ratio: 0.1, Text: "it's <Zoë> \\ \x00 𝄞", Tags: map[string][]bool{"b": {true, false}, "a": {}}}

func (w *world) defineCounter(name string) host.Definition {
	format, encoding, _ := strings.Cut(name, "-")
	s := service.Define[counter](name, service.Format(store.Format(format)), service.Encoding(store.Encoding(encoding)),
		service.Participants(w.stamps))
	service.Operation(s, "set", func(_ context.Context, c *counter, to counter) (int64, error) {
		*c = to
		return c.N, nil
	}, service.Creates)
	service.Operation(s, "close", func(_ context.Context, c *counter, _ service.None) (counter, error) { return *c, nil }, service.Completes)
	return s
}

// stamps is a participant that saves a value, and notes it when it comes back.
func (w *world) stamps(ref perdure.Ref) participant.Participant {
	return participant.Participant{
		Name: "stamps",
		CollectValues: func(context.Context) ([]participant.Value, error) {
			value, err := participant.NewValue("stamp", fmt.Sprint("recording: ", w.recording))
			if w.recording {
				w.keys.LoadOrStore(ref.String()+" stamp", "recording: true")
			}
			return []participant.Value{value}, err
		},
		PublishValues: func(_ context.Context, values participant.Values) error {
			if stamp, err := participant.Get[string](values, "stamp"); err == nil && stamp != "" {
				w.keys.LoadOrStore(ref.String()+" stamp", stamp)
			}
			return nil
		},
	}
}

func (w *world) Execute(_ context.Context, r consumer.Request) error {
	switch {
	case r.Key == "refused" && w.recording:
		return consumer.Refuse("not yet")
	case r.Key == "pending" || r.Key == "locked":
		w.keys.LoadOrStore("billing/"+r.Key+" command", r.CommandID.String())
		if r.Key == "pending" && w.recording {
			return errors.New("not yet")
		}
		w.hang()
	}
	return nil
}

func (w *world) note(ctx context.Context, name string) {
	w.keys.LoadOrStore(flow.Info(ctx).Ref.String()+" "+name, flow.IdempotencyKey(ctx))
}

func (w *world) hang() {
	if w.recording {
		<-w.t.Context().Done()
	}
}

func (w *world) seen() map[string]string {
	seen := map[string]string{}
	for what, key := range w.keys.Range {
		seen[fmt.Sprint(what)] = fmt.Sprint(key)
	}
	return seen
}

// keep puts in the dump what a user would have written down, such as a token, and kept gives it back.
func (w *world) keep(name, value string) {
	w.must(w.store.UpdateDocument(w.t.Context(), "test", name, func([]byte, time.Time) ([]byte, error) { return []byte(value), nil }))
}

func (w *world) kept(name string) string {
	documents, err := w.store.Documents(w.t.Context(), "test", name)
	w.must(err)
	return string(documents[name])
}

// open migrates the schema, as a worker does.
func (w *world) open() {
	cfg := postgres.Config{URL: testenv.Postgres(w.t), Namespace: w.namespace(), Migrate: true}
	if w.format > 1 {
		cfg.Encryption = &perdure.Encryption{Keys: testKey}
	}
	provider, err := postgres.Open(w.t.Context(), cfg)
	w.must(err)
	w.t.Cleanup(provider.Close)
	w.store = provider
	w.client, err = client.New(client.Parts{Store: provider, Namespace: w.namespace()})
	w.must(err)
	w.t.Cleanup(w.client.Close)
}

func (w *world) work() {
	definitions := []host.Definition{child, scheduled, tour}
	for _, s := range w.allStories() {
		definitions = append(definitions, flow.Define(s.name, 1, s.build, s.options...))
	}
	for _, name := range counters {
		definitions = append(definitions, w.defineCounter(name))
	}
	services := []worker.Service{{Name: billing, Endpoint: w}, {Name: held, Endpoint: w}}
	if w.format > 1 {
		definitions, services = append(definitions, defineAlarms()), append(services, w.servicesOfFormat2()...)
	}
	running, err := worker.Start(w.t.Context(), worker.Config{
		Store: w.store, NATS: w.nats, Namespace: w.namespace(), Definitions: definitions, Machine: "machine",
		Services: services,
		Control:  worker.Control{Poll: 400 * time.Millisecond, Backoff: []time.Duration{long}, Lock: 2 * long, Timeout: long},
		Host:     worker.Host{Poll: 200 * time.Millisecond}, PruneInterval: long,
		Logger: slog.New(slog.NewTextHandler(w.t.Output(), &slog.HandlerOptions{Level: slog.LevelError})),
	})
	w.must(err)
	w.t.Cleanup(func() { w.must(running.Shutdown(context.Background())) })
	w.client = running.Client().As("operator")
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func errorOf[T any](_ T, err error) error { return err }

// An actor acts on one instance.
type actor struct {
	*world
	ref perdure.Ref
}

func (w *world) at(text string) actor {
	ref, err := perdure.ParseRef(text)
	w.must(err)
	return actor{w, ref}
}

func (a actor) condition() perdure.Condition {
	a.t.Helper()
	instance, err := a.client.Get(a.t.Context(), a.ref.ID())
	a.must(err)
	return instance.Condition
}

func (a actor) becomes(want perdure.Condition) {
	a.t.Helper()
	testenv.Eventually(a.t, fmt.Sprint(a.ref, " is ", want), func() bool { return a.condition() == want })
}

func (a actor) reaches(name string) {
	a.t.Helper()
	testenv.Eventually(a.t, fmt.Sprint(a.ref, " reaches ", name), func() bool { return a.seen()[a.ref.String()+" "+name] != "" })
}

// trail gives the steps of the saved state.
func (a actor) trail() string {
	a.t.Helper()
	stored, err := a.client.Load(a.t.Context(), a.ref.ID())
	a.must(err)
	var state trail
	a.must(json.Unmarshal(stored.State, &state))
	return strings.Join(state.Did, " ")
}

func (a actor) has(did string) {
	a.t.Helper()
	testenv.Eventually(a.t, fmt.Sprint(a.ref, " has saved ", did), func() bool { return a.trail() == did })
}

func (a actor) submit(verb client.Verb) {
	a.t.Helper()
	a.apply(client.Action{Verb: verb})
}

func (a actor) apply(action client.Action) {
	a.t.Helper()
	ctx, cancel := context.WithTimeout(a.t.Context(), testenv.Patience)
	defer cancel()
	command, err := a.client.Submit(ctx, a.ref.ID(), action)
	a.must(err)
	a.must(a.client.Wait(ctx, command))
}

func (a actor) send(payload, id string) client.Sent {
	a.t.Helper()
	sent, err := a.client.Send(a.t.Context(), client.Send{To: a.ref.ID(), Name: proceed.Name(), Payload: perdure.JSON(payload), ID: id})
	a.must(err)
	return sent
}

func (a actor) call(operation string, input counter, key string) perdure.JSON {
	a.t.Helper()
	call := client.Call{Ref: a.ref, Operation: operation, IdempotencyKey: key}
	if operation == "set" {
		var err error
		call.Input, err = json.Marshal(input)
		a.must(err)
	}
	result, err := a.client.Call(a.t.Context(), call)
	a.must(err)
	return result
}
