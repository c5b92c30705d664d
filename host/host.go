// Package host runs durable services and flows. It loads an instance when there is
// something to do, saves it under a fenced lock, and unloads it when it is idle.
//
// This package is plumbing. Package worker assembles a host with everything else that a process needs.
// Use this package directly only to put the parts together yourself.
package host

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/membership"
	"github.com/perdure-dev/perdure/host/internal/resident"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/host/internal/scheduler"
	"github.com/perdure-dev/perdure/internal/handle"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/records/roster"
	"github.com/perdure-dev/perdure/store"
)

// A Host is one worker's identity and its instances in memory. It is safe for concurrent
// use. If its process dies, its instances go on elsewhere from their last saves.
//
// Start(ctx) error registers the services, takes a lease and begins to work. The context bounds
// only the start. Call it once, and after a success call Shutdown.
//
// Drain(ctx) takes no more work and unlocks the idle instances. Each of the others is unlocked when its
// step or operation has saved. The lease stays, and with it the locks of commands in flight, until Shutdown.
//
// Shutdown(ctx) error takes no more work, lets running steps and operations finish and save, and gives
// up every lock and the lease. When ctx ends it cancels what still runs, and does not wait for
// it: those instances go on elsewhere from their last saves. The error is only for a lease
// that could not be ended, which then expires by itself.
//
// Owner() [store.Owner] gives the host's identity. Its id is zero before Start, and new after a lost lease.
//
// Serves() [][perdure.Served] lists the hosted and external services, by name. Do not change it.
//
// Loaded() int counts the instances in memory.
//
// Wake([][store.Wake]) asks the host to look at instances, as a wake-up over NATS would. It does
// not block, and passes over services and versions that it does not host.
type Host = handle.Host

// parts is a host. It joins the parts, and starts and stops them in order.
type parts struct {
	cfg       Config
	tasks     *routine.Group
	catalog   *catalog.Catalog
	member    *membership.Member
	table     *resident.Table
	scheduler *scheduler.Scheduler
	server    *server
	poller    *poller
	documents model.Documents // may be nil
	shutDown  atomic.Bool
	// changesAllowed says whether a save may write only what changed.
	changesAllowed atomic.Bool
}

// New checks the configuration and the definitions. It does no I/O.
func New(cfg Config) (*Host, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	h := &parts{cfg: cfg, tasks: routine.NewGroup()}
	h.catalog, err = catalog.New(cfg.Definitions, cfg.External, cfg.Options)
	if err != nil {
		return nil, err
	}
	if _, hasLines := cfg.Store.(store.Turns); !hasLines && len(h.catalog.Limits()) > 0 {
		return nil, perdure.Errorf(perdure.ErrUnsupported, "a flow has a step with a limit, which needs a provider that implements store.Turns")
	}
	h.server, h.poller = newServer(h), newPoller(h)
	h.scheduler = scheduler.New(scheduler.Config{
		Store: cfg.Store, Catalog: h.catalog, Tasks: h.tasks, Log: cfg.Logger, Peers: h.server,
		MaxRunning: cfg.MaxLoaded, Memory: cfg.Memory, Poll: cfg.Poll, OnDemand: cfg.OnDemand,
	})
	h.member = membership.New(membership.Config{
		Store: cfg.Store, Catalog: h.catalog, Network: h.server, Tasks: h.tasks, Log: cfg.Logger,
		Machine: cfg.Machine, Poll: cfg.Poll, Renewal: cfg.LeaseRenewal, Grace: cfg.LeaseGrace, OnDemand: cfg.OnDemand,
		RenewNow: routine.NewSignal(), PollNow: h.poller.now, Load: h.scheduler.Load,
		WorkerLeft: func() { h.poller.agenda.pollOften(cfg.Poll) }, LeaseLost: cfg.Metrics.LeaseLost,
	})
	h.table = resident.NewTable(resident.Config{
		Store: cfg.Store, Catalog: h.catalog, Lease: h.member, Scheduler: h.scheduler, Tasks: h.tasks, Log: cfg.Logger,
		BaseContext: cfg.BaseContext, Poll: cfg.Poll, MaxLoaded: cfg.MaxLoaded, MaxLoadedBytes: cfg.MaxLoadedBytes,
		Announce: cfg.Announce, Saved: cfg.Metrics.Saved, Recorded: cfg.Metrics.Recorded, Wrote: h.poller.agenda.note, Ended: h.server.tellEnd,
		OnDemand: cfg.OnDemand, StepEnded: cfg.Metrics.StepEnded, TimerFired: cfg.Metrics.TimerFired,
		PollNow: h.poller.now, RenewNow: h.member.RenewNow, LeftStray: h.poller.strays.left, ChangesAllowed: &h.changesAllowed,
	})
	h.member.Instances, h.scheduler.Flows = h.table, h.table
	return handle.New(h, local{h.server, h.table}), nil
}

// local is the [handle.Local] of a host.
type local struct {
	*server
	*resident.Table
}

func (l local) Load() roster.Load { return l.scheduler.Load() }

func (h *parts) Start(ctx context.Context) error {
	if h.Owner().ID != (perdure.ID{}) || h.tasks.Err() != nil {
		return perdure.Errorf(perdure.ErrInvalid, "this host has been started before; make a new one")
	}
	if err := h.catalog.Register(ctx, h.cfg.Store, h.cfg.Logger); err != nil {
		return fmt.Errorf("register the services: %w", err)
	}
	if err := h.loadDocuments(ctx); err != nil {
		return fmt.Errorf("read the flow documents: %w", err)
	}
	if err := h.member.Join(ctx); err != nil {
		return fmt.Errorf("take a lease: %w", err)
	}
	if err := h.server.listenAsHost(); err != nil {
		return errors.Join(fmt.Errorf("subscribe: %w", err), h.Shutdown(ctx))
	}
	if len(h.catalog.Hosted()) > 0 {
		h.table.Start()
		h.scheduler.Start()
		h.poller.start()
		h.tasks.Go(h.watchChanges)
	}
	return nil
}

func (h *parts) Owner() store.Owner       { return h.member.Owner() }
func (h *parts) Serves() []perdure.Served { return h.catalog.Serves() }
func (h *parts) Loaded() int              { return h.table.Len() }

func (h *parts) Wake(wakes []store.Wake) {
	for _, w := range wakes {
		h.table.Wake(w, nil)
	}
}
