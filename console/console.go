// Package console is Perdure over HTTP: the API under /v1, its description at /openapi.json, and
// the web console. Every worker serves it, and any program that has a client can:
//
//	mux.Handle("/ops/", http.StripPrefix("/ops", console.New(console.Config{Client: c})))
//
// Its links are relative, so it needs to be told nothing of the prefix, also behind a proxy.
package console

import (
	"cmp"
	"log/slog"
	"net/http"

	"github.com/perdure-dev/perdure/client"
	_ "github.com/perdure-dev/perdure/client/where" // for the filter where
	"github.com/perdure-dev/perdure/console/internal/api"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/console/internal/pages"
)

// Config describes a console. Only Client is needed.
type Config struct {
	// Client stays the caller's.
	Client *client.Client
	// Authenticate, if set, takes the place of tokens and of the sign-in page. It is called
	// concurrently, for each request that is not open to all, and again twice a second while
	// an action, an import or an export goes on. It refuses a request with
	// [client.ErrUnauthenticated]; any other error is logged, and answered as the server's fault.
	Authenticate func(*http.Request) (Identity, error)
	// OIDC, if set, adds single sign-on. Authenticate takes its place too.
	OIDC *OIDC
	// Logger is slog.Default() by default.
	Logger *slog.Logger
}

// Identity is who makes a request.
type Identity struct {
	// Name is what the history records. It must not be empty.
	Name string
	Role client.Role
	// Grant, if set, limits the request to some services, or denies it states.
	Grant *client.Grant
}

// New makes the handler, and panics if cfg has no client. The handler keeps no state and nothing
// running, so any number can stand behind one address. It limits bodies and slow clients
// itself; the limits on headers are the server's to set.
func New(cfg Config) http.Handler { return assemble(cfg) }

func assemble(cfg Config) *gate.Gate {
	if cfg.Client == nil {
		panic("console: Config.Client is nil")
	}
	g := gate.New(cfg.Client, cmp.Or(cfg.Logger, slog.Default()))
	if cfg.Authenticate != nil {
		g.Authenticate = func(r *http.Request) (gate.Identity, error) {
			who, err := cfg.Authenticate(r)
			return gate.Identity(who), err
		}
	}
	if cfg.OIDC != nil {
		g.SSO = cfg.OIDC.forGate()
	}
	api.Mount(g)
	pages.Mount(g)
	return g
}
