package flowtest

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/store"
)

// machine is who the history names for what the world does.
const machine = "flowtest"

// workers is the world's one worker. It has a host for each service, since a host takes no
// further definition once it has started, and a scenario can add one while steps are running.
type workers struct {
	world *World

	mu    sync.Mutex
	specs map[perdure.ServiceName]map[int]*model.Spec
	// hosts has the newest last. Those before it of the same service are draining.
	hosts []*host.Host
	// life is that of the present hosts.
	life *life
}

// deploy hosts a spec. Another version takes over from a host that drains, and other code
// for the same version from one that is killed.
func (ws *workers) deploy(spec *model.Spec) {
	name := spec.Name.Canonical()
	ws.mu.Lock()
	if ws.specs[name] == nil {
		ws.specs[name] = map[int]*model.Spec{}
	}
	old := ws.specs[name][spec.Version]
	ws.specs[name][spec.Version] = spec
	ws.mu.Unlock()

	switch old {
	case spec:
	case nil:
		earlier := ws.find(name, perdure.ID{})
		ws.start(name)
		if earlier != nil {
			earlier.Drain(ws.world.ctx)
		}
	default:
		ws.restart()
	}
}

func (ws *workers) start(name perdure.ServiceName) {
	w := ws.world
	cfg := host.Config{
		Store: w.store, OnDemand: true, Machine: machine, Logger: slog.New(slog.DiscardHandler),
		BaseContext: client.NewContext(tasks.WithCaller(context.Background(), &w.externals), w.client),
	}
	if name.Site != perdure.SystemSite { // the test reads an instance after its end
		cfg.Options = map[perdure.ServiceName]map[perdure.Option]string{name: {perdure.OptionOnCompletion: "keep"}}
	}
	ws.mu.Lock()
	for _, spec := range ws.specs[name] {
		cfg.Definitions = append(cfg.Definitions, ws.life.govern(*spec))
	}
	ws.mu.Unlock()
	var h *host.Host
	cfg.Announce = func(e store.Effects) {
		// With no NATS a host has woken its own already, and a second wake-up would be a second try.
		ws.wake(slices.DeleteFunc(e.Wakes, func(wake store.Wake) bool { return ws.find(wake.Service, wake.Owner) == h }))
	}
	h, err := host.New(cfg)
	if err != nil {
		w.report(err)
		return
	}
	ws.mu.Lock()
	ws.hosts = append(ws.hosts, h)
	ws.mu.Unlock()
	w.report(h.Start(w.ctx))
	w.dispatcher.look()
}

// kill stops the hosts as a crash would: their steps are cancelled, and no flow of theirs saves again.
// They give up their locks, as the end of a lease would, so a crash is not counted against a flow.
// It gives the services to start again.
func (ws *workers) kill() (names []perdure.ServiceName) {
	ws.mu.Lock()
	hosts := ws.hosts
	for name, versions := range ws.specs {
		if versions[0] != nil { // a durable service comes first, so that the steps which call it find it at once
			names = slices.Insert(names, 0, name)
		} else {
			names = append(names, name)
		}
	}
	ws.life.ended.Store(true)
	ws.hosts, ws.life = nil, &life{world: ws.world}
	ws.mu.Unlock()
	passed, cancel := context.WithCancel(ws.world.ctx)
	cancel()
	for _, h := range hosts {
		ws.world.report(h.Shutdown(passed))
	}
	return names
}

func (ws *workers) restart() {
	for _, name := range ws.kill() {
		ws.start(name)
	}
}

func (ws *workers) presentLife() *life {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return ws.life
}

func (ws *workers) all() []*host.Host {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return slices.Clone(ws.hosts)
}

// find gives the host with this id or, for none, the newest of the service. It gives nil if there is no such host.
func (ws *workers) find(name perdure.ServiceName, owner perdure.ID) *host.Host {
	for _, h := range slices.Backward(ws.all()) {
		if h.Serves()[0].ServiceName == name.Canonical() && (owner == perdure.ID{} || owner == h.Owner().ID) {
			return h
		}
	}
	return nil
}

func (ws *workers) wake(wakes []store.Wake) {
	for _, wake := range wakes {
		if h := ws.find(wake.Service, wake.Owner); h != nil {
			h.Wake([]store.Wake{wake})
		}
	}
}
