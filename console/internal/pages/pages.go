// Package pages is the web console: HTML made on the server, which works with no script.
// The one script keeps pages fresh.
package pages

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"html/template"
	"net/http"
	"net/url"
	"strings"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/unconfirmed"
)

//go:embed templates
var templateFiles embed.FS

type site struct {
	*gate.Gate
	templates *template.Template
	// assetsTag changes whenever an asset does.
	assetsTag string
}

// Mount adds the pages and their assets.
func Mount(g *gate.Gate) {
	s := &site{Gate: g, templates: template.Must(template.New("").Funcs(functions).ParseFS(templateFiles, "templates/*.html"))}
	g.ShowProblem = s.showProblem
	s.mountAssets()
	if g.Authenticate == nil {
		s.mountSignIn()
	}
	s.page("GET /{$}", client.RoleRead, overview)
	s.page("GET /find", client.RoleRead, find)
	s.page("GET /instances", client.RoleRead, instances)
	s.page("GET /instances/{id}", client.RoleRead, instance)
	s.page("GET /instances/{id}/states", client.RoleRead, states)
	s.page(editRoute, client.RoleOperate, review)
	s.page("POST /instances/{id}/repair", client.RoleOperate, repair)
	s.page("GET /act", client.RoleOperate, confirm)
	s.page("POST /act", client.RoleOperate, act)
	s.page("GET /queue", client.RoleRead, queue)
	s.page("GET /commands/{command}", client.RoleRead, command)
	s.page("POST /commands/{command}/withdraw", client.RoleOperate, withdrawCommand)
	s.page("GET /errors", client.RoleRead, errorLog)
	s.page("GET /jobs", client.RoleRead, jobs)
	s.page("GET /audit", client.RoleRead, audit)
	s.page("POST /audit/retention", client.RoleAdmin, setAuditRetention)
	s.page("GET /schedules", client.RoleRead, schedules)
	s.page("POST /schedules", client.RoleOperate, schedule)
	for _, method := range []string{http.MethodGet, http.MethodPost} { // each shows a form, and takes it
		s.page(method+" /schedules/{name}", client.RoleOperate, schedule)
		s.page(method+" /schedules/{name}/run", client.RoleOperate, runSchedule)
		s.page(method+" /instances/{id}/send", client.RoleOperate, send)
		s.page(method+" /start", client.RoleOperate, start)
		s.page(method+" /apply", client.RoleAdmin, applyFlow)
		s.page(method+" /call", client.RoleOperate, call)
	}
	s.page("GET /workers", client.RoleRead, workers)
	s.page("GET /keys", client.RoleRead, keys)
	s.page("POST /keys/rotate", client.RoleAdmin, rotateKeys)
	s.page("GET /flow-documents", client.RoleRead, flowDocuments)
	s.page("GET /flow-documents/{service}", client.RoleRead, flowDocument)
	s.page("GET /services", client.RoleRead, services)
	s.page("GET /services/{service}", client.RoleRead, service)
	s.page("POST /services/{service}/hold", client.RoleOperate, holding((*client.Client).Hold))
	s.page("POST /services/{service}/release", client.RoleOperate, holding((*client.Client).Release))
	s.page("POST /services/{service}/options", client.RoleAdmin, setOptions)
	s.page("POST /services/{service}/options/edit", client.RoleAdmin, setOptions)
}

// request is one request for a page, with its form parsed.
type request struct {
	*http.Request
	site *site
	w    http.ResponseWriter
	// c acts as the visitor.
	c *client.Client
	// key is the idempotency key of a form that was sent, or "".
	key string
	// attended ends as soon as the browser leaves. The context of a form outlasts it.
	attended context.Context
}

// page adds a route. A handler that gives an error has written nothing.
func (s *site) page(at string, role client.Role, handle func(request) error) {
	method, path, _ := strings.Cut(at, " ")
	route := gate.Route{Method: method, Path: path, Role: role}
	if role != gate.Open {
		route.MaxBody = formBody
	}
	s.Handle(route, func(w http.ResponseWriter, r *http.Request) {
		if method == http.MethodGet { // an operator must be able to look while a standby is away
			r = r.WithContext(unconfirmed.Allow(r.Context()))
		}
		err := gate.ParseForm(r)
		if err == nil {
			err = request{Request: r, site: s, w: w, c: gate.VisitOf(r.Context()).Client, attended: r.Context()}.once(handle)
		}
		if err != nil {
			s.Fail(w, r, err)
		}
	})
}

