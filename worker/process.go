package worker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/settings/connect"
	"github.com/perdure-dev/perdure/internal/settings/embedded"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
	"github.com/perdure-dev/perdure/worker/internal/otlp"
)

const (
	storeCloseTimeout  = 5 * time.Second
	serverCloseTimeout = time.Minute
)

// A process is one run of a Program. Each of its stages opens something, calls the next, and closes it.
type process struct {
	Program
	flags    config.Flags
	settings *config.Settings
	log      *slog.Logger
	listener *listener
	// metrics is nil unless they have a port of their own, and oidc unless there is single sign-on.
	metrics *listener
	oidc    *console.OIDC
	// read is the digest of the config file and its certificates, from when they were read.
	read string
}

// run works until working ends, and then drains. When alive ends it returns without waiting for that.
func (p *process) run(working, alive context.Context) (err error) {
	p.read = digestOf(filesOf(p.settings))
	certificates, err := serverTLS(p.settings.TLS, p.log)
	if err != nil {
		return err
	}
	p.oidc, err = singleSignOn(p.settings.OIDC)
	if err != nil {
		return err
	}
	p.listener, err = listen(p.settings.Listen, config.DefaultListen, certificates, p.log)
	if err != nil {
		return err
	}
	flushSpans := otlp.Install(filepath.Base(os.Args[0]), p.log)
	defer flushSpans(alive)
	defer p.listener.close()
	if p.settings.MetricsListen != "" {
		p.metrics, err = listenForMetrics(p.settings.MetricsListen, p.log)
		if err != nil {
			return err
		}
		defer p.metrics.close()
	}
	err = p.withServers(working, alive)
	if working.Err() != nil && err != nil && alive.Err() == nil {
		p.log.Info("stopped while starting", "cause", err)
		return nil
	}
	return err
}

// withServers fills in the servers that are not set with embedded ones.
func (p *process) withServers(working, alive context.Context) error {
	s := p.settings
	if s.NATS == "" {
		s.NATSClient = config.NATSClient{}
		if s.Database != "" {
			p.log.Warn("a database is set but no NATS, so the embedded one is used; workers on other machines need a NATS in common")
		}
	}
	for _, need := range []struct {
		url  *config.Secret
		open func(context.Context, embedded.Config) (*embedded.Server, error)
	}{{&s.Database, embedded.OpenPostgres}, {&s.NATS, embedded.OpenNATS}} {
		if *need.url != "" {
			continue
		}
		server, err := need.open(working, embedded.Config{Dir: s.DataDir, Logger: p.log})
		if err != nil {
			return err
		}
		defer p.leave(alive, server)
		*need.url = config.Secret(server.URL())
	}

	done := make(chan error, 1)
	go func() { done <- p.withConnections(working, alive) }()
	select {
	case err := <-done:
		return err
	case <-alive.Done():
		return errAborted
	}
}

func (p *process) leave(alive context.Context, server *embedded.Server) {
	ctx, cancel := context.WithTimeout(alive, serverCloseTimeout)
	defer cancel()
	if err := server.Close(ctx); err != nil && alive.Err() == nil {
		p.log.Warn("an embedded server may still be running; the next worker will adopt it", "error", err)
	}
}

func (p *process) withConnections(working, alive context.Context) error {
	s := p.settings
	conn, err := connect.NATS(s, "perdure worker", p.log)
	if err != nil {
		return err
	}
	defer conn.Close()
	cfg, err := p.configFrom(s, conn)
	if err != nil {
		return err
	}
	cfg.Logger = p.log
	if p.Keys != nil {
		s.Keys = p.Keys
	}
	cfg.Store, err = postgres.Open(working, postgres.Config{
		URL: string(s.Database), Namespace: s.Namespace, Timeout: s.Store.Timeout, MaxConns: s.Store.PoolSize, Migrate: true,
		Encryption: &perdure.Encryption{Keys: s.Keys},
	})
	if err != nil {
		return err
	}
	defer p.closeStore(cfg.Store)
	return p.withWorker(working, alive, cfg)
}

// closeStore gives up in the end, since user code that hangs in a transaction keeps its connection.
func (p *process) closeStore(provider store.Provider) {
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		provider.Close()
	}()
	select {
	case <-closed:
	case <-time.After(storeCloseTimeout):
		p.log.Warn("a database connection is still in use; exiting rolls its transaction back")
	}
}

func (p *process) withWorker(working, alive context.Context, cfg Config) error {
	if p.demo != nil {
		if err := p.demo.Configure(&cfg); err != nil {
			return err
		}
		defer p.demo.Close()
	}
	w, err := Start(working, cfg)
	if err != nil {
		return err
	}
	p.serve(w)
	reloader := p.newReloader(cfg.Services)
	w.chores.Go(func() { reloader.run(w.working, w) })
	if p.demo != nil {
		err = p.demo.Start(working, w, p.listener.url, ctlFlags(p.flags))
	}
	if err == nil {
		p.log.Info("worker started", "id", w.host.Owner().ID, "namespace", cfg.Namespace, "services", len(w.host.Serves()))
		fmt.Println("ready", p.listener.url)
		select {
		case <-working.Done():
		case <-w.consumed:
			err = errors.Join(errors.New("the consumer stopped by itself"), w.consumerErr)
		}
	}
	// Whatever a drain leaves undone is safe in the store, so it is no failure of the process.
	if err := w.Shutdown(alive); err != nil {
		p.log.Warn("the drain was not complete; the rest resumes from its last save", "error", err)
	}
	p.listener.close() // now, since its last answers need the store
	return err
}

// serve puts the worker behind the listeners. The metrics name every service, so with a port of their own they are only there.
func (p *process) serve(w *Worker) {
	open := w.monitoring()
	if p.metrics != nil {
		p.metrics.serve(open)
		open = routes(w.readiness)
	}
	p.listener.serve(w.handler(open, p.oidc))
}
