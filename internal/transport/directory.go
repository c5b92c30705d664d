package transport

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// workersLife is how long a new worker can go unnoticed while the others answer.
const workersLife = time.Second

// A directory tells which of the processes that NATS reaches belong to this process's database.
// It remembers what it has read, so that a request seldom waits for the store.
//
// Two installations can meet on one NATS server, with the same subjects. So a request goes to a
// worker by the id of its lease, which only that worker listens to. A fresh copy of a database has
// the leases of its original too, so a request also carries the id of the sender's database.
type directory struct {
	database reading[string]
	workers  reading[[]perdure.Worker]
}

func newDirectory(provider store.Provider) *directory {
	d := &directory{}
	d.workers.from = provider.Workers
	if identified, ok := provider.(store.Identified); ok {
		d.database.from = identified.DatabaseID
	} else {
		d.database.from = func(context.Context) (string, error) { return "", nil }
	}
	return d
}

// Database gives the id of the database as it was last read, or "" if the provider has none.
func (d *directory) Database(ctx context.Context) (string, error) { return d.database.known(ctx) }

// RereadDatabase is for a sender that was taken for a stranger: a restart or a promotion changes the id.
func (d *directory) RereadDatabase(ctx context.Context) (string, error) { return d.database.read(ctx) }

// IsOther reports whether id is that of another database. It says yes only after a fresh reading,
// and no if either id is empty, as that of an earlier release is.
func (d *directory) IsOther(ctx context.Context, id string) (bool, error) {
	if id == "" {
		return false, nil
	}
	own, err := d.database.known(ctx)
	if err == nil && own != "" && own != id {
		own, err = d.database.read(ctx)
	}
	return own != "" && own != id, err
}

// WorkersSince gives the live workers, as they were no earlier than oldest.
func (d *directory) WorkersSince(ctx context.Context, oldest time.Time) ([]perdure.Worker, error) {
	for {
		if last := d.workers.last.Load(); last != nil && !last.at.Before(oldest) {
			return last.value, nil
		}
		if _, err := d.workers.read(ctx); err != nil {
			return nil, err
		}
	}
}

// VersionsOf gives the versions of a service that a worker hosts. Every host of it has version 0.
func VersionsOf(served []perdure.Served, service perdure.ServiceName) []int {
	for _, s := range served {
		if s.Kind.Hosted() && s.Canonical() == service.Canonical() {
			return append([]int{0}, s.Versions...)
		}
	}
	return nil
}

// hosts gives, in random order, the workers that were last seen to host a version of a service.
func (d *directory) hosts(ctx context.Context, service perdure.ServiceName, version int) ([]perdure.ID, error) {
	workers, err := d.workers.known(ctx)
	if last := d.workers.last.Load(); last != nil && time.Since(last.at) > workersLife {
		d.workers.begin(ctx) // for the next request
	}
	var ids []perdure.ID
	for _, w := range workers {
		if slices.Contains(VersionsOf(w.Serves, service), version) {
			ids = append(ids, w.ID)
		}
	}
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids, err
}

// knownFlowHost gives a host of a flow, and the id of the database, without waiting for the store.
// If they have not been read yet, they will be for a later call.
func (d *directory) knownFlowHost(ctx context.Context, flow perdure.ServiceName) (worker perdure.ID, database string, ok bool) {
	id, workers := d.database.last.Load(), d.workers.last.Load()
	if id == nil {
		d.database.begin(ctx)
	}
	if workers == nil || time.Since(workers.at) > workersLife {
		d.workers.begin(ctx)
	}
	if id == nil || workers == nil {
		return worker, "", false
	}
	found := 0
	for _, w := range workers.value {
		if slices.ContainsFunc(w.Serves, func(s perdure.Served) bool { return s.Kind == perdure.KindFlow && s.Canonical() == flow }) {
			found++
			if rand.N(found) == 0 { // so each is as likely as the others
				worker = w.ID
			}
		}
	}
	return worker, id.value, found > 0
}

// AskHosts calls ask for each host of a version in turn, until it returns true. If none of them
// serves, it reads the workers again and asks any that are new. An error means that no ask returned true.
func (d *directory) AskHosts(ctx context.Context, service perdure.ServiceName, version int, ask func(worker perdure.ID) (done bool)) error {
	var asked []perdure.ID
	for _, again := range []bool{false, true} {
		if again {
			if _, err := d.workers.read(ctx); err != nil {
				return err
			}
		}
		ids, err := d.hosts(ctx, service, version)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if err := ctx.Err(); err != nil {
				return err
			}
			if !slices.Contains(asked, id) && ask(id) {
				return nil
			}
		}
		asked = ids
	}
	return nil
}

// A reading is a value from the store. Those who need it at the same time share one query.
type reading[T any] struct {
	from    func(context.Context) (T, error)
	last    atomic.Pointer[dated[T]]
	queries singleflight.Group
}

type dated[T any] struct {
	value T
	at    time.Time
}

// begin starts a query, unless one is under way. It outlasts ctx, up to the store's own timeout, since others may wait for it.
func (r *reading[T]) begin(ctx context.Context) <-chan singleflight.Result {
	return r.queries.DoChan("", func() (any, error) {
		began := time.Now()
		value, err := r.from(context.WithoutCancel(ctx))
		if err == nil {
			r.last.Store(&dated[T]{value, began})
		}
		return nil, err
	})
}

func (r *reading[T]) read(ctx context.Context) (value T, err error) {
	select {
	case result := <-r.begin(ctx):
		if result.Err != nil {
			return value, result.Err
		}
		return r.last.Load().value, nil
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

func (r *reading[T]) known(ctx context.Context) (T, error) {
	if last := r.last.Load(); last != nil {
		return last.value, nil
	}
	return r.read(ctx)
}
