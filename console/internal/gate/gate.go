// Package gate is the one way in to the API and the pages. It holds the table of routes, and applies
// to each request the headers, the limits, the cross-origin check and the role that its route needs.
package gate

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// Open is the role of a route that anybody may use.
const Open client.Role = "open"

// Route is one row of the table.
type Route struct {
	Method string
	// Path is a pattern of [http.ServeMux].
	Path string
	Role client.Role
	// MaxBody is in bytes. Zero is [SmallBody].
	MaxBody int64
}

// Gate is the handler. Set its fields and add its routes before it serves.
type Gate struct {
	Client *client.Client
	Log    *slog.Logger
	// Authenticate, if set, takes the place of tokens and sessions.
	Authenticate func(*http.Request) (Identity, error)
	// SSO may be nil.
	SSO *SingleSignOn
	// ShowProblem answers a browser's request that failed.
	ShowProblem func(http.ResponseWriter, *http.Request, *Problem)
	// Patience is how long a client may be silent, or leave an answer unread.
	Patience time.Duration

	routes  []Route
	mux     *http.ServeMux
	origins *http.CrossOriginProtection

	lookUps      singleflight.Group
	lookUpsBegun atomic.Int64
}

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'self'; frame-ancestors 'none'"

// New makes a gate with no routes.
func New(c *client.Client, log *slog.Logger) *Gate {
	g := &Gate{Client: c, Log: log, Patience: 15 * time.Second, mux: http.NewServeMux(), origins: http.NewCrossOriginProtection()}
	g.mux.HandleFunc("/", g.noRoute)
	return g
}

// Routes gives the table.
func (g *Gate) Routes() []Route { return slices.Clone(g.routes) }

// Handle adds a route. The handler runs only for those who have its role.
func (g *Gate) Handle(route Route, handler http.HandlerFunc) {
	g.routes = append(g.routes, route)
	handler = traced(route, handler)
	g.mux.HandleFunc(route.Method+" "+route.Path, func(w http.ResponseWriter, r *http.Request) {
		r, err := g.admit(r, route.Role)
		if err == nil {
			err = keepToGrant(r, route)
		}
		if err == nil {
			err = limitBody(w, r, cmp.Or(route.MaxBody, SmallBody))
		}
		if err != nil {
			g.Fail(w, r, err)
			return
		}
		handler(w, r)
	})
}

func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	paced, r := withDeadlines(w, r, g.Patience)
	defer paced.finish()
	header := w.Header()
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")

	// Relative links need the slash that ends the prefix. It may also have been stripped with it.
	if asked, _, _ := strings.Cut(r.RequestURI, "?"); r.URL.Path == "" && !strings.HasSuffix(asked, "/") {
		header.Set("Location", "./"+asked[strings.LastIndex(asked, "/")+1:]+"/")
		w.WriteHeader(http.StatusTemporaryRedirect)
		return
	}
	if !strings.HasPrefix(r.URL.Path, "/") {
		address := *r.URL
		address.Path, address.RawPath = "/"+address.Path, "/"+r.URL.EscapedPath()
		r.URL = &address
	}

	path := r.URL.EscapedPath() + "/"
	switch {
	case g.origins.Check(r) != nil:
		g.Fail(paced, r, NewProblem(http.StatusForbidden, "cross_origin", "a page of another origin cannot change anything here"))
	case strings.Contains(path[:len(path)-1], "//") || strings.Contains(path, "/./") || strings.Contains(path, "/../"):
		// The mux would redirect to the clean path, and leave the prefix behind.
		g.Fail(paced, r, perdure.Errorf(perdure.ErrNotFound, "the path has an empty or a dotted segment; percent-encode keys"))
	default:
		g.mux.ServeHTTP(paced, r)
	}
}

func (g *Gate) noRoute(w http.ResponseWriter, r *http.Request) {
	r, err := g.admit(r, client.RoleRead)
	if err != nil {
		g.Fail(w, r, err)
		return
	}
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		if _, pattern := g.mux.Handler(&http.Request{Method: method, URL: r.URL}); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		g.Fail(w, r, perdure.Errorf(perdure.ErrNotFound, "there is nothing at %.200s; /openapi.json lists the routes of the API, where the slash of a ref is written %%2F", r.URL.EscapedPath()))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	g.Fail(w, r, NewProblem(http.StatusMethodNotAllowed, "method_not_allowed", fmt.Sprintf("this path takes %s", strings.Join(allowed, " and "))))
}

// Root gives the relative URL of the console's top, as seen from the request's own.
func Root(r *http.Request) string {
	return cmp.Or(strings.Repeat("../", max(0, strings.Count(r.URL.EscapedPath(), "/")-1)), "./")
}

// Redirect sends the browser to a URL that is relative to the console's top.
func Redirect(w http.ResponseWriter, r *http.Request, to string) {
	w.Header().Set("Location", Root(r)+to) // http.Redirect would make it absolute, without the prefix
	w.WriteHeader(http.StatusSeeOther)
}

type visitKey struct{}

// Visit is a request that was admitted.
type Visit struct {
	Identity
	// Client puts its writes down to the visitor.
	Client *client.Client

	// request and needed are what it was admitted by.
	request *http.Request
	needed  client.Role
}

// VisitOf gives the visit of a request's context. It is zero on an open route.
func VisitOf(ctx context.Context) Visit {
	v, _ := ctx.Value(visitKey{}).(Visit)
	return v
}
