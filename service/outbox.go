package service

import (
	"cmp"
	"context"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/text/subjects"
	"github.com/perdure-dev/perdure/store"
)

// A run is one run of an operation, as its context carries it. It collects what is to commit with the state.
type run struct {
	model.Invocation
	operation string
	readOnly  bool

	mu       sync.Mutex
	returned bool
	effects  model.Outcome
	// timers has those that this run has set, by name. One that it has cancelled is nil.
	timers map[string]*timer
}

type runKey struct{}

func runOf(ctx context.Context) *run {
	r, _ := ctx.Value(runKey{}).(*run)
	return r
}

// add changes the effects, if the operation can have any. r may be nil.
func (r *run) add(change func()) error {
	if r == nil {
		return perdure.Errorf(perdure.ErrInvalid, "an outbox, a publish or a timer needs the context of an operation")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.readOnly:
		return perdure.Errorf(perdure.ErrInvalid, "%s is read-only, so it has no commit to start, send, publish or set a timer in", r.operation)
	case r.returned:
		return perdure.Errorf(perdure.ErrInvalid, "%s has returned, so nothing more can go into its commit", r.operation)
	}
	change()
	return nil
}

// end lets nothing more be added.
func (r *run) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.returned = true
}

// sink is the [ops.Sink] of a run.
type sink struct{ *run }

func (s sink) Create(_ context.Context, n store.New) (r store.Result, _ error) {
	r.Ref, r.ID = n.Ref, n.Ref.ID()
	return r, s.add(func() { s.effects.Starts = append(s.effects.Starts, n) })
}

func (s sink) Send(_ context.Context, send store.Send) (store.Result, error) {
	return store.Result{}, s.add(func() { s.effects.Sends = append(s.effects.Sends, send) })
}

// Writer is a flow.Writer whose starts and sends commit with an operation's state.
type Writer struct {
	c   *client.Client
	run *run
}

// Outbox gives an operation the place to start flows and send messages:
//
//	_, err := Orders.Start(ctx, service.Outbox(ctx), key, order)
//
// They take effect in the commit that saves the state, exactly once, or not at all if the operation fails.
// If that commit refuses one, as with "exists" or "not_found", nothing is saved, and the caller gets a
// [*perdure.OperationError] with that code.
func Outbox(ctx context.Context) Writer { return Writer{client.FromContext(ctx), runOf(ctx)} }

// divert gives a client whose Start and Send go into the run.
func (w Writer) divert() (*client.Client, error) {
	if err := w.run.add(func() {}); err != nil {
		return nil, err
	}
	if w.c == nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "an outbox needs a client; give the host a base context from client.NewContext, as a worker does")
	}
	parts := ops.Of(w.c.As(w.run.actor()))
	parts.Outbox = sink{w.run}
	return ops.New[client.Client](parts), nil
}

// actor is who the history names for what the run starts.
func (r *run) actor() string {
	name := r.Ref.String()
	return strings.ToValidUTF8(name[:min(len(name), perdure.MaxKey)], "")
}

// Start is [client.Client.Start] in the operation's commit. Of the instance it gives only the ref and the id.
func (w Writer) Start(ctx context.Context, s client.Start) (perdure.Instance, error) {
	to, err := w.divert()
	if err != nil {
		return perdure.Instance{}, err
	}
	return to.Start(ctx, s)
}

// Send is [client.Client.Send] in the operation's commit. Of what became of it, it gives only the instance's id.
func (w Writer) Send(ctx context.Context, s client.Send) (client.Sent, error) {
	to, err := w.divert()
	if err != nil {
		return client.Sent{}, err
	}
	return to.Send(ctx, s)
}

// Publish publishes a payload as JSON on a NATS subject, after the commit that saves the operation and at
// least once. Each copy has the same Nats-Msg-Id, by which a JetStream stream drops repeats.
func Publish[T any](ctx context.Context, subject string, payload T) error {
	data, err := codec.Marshal("payload", &payload)
	if err := cmp.Or(err, subjects.CheckPublish(subject, data)); err != nil {
		return err
	}
	r, out := runOf(ctx), store.Outgoing{Subject: subject, MessageID: uuid.NewString(), Payload: data, Trace: tracing.Parent(ctx)}
	return r.add(func() { r.effects.Publishes = append(r.effects.Publishes, out) })
}
