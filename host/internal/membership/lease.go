// Package membership keeps a host among the live workers: it holds the host's lease, takes a new
// identity when that is lost, and ends the leases of workers that have died.
package membership

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/records/roster"
	"github.com/perdure-dev/perdure/internal/release"
	"github.com/perdure-dev/perdure/store"
)

const renewRetry = 500 * time.Millisecond

// Network is how workers see each other without the store.
type Network interface {
	// ListenAs answers on the subjects of one identity until stop is called.
	ListenAs(id perdure.ID) (stop func(), err error)
	// Connected may block while the server is frozen. Reconnects is asked only after a true.
	Connected() bool
	Reconnects() uint64
	// Ping gives an error for each worker that does not answer: [transport.ErrNoResponder] if nobody listens for it.
	Ping(context.Context, []perdure.Worker) []error
	// TellPeers makes every host poll now.
	TellPeers()
}

// Instances is what the host has in memory, all of which depends on the lease.
type Instances interface {
	Len() int
	Stopping() bool
	// DropAll stops every instance, and gives the function that frees the locks that do not fall with the lease.
	DropAll(cause error) (unlock func(context.Context))
	// HandBack gives the store the locks of dropped flows.
	HandBack(context.Context)
	// Announce passes on the effects of a commit.
	Announce(store.Effects)
}

// Config is what a Member needs of its host.
type Config struct {
	Store     store.Provider
	Catalog   *catalog.Catalog
	Network   Network
	Instances Instances
	Tasks     *routine.Group
	Log       *slog.Logger
	Machine   string
	// These are as in host.Config.
	Poll, Renewal, Grace time.Duration
	OnDemand             bool
	// Documents says that the host takes flow documents.
	Documents bool
	// RenewNow asks for an early renewal. The member raises PollNow when work may have been set free.
	RenewNow, PollNow routine.Signal
	// Load is for the roster.
	Load func() roster.Load
	// WorkerLeft hears that another worker's lease has ended, and LeaseLost that this one's had.
	WorkerLeft, LeaseLost func()
}

// A Member is one host's identity. It is safe for concurrent use.
type Member struct {
	Config
	roster  roster.Keeper
	listNow routine.Signal
	owner   atomic.Pointer[store.Owner]
	online  atomic.Bool
	live    atomic.Pointer[[]perdure.Worker] // as last listed
	// describing is held while a lease is written with what the host serves, so that the latest account is the one that stays.
	describing routine.Lock

	// leaseLock guards the rest. The loop that renews holds it until the host stops.
	leaseLock     routine.Lock
	stopListening func()
	ends          time.Time // no later than the store's own expiry
}

// New makes a member that has no lease yet.
func New(cfg Config) *Member {
	m := &Member{Config: cfg, listNow: routine.NewSignal(), describing: routine.NewLock(), leaseLock: routine.NewLock(), stopListening: func() {}}
	m.owner.Store(&store.Owner{Machine: cfg.Machine})
	m.roster = roster.Keeper{Store: cfg.Store, Self: func() roster.Entry {
		return roster.Entry{Worker: m.describe(m.Owner().ID), Loaded: m.Instances.Len(), Load: m.Load()}
	}}
	return m
}

// Join takes a lease, lists the other workers, and keeps doing both until the host stops.
func (m *Member) Join(ctx context.Context) error {
	if err := m.takeLease(ctx); err != nil {
		return err
	}
	peers := &watch{Member: m, missing: map[perdure.ID]absence{}, self: m.Owner().ID, joined: time.Now()}
	peers.list() // before any work, to know of newer versions
	m.online.Store(m.Network.Connected())
	if m.OnDemand {
		return nil
	}
	m.Tasks.Go(func() { _ = m.leaseLock.Do(m.Tasks, m.keepLease) }) // it ends only when the host stops
	m.Tasks.Go(func() { m.roster.Run(m.Tasks) })
	m.Tasks.Go(peers.run)
	return nil
}

// LeaveRoster records a clean stop. Call it before Resign.
func (m *Member) LeaveRoster(ctx context.Context) {
	if err := m.roster.Leave(ctx); err != nil {
		m.Log.Warn("the stop could not be recorded, so the worker will be listed as lost", "error", err)
	}
}

// Resign ends the lease. Stop the tasks first.
func (m *Member) Resign(ctx context.Context) error {
	return m.leaseLock.Do(context.WithoutCancel(ctx), func() error {
		err := m.Store.Resign(ctx, m.Owner().ID)
		m.stopListening()
		m.Network.TellPeers()
		return err
	})
}

// Owner gives the identity. Its id is zero before Join, and new after a lost lease.
func (m *Member) Owner() store.Owner { return *m.owner.Load() }

