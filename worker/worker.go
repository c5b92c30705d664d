package worker

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/engine/document"
	"github.com/perdure-dev/perdure/internal/handle"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/system/binding"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/telemetry/activity"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/publisher"
	"github.com/perdure-dev/perdure/worker/internal/metrics"
)

// A Worker executes commands and hosts instances until it is shut down. It is safe for concurrent use.
// Any number may share a store, and one that dies loses nothing: the others take its work over.
type Worker struct {
	cfg       Config
	publisher *publisher.Publisher
	host      *host.Host
	consumer  *consumer.Consumer
	client    *client.Client
	triggers  []*binding.Binding
	activity  activity.Counter
	metrics   *metrics.Metrics
	endpoints endpoint.Table

	// working ends when the drain begins.
	working context.Context
	drain   context.CancelFunc
	// consumed is closed when the consumer has stopped, for the reason in consumerErr.
	consumed    chan struct{}
	consumerErr error
	chores      sync.WaitGroup

	shutdown    sync.Once
	shutdownErr error
}

// Start returns once the worker takes work. The context bounds only the start. A mistake in cfg is
// [perdure.ErrInvalid], and is found before anything is written. The store's schema must be in place.
func Start(ctx context.Context, cfg Config) (*Worker, error) {
	cfg, err := cfg.checked()
	if err != nil {
		return nil, err
	}
	ctx = tracing.Detach(ctx) // its work is no part of the trace that starts it
	w := &Worker{cfg: cfg, consumed: make(chan struct{})}
	err = w.assemble()
	if err == nil {
		err = w.host.Start(ctx)
	}
	if err != nil {
		w.closeParts()
		return nil, err
	}

	w.reviewServices()

	w.working, w.drain = context.WithCancel(context.WithoutCancel(ctx))
	w.chores.Go(func() { w.publisher.Run(w.working) })
	w.chores.Go(func() { w.prune(w.working) })
	w.chores.Go(func() { w.activity.Run(w.working, cfg.Store) })
	w.startStreams(ctx)
	go func() {
		defer close(w.consumed)
		defer w.drain()
		w.consumerErr = w.consumer.Run(endpoint.WithTable(w.working, &w.endpoints))
	}()
	select {
	case <-w.consumer.Ready():
		return w, nil
	case <-w.consumed:
	case <-ctx.Done():
	}
	return nil, errors.Join(ctx.Err(), w.Shutdown(context.WithoutCancel(ctx)))
}

// reviewServices is for a host that has started, and so has its flow documents.
func (w *Worker) reviewServices() {
	for _, served := range w.host.Serves() {
		w.metrics.Expect(served.ServiceName)
	}
	for _, service := range w.cfg.Services {
		name := service.Name.Canonical()
		onlyEncrypts := len(service.Options) == 1 && service.Options[perdure.OptionEncrypt] == "true" // which the host registers all the same
		if len(service.Options) > 0 && !onlyEncrypts && !slices.ContainsFunc(w.host.Serves(), func(s perdure.Served) bool { return s.Canonical() == name }) {
			w.cfg.Logger.Warn("options have no effect: this worker neither hosts the service nor has its endpoint; check the name, unless it is a flow document that is yet to be applied", "service", name.String())
		}
	}
}

// streamsPatience is how long a start waits for NATS, which it can do without.
const streamsPatience = 2 * time.Second

// startStreams starts the triggers, and waits a little for them and for the event stream. So what
// is published once the worker is ready is new to a trigger, and events can be subscribed to.
func (w *Worker) startStreams(ctx context.Context) {
	if w.cfg.NATS == nil {
		return
	}
	begun := make(chan struct{}, len(w.triggers)+1)
	for _, trigger := range w.triggers {
		w.chores.Go(func() {
			trigger.Run(w.working, w.client, w.metrics.TriggerLag(trigger.Name), func() { begun <- struct{}{} })
		})
	}
	w.chores.Go(func() {
		_ = w.publisher.EnsureEventStream(w.working) // the publisher's sweep tries again, and logs
		begun <- struct{}{}
	})
	ctx, cancel := context.WithTimeout(ctx, streamsPatience)
	defer cancel()
	for range cap(begun) {
		select {
		case <-begun:
		case <-ctx.Done():
		}
	}
}

