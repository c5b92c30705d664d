package flowtest

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/handle"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/system/binding"
	"github.com/perdure-dev/perdure/internal/system/builtin"
	"github.com/perdure-dev/perdure/internal/system/timer"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
)

// World is a store and one worker. Use it only from the scenario's goroutine.
// Each of its methods, and of an [Instance], returns when the flows have done all that they
// can without time passing. It is a flow.Writer, so code that starts and sends can be given it.
type World struct {
	t          *testing.T
	ctx        context.Context
	stop       context.CancelFunc
	store      watchedStore
	client     *client.Client
	workers    *workers
	dispatcher *dispatcher
	clock      *clock
	// running counts the goroutines that the end of the world waits for.
	running sync.WaitGroup
	// lastRuns has, by instance id, a channel that is closed when its latest run has returned.
	lastRuns sync.Map

	crash     crash
	saves     atomic.Int64
	saveError atomic.Pointer[error]
	begin     atomic.Pointer[func(context.Context) (pgx.Tx, error)]
	published []Publication
	stubs     sync.Map // of work, by stubbed
	externals externals
	triggers  []*binding.Binding
	events    int // counts the calls of Publish
}

// Definition is a flow of any types, a durable service or a trigger. It is the same type as host.Definition.
type Definition = model.Definition

// Publication is a NATS message that a flow published.
type Publication struct {
	Subject, ID string
	Payload     perdure.JSON
	Headers     map[string]string
}

// Perdure's own flows. Each is hosted once a definition needs it.
var timerFlow, familyFlow = timer.Spec(), builtin.Families()

func newWorld(t *testing.T, c crash, pulse <-chan time.Time) *World {
	w := &World{t: t, crash: c}
	w.ctx, w.stop = context.WithCancel(t.Context())
	w.store = watchedStore{memory.New(), w}
	w.workers = &workers{world: w, specs: map[perdure.ServiceName]map[int]*model.Spec{}, life: &life{world: w}}
	w.dispatcher = &dispatcher{world: w, wanted: make(chan struct{}, 1), changed: make(chan struct{}, 1)}
	w.clock = &clock{world: w, bubble: ownBubble(), pulse: pulse, alarms: map[perdure.Ref]alarm{}}
	var err error
	w.client, err = client.New(client.Parts{Store: w.store, Host: handle.New(nil, anyHost{w}), Actor: machine})
	w.must(err)
	w.running.Go(func() { w.dispatcher.run(w.ctx) })
	w.clock.created = goroutinesCreated()
	return w
}

// end kills the worker, and lets time pass until the steps that ignore that have returned.
func (w *World) end() {
	if !w.t.Failed() { // or it may be that all is never still
		w.rest()
	}
	w.workers.kill()
	w.rest()
	w.stop()
	w.running.Wait()
	w.client.Close()
	w.store.Close()
}

// do runs fn between two moments at which all is still.
func (w *World) do(fn func()) {
	w.t.Helper()
	w.rest()
	fn()
	w.clock.rest()
}

// rest begins each call from the scenario.
func (w *World) rest() {
	w.t.Helper()
	w.clock.notice()
	w.clock.rest()
}

// must ends the test at an error. Only the scenario's goroutine may call it.
func (w *World) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// report fails the test at an error of the world's own, from any goroutine.
func (w *World) report(err error) {
	if err != nil && w.ctx.Err() == nil {
		w.t.Errorf("flowtest: %v", err)
	}
}

// Host makes definitions available: flows that others start or call, further versions, durable services and
// triggers. One that replaces the same version is a deploy, which restarts the worker. A faulty one fails the test.
func (w *World) Host(flows ...Definition) {
	w.t.Helper()
	for _, fl := range flows {
		if b := binding.Of(fl); b != nil {
			w.must(b.Check())
			w.triggers = append(slices.DeleteFunc(w.triggers, func(other *binding.Binding) bool { return other.Name == b.Name }), b)
			continue
		}
		spec := model.SpecOf(fl)
		w.must(spec.Err)
		w.do(func() {
			w.workers.deploy(spec)
			if spec.Kind == perdure.KindService {
				w.workers.deploy(timerFlow)
			} else if hasShape(spec, func(o interp.Outline) bool { return o.StopsChild }) {
				w.workers.deploy(familyFlow)
			}
		})
	}
}

// Sleep lets virtual time pass.
func (w *World) Sleep(d time.Duration) {
	w.t.Helper()
	w.clock.notice()
	w.clock.sleep(d)
}

// Crash kills the worker now. Running steps have their contexts cancelled and their results
// dropped, and each instance continues from its last save.
func (w *World) Crash() { w.do(w.workers.restart) }

// FailNextSave makes the next save fail with err, while the worker still owns the instance.
func (w *World) FailNextSave(err error) { w.do(func() { w.saveError.Store(&err) }) }

// UseTx supplies the transactions that flow.Tx gives. Each is committed with the save
// that ends its scope, or rolled back. Without this, flow.Tx gives an error.
func (w *World) UseTx(begin func(context.Context) (pgx.Tx, error)) {
	w.do(func() { w.begin.Store(&begin) })
}

// Published gives what the flows have published, in order of commit.
func (w *World) Published() []Publication {
	w.t.Helper()
	w.rest()
	for {
		taken, err := w.store.TakeOutbox(w.ctx, store.MaxPage, 0)
		w.must(err)
		if len(taken) == 0 {
			return slices.Clone(w.published)
		}
		seqs := make([]int64, len(taken))
		for i, out := range taken {
			seqs[i] = out.Seq
			if out.Lifecycle == "" {
				w.published = append(w.published, Publication{out.Subject, out.MessageID, out.Payload, out.Headers})
			}
		}
		w.must(w.store.RemoveOutbox(w.ctx, seqs))
	}
}

// Instances describes every instance, by ref.
func (w *World) Instances() (all []perdure.Instance) {
	w.t.Helper()
	w.rest()
	for instance, err := range w.client.List(w.ctx, perdure.Filter{}) {
		w.must(err)
		all = append(all, instance)
	}
	slices.SortFunc(all, func(a, b perdure.Instance) int { return cmp.Compare(a.Ref.String(), b.Ref.String()) })
	return all
}

// Start is [client.Client.Start].
func (w *World) Start(ctx context.Context, s client.Start) (started perdure.Instance, err error) {
	s.Kind = cmp.Or(s.Kind, perdure.KindFlow)
	w.do(func() { started, err = w.client.Start(ctx, s) })
	return started, err
}

// Send is [client.Client.Send].
func (w *World) Send(ctx context.Context, s client.Send) (sent client.Sent, err error) {
	w.do(func() { sent, err = w.client.Send(ctx, s) })
	return sent, err
}
