// Package consumer executes queued commands. It fetches announcements, locks the
// commands in the store, hands each to an [Endpoint] or a host, and records the outcome.
//
// A worker consumes the external services that it has an endpoint for, and every
// hosted service. It also consumes a service that no worker has registered, so
// that its commands reach the error log, with [CodeNoEndpoint], and do not wait unseen.
//
// This package is plumbing: package worker runs it, and an application needs it only to write an [Endpoint].
package consumer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/internal/transport/jets"
	"github.com/perdure-dev/perdure/store"
)

// natsTimeout is how long a server that is not frozen may take to answer.
const natsTimeout = 2 * time.Second

// Consumer is one worker's share of the command queue. Any number may run on one store.
type Consumer struct {
	cfg     Config
	log     *slog.Logger
	js      jetstream.JetStream // nil without NATS
	ready   chan struct{}
	started atomic.Bool
	peer    *transport.Peer
	// table has the endpoints. Under a worker it is the worker's, which changes with the config file.
	table *endpoint.Table

	// heardUntil is the time up to which NATS counts as reachable. The connection
	// cannot be asked: its methods block while it writes to a frozen server.
	heardUntil atomic.Pointer[time.Time]
	// changed is signalled when a worker came or went, or a service was changed.
	// Until eagerUntil, due commands are then taken without waiting for their announcements.
	changed    chan struct{}
	eagerUntil atomic.Pointer[time.Time]
	// lanes belongs to the goroutine of Run, and tasks counts all that it starts.
	lanes map[perdure.ServiceName]*lane
	tasks sync.WaitGroup
}

// New checks cfg. Nothing happens until [Consumer.Run].
func New(cfg Config) (*Consumer, error) {
	cfg = cfg.withDefaults()
	err := cfg.check()
	if err != nil {
		return nil, err
	}
	cfg.Endpoints, err = cfg.canonicalEndpoints()
	if err != nil {
		return nil, err
	}
	c := &Consumer{
		cfg: cfg, log: cfg.Logger, peer: transport.NewPeer(cfg.NATS, cfg.Namespace, cfg.Store),
		ready: make(chan struct{}), changed: make(chan struct{}, 1), lanes: map[perdure.ServiceName]*lane{},
	}
	if cfg.NATS != nil {
		c.js, err = jets.New(cfg.NATS, cfg.NATSDomain)
		if err != nil {
			return nil, fmt.Errorf("use JetStream: %w", err)
		}
	}
	return c, nil
}

// Ready is closed once Run has registered the external services and takes work.
// It stays open if Run returns before that.
func (c *Consumer) Ready() <-chan struct{} { return c.ready }

// Run executes commands until ctx ends, and then drains: attempts in flight
// finish, within [Config.Timeout], and the rest are handed back at no cost.
//
// It outlasts any absence of the store or of NATS. It gives an error only if it
// has run before, or if a service with an endpoint is registered as hosted.
func (c *Consumer) Run(ctx context.Context) error {
	if c.started.Swap(true) {
		return errors.New("a consumer runs only once; make a new one")
	}
	c.table = cmp.Or(endpoint.TableOf(ctx), c.cfg.table())
	ctx, cancel := context.WithCancel(ctx)
	defer c.tasks.Wait()
	defer cancel()
	if c.js != nil {
		c.heardUntil.Store(new(time.Now().Add(natsTimeout)))
		c.tasks.Go(func() { c.watchNATS(ctx) })
		// Without this subscription, the poll finds the same a few seconds later.
		if sub, err := c.cfg.NATS.Subscribe(c.peer.Subjects.Changed(), c.onChanged); err == nil {
			defer func() { _ = sub.Unsubscribe() }()
		}
	}
	becomeReady := sync.OnceFunc(func() { close(c.ready) })
	for registered, failing := false, false; ; {
		var err error
		if !registered {
			err = c.register(ctx)
			if errors.Is(err, perdure.ErrInvalid) {
				return err
			}
			registered = err == nil
		}
		if registered {
			err = c.survey(ctx)
		}
		if err == nil {
			becomeReady()
		} else if !failing && ctx.Err() == nil {
			c.log.Warn("cannot read the command queue; trying again", "error", err)
		}
		failing = err != nil
		pause := c.cfg.Poll
		if !failing && !c.reachable() {
			pause /= 4
		}
		if pace.PauseOr(ctx, pause, c.changed) != nil {
			return nil
		}
	}
}