// Online gives what the network last said of its connection. It never blocks, so writers may ask.
func (m *Member) Online() bool { return m.online.Load() }

// IsPeer reports whether id is another live worker of this database, as far as the last list showed.
func (m *Member) IsPeer(id perdure.ID) bool {
	live := m.live.Load()
	return live != nil && id != m.Owner().ID && slices.ContainsFunc(*live, func(w perdure.Worker) bool { return w.ID == id })
}

// ListSoon asks for an early look at the list of workers.
func (m *Member) ListSoon() { m.listNow.Raise() }

// LeaseTimes gives how often to renew, which is as often as the most demanding service asks, and for how long.
func (m *Member) LeaseTimes() (renewal, term time.Duration) {
	for _, s := range m.Catalog.Hosted() {
		for _, d := range s.Versions() {
			asked := m.Renewal
			if settings := d.Settings(); settings.Setting(perdure.OptionLeaseRenewal).Source != perdure.FromDefault {
				asked = settings.LeaseRenewal
			}
			renewal = min(cmp.Or(renewal, asked), asked)
		}
	}
	renewal = cmp.Or(renewal, m.Renewal)
	return renewal, renewal + m.Grace
}

func (m *Member) describe(id perdure.ID) perdure.Worker {
	return perdure.Worker{ID: id, Machine: m.Machine, PID: os.Getpid(), Release: release.Version(), Serves: m.Catalog.Serves(), Documents: m.Documents}
}

// Describe tells the store what the host serves now. If the lease has ended, the next one tells it.
func (m *Member) Describe(ctx context.Context) error {
	return m.describing.Do(ctx, func() error {
		err := m.Store.Lease(ctx, m.describe(m.Owner().ID), m.term())
		if errors.Is(err, perdure.ErrLeaseLost) {
			return nil
		}
		m.ListSoon()
		return err
	})
}

func (m *Member) term() time.Duration {
	if m.OnDemand {
		return 100 * 365 * 24 * time.Hour
	}
	_, term := m.LeaseTimes()
	return term
}

// takeLease gives the host a new identity. It listens first, so that no peer finds a live lease with no responder.
func (m *Member) takeLease(ctx context.Context) error {
	id := uuid.New()
	stop, err := m.Network.ListenAs(id)
	if err != nil {
		return err
	}
	term := m.term()
	ends := time.Now().Add(term)
	err = m.describing.Do(ctx, func() error {
		if err := m.Store.Lease(ctx, m.describe(id), term); err != nil {
			return err
		}
		m.stopListening()
		m.stopListening, m.ends = stop, ends
		m.owner.Store(&store.Owner{ID: id, Machine: m.Machine})
		return nil
	})
	if err != nil {
		stop()
		return err
	}
	m.Network.TellPeers()
	return nil
}

func (m *Member) keepLease() error {
	wait, _ := m.LeaseTimes()
	for failing := false; ; {
		select {
		case <-time.After(wait):
		case <-m.RenewNow:
		case <-m.Tasks.Done():
			return nil
		}
		err := m.renewLease()
		wait, _ = m.LeaseTimes()
		if err != nil {
			wait = min(wait, renewRetry)
			if !failing && m.Tasks.Err() == nil {
				m.Log.Warn("the lease could not be renewed; trying on", "error", err)
			}
		}
		failing = err != nil
	}
}

// renewLease drops all instances once the lease may have ended, whether the store says so or cannot be
// reached in time. Only when the store has said so does it go on under a new id.
func (m *Member) renewLease() error {
	old := m.Owner()
	_, term := m.LeaseTimes()
	ends := time.Now().Add(term)
	err := m.Store.Renew(m.Tasks, old.ID, term)
	if err == nil {
		m.ends = ends
		return nil
	}
	lost := errors.Is(err, perdure.ErrLeaseLost)
	if !lost && time.Now().Before(m.ends) {
		return err
	}
	// Others may be running these instances by now. Saves are fenced, but steps should stop too.
	unlock := m.Instances.DropAll(perdure.Errorf(model.ErrLost, "the worker's lease has ended"))
	m.Tasks.Go(func() { unlock(m.Tasks) })
	if !lost || m.Instances.Stopping() {
		return err
	}
	m.Instances.HandBack(m.Tasks) // before the new id takes the same flows, which would count the old one as dead
	if err := m.takeLease(m.Tasks); err != nil {
		return err
	}
	m.Log.Warn("the lease had ended; the worker dropped its instances and goes on under a new id", "old", old.ID, "new", m.Owner().ID)
	m.Tasks.Go(func() { m.freeLocksOf(old) })
	if m.LeaseLost != nil {
		m.LeaseLost()
	}
	m.PollNow.Raise()
	return nil
}
