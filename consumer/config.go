package consumer

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/handle"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/publisher"
	"github.com/perdure-dev/perdure/store"
)

// Config configures a [Consumer]. Store and Publisher are needed. Give all the
// workers of a namespace the same Attempts, Lock and Backoff. A service's options attempts, backoff
// and timeout take the place of those here.
type Config struct {
	Store store.Provider
	// Publisher has the same store, connection and namespace.
	Publisher *publisher.Publisher
	// NATS may be nil or disconnected. Commands then come straight from the store.
	NATS *nats.Conn
	// NATSDomain is that of the Publisher.
	NATSDomain string
	Namespace  string
	// Logger is [slog.Default] when nil.
	Logger *slog.Logger

	// Endpoints are the external services whose commands this worker executes.
	Endpoints map[perdure.ServiceName]Endpoint

	// Host is one in this process, which the consumer then reaches without NATS.
	Host *host.Host
	// Worker gives this worker's present identity. The default is Host's, or else one that is made up.
	Worker func() store.Owner

	// Attempts is how often a command is tried before it goes to the error log. Zero is 5.
	Attempts int
	// Backoff gives the waits after the first failure, the second, and so on. The
	// last one repeats. Empty is 1, 2, 4 and 8 s.
	Backoff []time.Duration
	// Lock is how long a command stays with the worker that took it. Zero is 65 s.
	Lock time.Duration
	// Timeout bounds one attempt, and is shorter than Lock. Zero is 30 s, or half of Lock if that is less.
	Timeout time.Duration
	// Batch is the most commands that one dequeue takes. Zero is 10.
	Batch int
	// Concurrency is the most attempts that this worker runs at once for one service.
	// Zero is 100, or 1,000 for a hosted service, whose commands mostly take no more than a share of a commit.
	Concurrency int
	// ServiceConcurrency takes the place of Concurrency for the services that it names.
	ServiceConcurrency map[perdure.ServiceName]int
	// Poll is how often the store is asked for new services and unannounced
	// commands; without NATS it is asked four times as often. Zero is 1 s.
	Poll time.Duration

	// Observe is told what happened, after the store has recorded it. It is called
	// from many goroutines at once, and must be quick.
	Observe func(Observation)

	// local reaches Host, and hosted says what it runs.
	local  func(context.Context, transport.ControlRequest) transport.ControlReply
	hosted func() []perdure.Served
}

func (cfg Config) withDefaults() Config {
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	cfg.Namespace = cmp.Or(cfg.Namespace, perdure.DefaultNamespace)
	cfg.Attempts = cmp.Or(cfg.Attempts, store.DefaultAttempts)
	cfg.Lock = cmp.Or(cfg.Lock, store.DefaultCommandLock)
	cfg.Timeout = cmp.Or(cfg.Timeout, min(30*time.Second, cfg.Lock/2))
	cfg.Batch = cmp.Or(cfg.Batch, store.DefaultBatch)
	cfg.Poll = cmp.Or(cfg.Poll, time.Second)
	cfg.Backoff = slices.Clone(cfg.Backoff)
	if len(cfg.Backoff) == 0 {
		cfg.Backoff = endpoint.DefaultPolicy().Backoff
	}
	limits := make(map[perdure.ServiceName]int, len(cfg.ServiceConcurrency))
	for name, limit := range cfg.ServiceConcurrency {
		limits[name.Canonical()] = limit
	}
	cfg.ServiceConcurrency = limits
	cfg.hosted = func() []perdure.Served { return nil }
	if cfg.Host != nil {
		cfg.local, cfg.hosted = handle.LocalOf(cfg.Host).Control, cfg.Host.Serves
		if cfg.Worker == nil {
			cfg.Worker = cfg.Host.Owner
		}
	}
	if cfg.Worker == nil {
		machine, _ := os.Hostname()
		self := store.Owner{ID: uuid.New(), Machine: cmp.Or(machine, "unknown")}
		cfg.Worker = func() store.Owner { return self }
	}
	if cfg.Observe == nil {
		cfg.Observe = func(Observation) {}
	}
	return cfg
}

func (cfg Config) check() error {
	switch {
	case cfg.Store == nil || cfg.Publisher == nil:
		return perdure.Errorf(perdure.ErrInvalid, "a consumer needs a Store and a Publisher")
	case min(cfg.Attempts, cfg.Batch, cfg.Concurrency) < 0:
		return perdure.Errorf(perdure.ErrInvalid, "attempts, batch and concurrency cannot be negative")
	case min(cfg.Lock, cfg.Timeout, cfg.Poll, slices.Min(cfg.Backoff)) < 0:
		return perdure.Errorf(perdure.ErrInvalid, "lock, timeout, poll and backoff cannot be negative")
	case cfg.Timeout >= cfg.Lock:
		return perdure.Errorf(perdure.ErrInvalid,
			"the timeout (%s) must be shorter than the lock (%s), or two workers could run one command at once", cfg.Timeout, cfg.Lock)
	}
	for name, limit := range cfg.ServiceConcurrency {
		if limit < 0 {
			return perdure.Errorf(perdure.ErrInvalid, "the concurrency of %s cannot be negative", name)
		}
	}
	return perdure.CheckNamespace(cfg.Namespace)
}

// canonicalEndpoints copies the endpoints under names that compare equal to the store's.
func (cfg Config) canonicalEndpoints() (map[perdure.ServiceName]Endpoint, error) {
	endpoints := make(map[perdure.ServiceName]Endpoint, len(cfg.Endpoints))
	for name, endpoint := range cfg.Endpoints {
		if err := name.Check(); err != nil {
			return nil, err
		}
		if endpoint == nil || endpoints[name.Canonical()] != nil {
			return nil, perdure.Errorf(perdure.ErrInvalid, "the service %s needs exactly one endpoint", name)
		}
		endpoints[name.Canonical()] = endpoint
	}
	return endpoints, nil
}

func (cfg *Config) slots(s perdure.Service, route endpoint.Route) int {
	usual := 100
	if s.Kind.Hosted() {
		usual = 1000
	}
	return cmp.Or(route.Concurrency, cfg.Concurrency, usual)
}

func (cfg *Config) policy() endpoint.Policy {
	return endpoint.Policy{Attempts: cfg.Attempts, Backoff: cfg.Backoff, Timeout: cfg.Timeout, Lock: cfg.Lock}
}

func (cfg *Config) table() *endpoint.Table {
	routes := endpoint.Routes{}
	for name, limit := range cfg.ServiceConcurrency {
		routes[name] = endpoint.Route{Concurrency: limit}
	}
	for name, e := range cfg.Endpoints {
		routes[name] = endpoint.Route{Executor: e, Concurrency: routes[name].Concurrency}
	}
	table := new(endpoint.Table)
	table.Swap(routes)
	return table
}
