package worker

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/wire"
)

const probeTimeout = 3 * time.Second

// Handler returns all that the worker serves over HTTP. /healthz is 200 as long as the process answers.
// /readyz is 200 while the worker takes work and reaches its store, and 503 otherwise; it does not need NATS.
// /metrics has [Worker.Metrics] and Prometheus's default registry, and is open too.
// The rest is package console's: the API and the pages, behind tokens.
func (w *Worker) Handler() http.Handler { return w.handler(w.monitoring(), nil) }

// monitoring gives the probes and the metrics.
func (w *Worker) monitoring() *http.ServeMux {
	mux := routes(w.readiness)
	mux.Handle("GET /metrics", w.metrics.Handler())
	return mux
}

// handler gives the console, for all that mux has no route for. oidc may be nil.
func (w *Worker) handler(mux *http.ServeMux, oidc *console.OIDC) http.Handler {
	rest := console.New(console.Config{Client: w.client, OIDC: oidc, Logger: w.cfg.Logger})
	return http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		// The mux would redirect a path with an empty key to that of another route, where the console refuses it.
		if _, pattern := mux.Handler(r); pattern != "" {
			mux.ServeHTTP(rw, r)
		} else {
			rest.ServeHTTP(rw, r.WithContext(pace.WithDrain(r.Context(), w.working)))
		}
	})
}

// routes is shared with a process that has no worker yet.
func routes(readiness func(context.Context) (ready bool, why string)) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(rw http.ResponseWriter, _ *http.Request) { answerProbe(rw, true, "ok") })
	mux.HandleFunc("GET /readyz", func(rw http.ResponseWriter, r *http.Request) {
		ready, why := readiness(r.Context())
		answerProbe(rw, ready, why)
	})
	return mux
}

// whileStarting is what a process serves until it has a worker. The API must not answer 404, which says that an instance is gone.
func whileStarting() http.Handler {
	mux := routes(func(context.Context) (bool, string) { return false, "starting" })
	mux.HandleFunc("/v1/", func(rw http.ResponseWriter, _ *http.Request) {
		rw.Header().Set("Content-Type", "application/problem+json")
		rw.Header().Set("Retry-After", "1")
		rw.WriteHeader(http.StatusServiceUnavailable)
		fmt.Fprintf(rw, `{"title":"Service Unavailable","status":503,"code":%q,"detail":"the worker is starting; nothing was done"}`+"\n", wire.CodeStarting)
	})
	return mux
}

func answerProbe(rw http.ResponseWriter, ok bool, text string) {
	rw.Header().Set("Content-Type", "text/plain; charset=utf-8")
	rw.Header().Set("Cache-Control", "no-store")
	if !ok {
		rw.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprintln(rw, text)
}

// readiness gives no error's text, since anyone may ask.
func (w *Worker) readiness(ctx context.Context) (ready bool, why string) {
	if w.working.Err() != nil {
		return false, "draining"
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if _, err := w.cfg.Store.Now(ctx); err != nil {
		return false, "the database cannot be reached"
	}
	if w.cfg.NATS != nil && !w.cfg.NATS.IsConnected() {
		return true, "ok, without NATS"
	}
	return true, "ok"
}
