package resident

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/host/internal/scheduler"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
)

var ref = perdure.Ref{Site: perdure.DefaultSite, Service: "puppets", Key: "a"}

// A rig is a table on the memory store and a virtual clock. It hosts one flow, whose Run lasts until the test ends it.
type rig struct {
	*testing.T
	*Table
	store   *memory.Store
	owner   store.Owner
	service *catalog.Service
	returns chan error
	runs    atomic.Int32
}

func (r *rig) Owner() store.Owner                        { return r.owner }
func (r *rig) Online() bool                              { return false }
func (r *rig) LeaseTimes() (renewal, term time.Duration) { return time.Hour, time.Hour }

type puppet struct{ *rig }

func (p puppet) Run(ctx context.Context) error {
	p.runs.Add(1)
	select {
	case err := <-p.returns:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func inRig(t *testing.T, test func(*rig)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, store: memory.New(), owner: store.Owner{ID: uuid.New(), Machine: "test"}, returns: make(chan error)}
		defer r.store.Close()
		services, err := catalog.New([]model.Definition{model.Define(&model.Spec{
			Name: ref.ServiceName(), Kind: perdure.KindFlow, Version: 1, Options: map[perdure.Option]string{perdure.OptionIdle: "1m"},
			Open: func(model.Instance, model.Snapshot) (model.Flow, error) { return puppet{r}, nil },
		})}, nil, nil)
		r.must(err)
		log, tasks := slog.New(slog.DiscardHandler), routine.NewGroup()
		r.must(services.Register(t.Context(), r.store, log))
		r.must(r.store.Lease(t.Context(), perdure.Worker{ID: r.owner.ID, Machine: "test", Serves: services.Serves()}, time.Hour))
		r.service = services.Hosted()[ref.ServiceName()]
		slots := scheduler.New(scheduler.Config{Store: r.store, Catalog: services, Tasks: tasks, Log: log, MaxRunning: 10, Memory: 1 << 30})
		r.Table = NewTable(Config{
			BaseContext: context.Background(), Scheduler: slots,
			Store: r.store, Catalog: services, Lease: r, Tasks: tasks, Log: log, Poll: time.Second, MaxLoaded: 10, MaxLoadedBytes: 1 << 20,
			Announce: func(store.Effects) {}, Wrote: func(*store.Result) {},
		})
		r.Start()
		defer tasks.Wait()
		defer tasks.Stop()
		defer r.DropAll(errUnloaded)
		test(r)
	})
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// begin starts the flow, and gives its driver once it is in Run.
func (r *rig) begin() *flowDriver {
	r.Helper()
	_, err := r.Create(r.Context(), store.New{Ref: ref, Kind: perdure.KindFlow})
	r.must(err)
	f := r.where(func(*instance) bool { return true })[0].flow
	r.want(f, running, perdure.Active)
	return f
}

// queue queues a command and locks it, as a consumer would. It gives the function that executes it.
func (r *rig) queue(t perdure.CommandType) (execute func() error) {
	r.Helper()
	r.must(r.store.Enqueue(r.Context(), []store.Request{{InstanceID: ref.ID(), Type: t, Actor: "tester"}})[0].Err)
	attempts, err := r.store.Dequeue(r.Context(), store.Dequeue{IDs: []perdure.ID{ref.ID()}, Worker: r.owner})
	r.must(err)
	return func() error { return r.Execute(r.Context(), r.service, attempts[0].Command, attempts[0].Token) }
}

func (r *rig) record() store.Record {
	r.Helper()
	synctest.Wait()
	loaded, err := r.store.Load(r.Context(), store.Load{ID: ref.ID()})
	r.must(err)
	return loaded.Record
}

// want lets all goroutines come to rest, and checks the state in memory and the condition in the store.
func (r *rig) want(f *flowDriver, s state, condition perdure.Condition) {
	r.Helper()
	if got := r.record().Condition; got != condition || f.status().state != s {
		r.Fatalf("the state is %d and the condition %s; want %d and %s", f.status().state, got, s, condition)
	}
}

// saveOf makes the save of a flow that has seen all commands so far.
func saveOf(f *flowDriver, condition perdure.Condition) model.Save {
	return model.Save{Snapshot: &model.Snapshot{State: perdure.JSON("1")}, Standing: &store.Standing{Condition: condition}, Commands: f.View().Commands}
}