// formBody has room for two states of maxShownState, percent-encoded.
const formBody = 8 * maxShownState

// frame is what every page has around it. Links are relative to the console's top, which is the page's base.
type frame struct {
	Title string
	// Section is the link of the navigation that the page belongs to.
	Section string
	// Live pages refresh themselves.
	Live bool
	// Retries is set on a stand-in for a page, which is loaded again until it is there.
	Retries bool
	// Page is the data of the page's own template.
	Page any

	Root, Here, Namespace, AssetsTag, Notice string
	gate.Identity
	SignsOut bool
}

func (f frame) Operates() bool    { return f.Role.Includes(client.RoleOperate) }
func (f frame) HidesState() bool  { return f.Grant != nil && f.Grant.NoState }
func (f frame) Administers() bool { return f.Role.Includes(client.RoleAdmin) }

// notices are what a redirect can ask the next page to say.
var notices = map[string]string{
	"repeated":  "That form had been sent already. It acted only once.",
	"done":      "Done.",
	"queued":    "The command is in the queue, and has not ended yet.",
	"sent":      "The message is stored. The flow takes it at the step that receives it.",
	"started":   "Started.",
	"unchanged": "No setting was changed.",
	"saved":     "Saved. Every worker follows it, with no restart.",
}

func (r request) complete(f frame) frame {
	query := r.URL.Query()
	f.Notice = notices[query.Get("notice")]
	query.Del("notice")
	query.Del("token")
	f.Root, f.Here = gate.Root(r.Request), address(strings.TrimPrefix(r.URL.EscapedPath(), "/"), query)
	f.Namespace, f.AssetsTag = ops.Of(r.site.Client).Namespace, r.site.assetsTag
	f.Identity, f.SignsOut = gate.VisitOf(r.Context()).Identity, r.site.Authenticate == nil
	return f
}

// show answers with a page.
func (r request) show(name string, f frame) error {
	return r.write(http.StatusOK, f, "top", name, "bottom")
}

// write renders templates, and sends all or nothing. A status of 0 goes on with an answer that has begun.
func (r request) write(status int, f frame, names ...string) error {
	var out bytes.Buffer
	f = r.complete(f)
	for _, name := range names {
		if err := r.site.templates.ExecuteTemplate(&out, name, f); err != nil {
			return err
		}
	}
	if status != 0 {
		r.w.Header().Set("Content-Type", "text/html; charset=utf-8")
		r.w.WriteHeader(status)
	}
	_, _ = r.w.Write(withToken(out.Bytes(), r.pageToken())) // a browser that has gone cannot be told
	return nil
}

// redirect goes to a page, which then shows one of the notices, or none.
func (r request) redirect(to, notice string) error {
	gate.Redirect(r.w, r.Request, withNotice(to, notice))
	return nil
}

func withNotice(to, notice string) string {
	path, rawQuery, _ := strings.Cut(to, "?")
	query, _ := url.ParseQuery(rawQuery)
	if notice != "" {
		query.Set("notice", notice)
	}
	return address(path, query)
}

func address(path string, query url.Values) string {
	if len(query) == 0 {
		return path
	}
	return path + "?" + query.Encode()
}

// problemTitles stand in for the names of statuses, which are for programs.
var problemTitles = map[int]string{
	http.StatusBadRequest: "That cannot be read", http.StatusUnprocessableEntity: "That is not accepted",
	http.StatusUnauthorized: "Not signed in", http.StatusForbidden: "Not allowed", http.StatusNotFound: "Not found",
	http.StatusConflict: "That cannot be done now", http.StatusFailedDependency: "The command failed",
	http.StatusInternalServerError: "Something went wrong", http.StatusServiceUnavailable: "Out of reach",
}

func (s *site) showProblem(w http.ResponseWriter, req *http.Request, p *gate.Problem) {
	r := request{Request: req, site: s, w: w}
	if p.Status == http.StatusUnauthorized && s.Authenticate == nil {
		gate.Redirect(w, req, s.signInFor(req))
		return
	}
	if p.Status == http.StatusServiceUnavailable && r.returnEdit(p) {
		return
	}
	// A page that could not be read for now asks again, and comes back by itself.
	retries := p.Status == http.StatusServiceUnavailable && r.Method == http.MethodGet && !gate.InAPI(r.URL.Path)
	if r.write(p.Status, frame{Title: cmp.Or(problemTitles[p.Status], p.Title), Retries: retries, Page: p}, "top", "problem", "bottom") != nil {
		http.Error(w, p.Detail, p.Status)
	}
}
