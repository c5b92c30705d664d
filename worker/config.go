// Package worker assembles one process that executes commands and hosts instances.
//
// A worker binary is a call to [Main]. To run a worker inside another program, on any provider, use [Start].
package worker

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/store"
)

const (
	defaultShutdown      = 20 * time.Second
	defaultPruneInterval = time.Minute
)

// Config describes a worker. Only Store is needed; any other zero field means its default.
type Config struct {
	// Store and NATS stay the caller's, to close after [Worker.Shutdown].
	Store store.Provider
	// NATS may be nil or disconnected. Work is then found by polling the store.
	NATS *nats.Conn
	// NATSDomain is the JetStream domain of the streams, if it is not that of the connection's own server.
	NATSDomain string
	// Namespace must be that of the store.
	Namespace string

	// Definitions are the durable services and flows to host, and the triggers to run.
	Definitions []host.Definition
	// Services gives the external services their endpoints, and any service its options.
	Services []Service

	Control Control
	Host    Host
	// Replicas is how many servers of a NATS cluster keep the command stream.
	Replicas int
	// PruneInterval is how often what has passed its retention is deleted. The default is 1 minute.
	PruneInterval time.Duration

	// BaseContext gives its values to every step and operation. Its end does not stop the worker.
	BaseContext context.Context
	// Interceptors run round each step, undo and operation, and round the calls of the worker's client. The first is outermost.
	Interceptors []perdure.Interceptor

	// Machine names this worker to operators. The default is the computer's name.
	Machine string
	// Logger is slog.Default() by default.
	Logger *slog.Logger
}

// Service configures one service.
type Service struct {
	Name perdure.ServiceName
	// Endpoint executes the commands of an external service. A hosted service has none.
	Endpoint consumer.Endpoint
	// Concurrency replaces Control.Concurrency for this service.
	Concurrency int
	// Options win over those of the service's definition.
	Options map[perdure.Option]string
}

// Control says how commands are executed. [consumer.Config] describes each field and its default.
type Control struct {
	Attempts    int
	Batch       int
	Lock        time.Duration
	Timeout     time.Duration
	Backoff     []time.Duration
	Concurrency int
	Poll        time.Duration
}

// Host says how instances are hosted. [host.Config] describes each field but Shutdown.
type Host struct {
	LeaseRenewal time.Duration
	LeaseGrace   time.Duration
	Poll         time.Duration
	MaxLoaded    int
	// MemoryMiB is host.Config.Memory, in MiB.
	MemoryMiB int
	// NoDocuments leaves flow documents to other workers, as one should that lacks the endpoints of their steps.
	NoDocuments bool
	// Shutdown is how long a drain waits for running operations and steps. The default is 20 s.
	Shutdown time.Duration
}

// checked fills in the defaults and checks what the parts do not check themselves.
func (c Config) checked() (Config, error) {
	if c.Store == nil {
		return c, perdure.Errorf(perdure.ErrInvalid, "a worker needs a store; set Config.Store")
	}
	if c.Host.Shutdown < 0 || c.PruneInterval < 0 {
		return c, perdure.Errorf(perdure.ErrInvalid, "a worker's Host.Shutdown and PruneInterval cannot be negative")
	}
	seen := map[perdure.ServiceName]bool{}
	for _, service := range c.Services {
		name := service.Name.Canonical()
		if err := name.Check(); err != nil {
			return c, err
		}
		if seen[name] {
			return c, perdure.Errorf(perdure.ErrInvalid, "the service %s is configured twice", name)
		}
		seen[name] = true
		for option, value := range service.Options {
			if err := perdure.CheckOption(option, value); err != nil {
				return c, perdure.Errorf(perdure.ErrInvalid, "service %s: %w", name, err)
			}
		}
	}
	if c.BaseContext == nil {
		c.BaseContext = context.Background()
	}
	c.Namespace = cmp.Or(c.Namespace, perdure.DefaultNamespace)
	c.Host.Shutdown = cmp.Or(c.Host.Shutdown, defaultShutdown)
	c.PruneInterval = cmp.Or(c.PruneInterval, defaultPruneInterval)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c, perdure.CheckNamespace(c.Namespace)
}

// policy fills in the defaults as the consumer does.
func (c Control) policy() endpoint.Policy {
	p := endpoint.DefaultPolicy()
	p.Attempts, p.Lock = cmp.Or(c.Attempts, p.Attempts), cmp.Or(c.Lock, p.Lock)
	p.Timeout = cmp.Or(c.Timeout, min(p.Timeout, p.Lock/2))
	if len(c.Backoff) > 0 {
		p.Backoff = c.Backoff
	}
	return p
}