// assemble makes the parts, none of which does any I/O yet.
func (w *Worker) assemble() (err error) {
	c := w.cfg
	w.metrics = w.newMetrics()
	w.endpoints.Swap(routesOf(c.Services))
	c.BaseContext = endpoint.WithTable(c.BaseContext, &w.endpoints)
	endpoints := map[perdure.ServiceName]consumer.Endpoint{}
	concurrency := map[perdure.ServiceName]int{}
	options := map[perdure.ServiceName]map[perdure.Option]string{}
	for _, service := range c.Services {
		name := service.Name.Canonical()
		if service.Endpoint != nil {
			endpoints[name] = service.Endpoint
		}
		if service.Concurrency != 0 {
			concurrency[name] = service.Concurrency
		}
		if len(service.Options) > 0 {
			options[name] = service.Options
		}
	}

	w.publisher, err = publisher.New(publisher.Config{
		Store: c.Store, NATS: c.NATS, NATSDomain: c.NATSDomain, Namespace: c.Namespace, Logger: c.Logger, Replicas: c.Replicas,
		Sweep: sweepFor(c.Control.Poll),
	})
	if err != nil {
		return err
	}
	desk := tasks.NewDesk(c.Store, w.publisher.Announce, c.Control.policy())
	c.BaseContext = tasks.WithCaller(c.BaseContext, desk)
	w.client = new(client.Client) // the host needs it for steps, and it is made from the host
	definitions, err := w.definitions()
	if err != nil {
		return err
	}
	w.host, err = host.New(host.Config{
		Store: c.Store, NATS: c.NATS, Namespace: c.Namespace, Logger: c.Logger, Announce: w.publisher.Announce,
		Definitions: definitions, External: externalOf(c.Services), Options: options,
		BaseContext: client.NewContext(c.BaseContext, w.client), Interceptors: c.Interceptors,
		Machine: c.Machine, Metrics: w.hostMetrics(),
		LeaseRenewal: c.Host.LeaseRenewal, LeaseGrace: c.Host.LeaseGrace, Poll: c.Host.Poll, MaxLoaded: c.Host.MaxLoaded, Memory: int64(c.Host.MemoryMiB) << 20,
	})
	if err != nil {
		return err
	}
	if !c.Host.NoDocuments {
		handle.HostDocuments(w.host, document.Source(c.Store, c.Logger))
	}
	w.consumer, err = consumer.New(consumer.Config{
		Store: c.Store, NATS: c.NATS, NATSDomain: c.NATSDomain, Namespace: c.Namespace, Logger: c.Logger, Publisher: w.publisher,
		Host: w.host, Endpoints: endpoints, Observe: w.observe,
		Attempts: c.Control.Attempts, Batch: c.Control.Batch, Lock: c.Control.Lock, Timeout: c.Control.Timeout,
		Backoff: c.Control.Backoff, Poll: c.Control.Poll, Concurrency: c.Control.Concurrency, ServiceConcurrency: concurrency,
	})
	if err != nil {
		return err
	}
	made, err := client.New(client.Parts{
		Store: c.Store, NATS: c.NATS, NATSDomain: c.NATSDomain, Namespace: c.Namespace, Logger: c.Logger, Host: w.host,
	})
	if err == nil {
		parts := ops.Of(made.WithInterceptors(c.Interceptors...))
		parts.Tasks = desk
		*w.client = *ops.New[client.Client](parts)
	}
	return err
}

// sweepFor keeps the publisher's sweeps in step with the consumer's poll. Much below a second,
// they would take for lost what is only on its way.
func sweepFor(poll time.Duration) time.Duration {
	if poll == 0 {
		return 0
	}
	return max(3*poll, 900*time.Millisecond)
}

// Client returns a client on the worker's own connections. Shutdown closes it.
func (w *Worker) Client() *client.Client { return w.client }

// prune waits a little more or less each time, so that workers started together do not prune together.
func (w *Worker) prune(ctx context.Context) {
	for pace.Pause(ctx, w.cfg.PruneInterval*3/4+rand.N(w.cfg.PruneInterval/2+1)) == nil {
		if err := w.cfg.Store.Prune(ctx); err != nil && ctx.Err() == nil {
			w.cfg.Logger.Warn("cannot prune the store; trying again later", "error", err)
		}
	}
}

// quickAttempts is how long a drain leaves the host at work for the commands in flight.
const quickAttempts = 100 * time.Millisecond

// Shutdown drains the worker. It takes no more work, lets the attempts in flight end (each within
// Control.Timeout), hands back the rest at no cost in attempts, and saves and unlocks its instances
// (within Host.Shutdown more). If ctx ends first it waits no longer, and what is unfinished is taken over as
// after a crash. Later calls wait for the first, and give its result.
func (w *Worker) Shutdown(ctx context.Context) error {
	w.shutdown.Do(func() {
		w.drain()
		select {
		case <-w.consumed:
		case <-time.After(quickAttempts):
			w.host.Drain(ctx) // a slow endpoint holds up no instance
		}
		var err error
		select {
		case <-w.consumed:
			err = w.consumerErr
		case <-ctx.Done():
			err = ctx.Err()
		}
		ctx, cancel := context.WithTimeout(ctx, w.cfg.Host.Shutdown)
		defer cancel()
		w.shutdownErr = errors.Join(err, w.host.Shutdown(ctx))
		w.chores.Wait()
		w.closeParts()
	})
	return w.shutdownErr
}

func (w *Worker) closeParts() {
	if w.client != nil && ops.Of(w.client).Store != nil {
		w.client.Close()
	}
	if w.publisher != nil {
		w.publisher.Close()
	}
}