// onChanged hurries the commands of a worker that was killed: their announcements went with it.
func (c *Consumer) onChanged(msg *nats.Msg) {
	if len(msg.Data) > 0 {
		return // it is garbage, which the host hears too, and counts
	}
	c.eagerUntil.Store(new(time.Now().Add(natsTimeout)))
	pace.Signal(c.changed)
}

// register records only the kind: an endpoint's address and secret stay in this process.
func (c *Consumer) register(ctx context.Context) error {
	for name := range c.cfg.Endpoints {
		err := c.cfg.Store.UpdateService(ctx, name, func(s *perdure.Service) error {
			if s.Kind.Hosted() {
				return perdure.Errorf(perdure.ErrInvalid,
					"%s has an endpoint, but is registered as a hosted %s; remove the endpoint, or give the external service another name", name, s.Kind)
			}
			s.Kind = perdure.KindExternal
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// survey opens and closes lanes to match the services, and shows each its backlog.
func (c *Consumer) survey(ctx context.Context) error {
	backlogs, err := c.cfg.Store.Backlog(ctx)
	if err != nil {
		return err
	}
	services, err := c.cfg.Store.Services(ctx)
	if err != nil {
		return err
	}
	known := make(map[perdure.ServiceName]perdure.Service, len(services))
	for _, s := range services {
		name := s.Canonical()
		known[name] = s
		if s.Kind.Hosted() || c.endpointOf(name) != nil || tasks.Pulls(s) {
			c.open(ctx, s)
		} else if l := c.lanes[name]; l != nil && s.Kind == perdure.KindExternal {
			l.stop() // another worker has registered it since, or its endpoint has been removed
			delete(c.lanes, name)
		}
	}
	for _, b := range backlogs {
		name := b.Service.Canonical()
		s := known[name]
		if s.Kind == "" {
			c.open(ctx, perdure.Service{ServiceName: name})
		}
		if l := c.lanes[name]; l != nil && (!s.Held || s.Kind.Hosted()) && !tasks.Pulls(s) {
			l.review(b)
		}
	}
	return nil
}

// endpointOf gives nil unless the service is external and this worker has its endpoint.
func (c *Consumer) endpointOf(service perdure.ServiceName) Endpoint {
	e, _ := c.table.Route(service).Executor.(Endpoint)
	return e
}

func (c *Consumer) watchNATS(ctx context.Context) {
	pause := min(c.cfg.Poll, time.Second)
	for range pace.Repeat(ctx, pause) {
		var until time.Time
		ping, cancel := context.WithTimeout(ctx, natsTimeout)
		if c.peer.Connected() && c.cfg.NATS.FlushWithContext(ping) == nil {
			until = time.Now().Add(pause + natsTimeout)
		}
		cancel()
		if ctx.Err() == nil {
			c.heardUntil.Store(&until)
		}
	}
}

func (c *Consumer) reachable() bool {
	until := c.heardUntil.Load()
	return until != nil && time.Now().Before(*until)
}

// dequeue completes d. A worker without NATS leaves to the others what only they
// can reach, but if there are no others it must take everything.
// The locks last at least until expires.
func (l *lane) dequeue(ctx context.Context, d store.Dequeue) (_ []store.Attempt, expires time.Time, _ error) {
	policy := l.policy()
	d.Worker, d.Lock, d.Attempts = l.cfg.Worker(), policy.Lock, policy.Attempts
	d.Versions = transport.VersionsOf(l.cfg.hosted(), d.Service)
	d.Alone = !l.reachable() && l.hasPeers(ctx, d.Worker.ID)
	expires = time.Now().Add(d.Lock)
	attempts, err := l.cfg.Store.Dequeue(context.WithoutCancel(ctx), d)
	return attempts, expires, err
}
