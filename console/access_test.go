package console_test

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/testing/teststore"
)

// newQuietRig has no worker, so nothing but a request can change its store.
func newQuietRig(t *testing.T, cfg console.Config) (*rig, *gate.Gate) {
	t.Parallel()
	c, err := client.New(client.Parts{Store: teststore.Postgres(t)})
	check(t, err)
	t.Cleanup(c.Close)
	cfg.Client = c
	r, g := &rig{t: t, c: c}, console.Assemble(cfg)
	return r, g
}

func servedQuietly(t *testing.T, cfg console.Config) (*rig, []gate.Route) {
	r, g := newQuietRig(t, cfg)
	r.serve(g)
	return r, g.Routes()
}

// requestFor fills a route's path with names that exist, if the test has made them.
func requestFor(route gate.Route) string {
	return route.Method + " " + strings.NewReplacer(
		"{$}", "", "{id}", "invoices%2F1", "{service}", "invoices", "{key}", "1", "{operation}", "add", "{step}", "charge", "{name}", "nightly",
	).Replace(route.Path)
}

// snapshot is all that a request could change, but for sessions.
func (r *rig) snapshot() []string {
	var all []string
	for _, path := range []string{"export", "instances", "instances/invoices%2F1/history", "commands", "errors", "services", "breakpoints", "schedules"} {
		all = append(all, r.expect(200, "GET /v1/"+path, "").body)
	}
	return all
}

func TestReadChangesNothingOnAnyRoute(t *testing.T) {
	r, routes := servedQuietly(t, console.Config{})
	later, err := r.c.Submit(t.Context(), r.start("invoices/1", map[string]int{"n": 1}), client.Action{Verb: client.Suspend, At: time.Now().Add(time.Hour)})
	check(t, err)
	r.expect(200, "PUT /v1/schedules/nightly", `{"cron":"@daily","flow":"receipts"}`)
	before := r.snapshot()
	for _, route := range routes {
		request := strings.Replace(requestFor(route), "{command}", later.ID.String(), 1)
		plain := r.as(client.RoleRead, request, `{"type":"terminate"}`)
		r.as(client.RoleRead, request+"?verb=delete&scope=filter&option=idle&value=1s", "verb=delete&scope=filter")
		switch {
		case route.Path == "/signin" || route.Path == "/signout":
		case route.Method != http.MethodGet && plain.status != 403:
			t.Errorf("%s gave a reader %d", request, plain.status)
		case route.Role == client.RoleRead && plain.status >= 400 && !strings.HasPrefix(route.Path, "/v1/jobs") && !showsADocument(route.Path):
			t.Errorf("%s gave a reader %d: %s", request, plain.status, plain.body)
		}
	}
	if after := r.snapshot(); !reflect.DeepEqual(before, after) || len(routes) < 60 {
		t.Errorf("%d routes changed\n%s\ninto\n%s", len(routes), before, after)
	}
}

func TestOnlyTheSignInPageItsAssetsAndTheDocumentAreOpen(t *testing.T) {
	r, routes := servedQuietly(t, console.Config{})
	check(t, r.c.RevokeToken(t.Context(), "admin"))
	for _, route := range append(routes, gate.Route{Method: http.MethodGet, Path: "/v1/nothing"}) {
		open := route.Path == "/signin" || route.Path == "/openapi.json" || route.Path == "/flow.schema.json" || strings.HasPrefix(route.Path, "/assets/")
		for _, a := range []answer{r.send(requestFor(route), ""), r.as(client.RoleAdmin, requestFor(route), "")} {
			refused := a.status == 401 || a.status == 303 && strings.Contains(a.header.Get("Location"), "signin")
			if open == refused || open && a.status != 200 {
				t.Errorf("%s gave a stranger %d", requestFor(route), a.status)
			}
			if policy := a.header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
				t.Errorf("%s has the policy %q", requestFor(route), policy)
			}
		}
	}
}

func TestOnlyAnAdminChangesSettings(t *testing.T) {
	r, _ := servedQuietly(t, console.Config{})
	r.start("invoices/1", nil)
	for request, body := range map[string]string{"PATCH /v1/services/invoices/options": `{"idle":"1s"}`, "POST /services/invoices/options": "option=idle&value=1s"} {
		if operator, admin := r.as(client.RoleOperate, request, body), r.as(client.RoleAdmin, request, body); operator.status != 403 || admin.status >= 400 {
			t.Errorf("%s gave an operator %d, and an admin %d", request, operator.status, admin.status)
		}
	}
}

func TestCookieIsNoTokenAndServesNoOtherOrigin(t *testing.T) {
	r, _ := servedQuietly(t, console.Config{})
	id := r.start("invoices/1", nil)
	token := r.tokens[client.RoleOperate]
	a := r.send("GET /signin?next="+url.QueryEscape("//other.invalid/")+"&token="+token, "", "X-Forwarded-Proto", "https")
	cookie, err := http.ParseSetCookie(a.header.Get("Set-Cookie"))
	check(t, err)
	if !cookie.HttpOnly || !cookie.Secure || cookie.SameSite != http.SameSiteLaxMode || cookie.Value == token {
		t.Errorf("the cookie is %+v", cookie)
	}
	if to, err := url.Parse(a.header.Get("Location")); err != nil || to.Host != "" || !strings.HasPrefix(to.Path, "./") {
		t.Errorf("signing in leads to %s", to)
	}
	session := []string{"Cookie", cookie.Name + "=" + cookie.Value, "Content-Type", "application/x-www-form-urlencoded"}
	for _, from := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "http://other.invalid"}} {
		for request, body := range map[string]string{"POST /act": "verb=delete&scope=filter", "POST /v1/actions": `{"type":"delete","all":true}`} {
			if a := r.send(request, body, slices.Concat(session, from)...); a.status != 403 {
				t.Errorf("%s from %v gave %d", request, from, a.status)
			}
		}
	}
	r.show(id)
	if a := r.send("POST /act", "verb=delete&id="+id.String(), append(session, "Sec-Fetch-Site", "same-origin")...); a.status != 303 || r.count(perdure.Filter{}) != 0 {
		t.Errorf("the page's own request gave %+v", a)
	}
	r.send("POST /signout", "", session...)
	if a := r.send("GET /v1/workers", "", session...); a.status != 401 {
		t.Errorf("after signing out the cookie gave %d", a.status)
	}
}

func TestOwnAuthenticationReplacesTokens(t *testing.T) {
	var log bytes.Buffer
	r, _ := servedQuietly(t, console.Config{
		Logger: slog.New(slog.NewTextHandler(&log, nil)),
		Authenticate: func(r *http.Request) (console.Identity, error) {
			if r.Header.Get("User") == "broken" {
				return console.Identity{}, errors.New("the directory is away")
			}
			return console.Identity{Name: r.Header.Get("User"), Role: client.Role(r.Header.Get("Role"))}, nil
		},
	})
	suspend := "POST /v1/instances/" + r.start("invoices/1", nil).String() + "/commands"
	for status, headers := range map[int][]string{
		202: {"User", "dana", "Role", "operate"}, 403: {"User", "eve", "Role", "root"}, 500: {"User", "broken"},
		401: {"Role", "admin", "Authorization", "Bearer " + r.tokens[client.RoleAdmin]},
	} {
		a := r.send(suspend, `{"type":"suspend"}`, headers...)
		if a.status != status || strings.Contains(a.body, "directory") || status == 202 && !strings.Contains(a.body, `"actor":"dana"`) {
			t.Errorf("%v gave %+v", headers, a)
		}
	}
	if a := r.send("GET /signin", "", "User", "dana", "Role", "read"); a.status != 404 || !strings.Contains(log.String(), "directory is away") {
		t.Errorf("the sign-in page gave %d, and the log has %q", a.status, &log)
	}
}

func TestEveryLinkStaysUnderThePrefixAndLeadsToAPage(t *testing.T) {
	r := newRig(t)
	r.deadLetter(r.start("invoices/"+markup, nil, "note="+markup), "http_500", markup)
	r.awaitCondition(r.start("orders/1", order{Total: 20_000}), perdure.OnError)
	links := regexp.MustCompile(`(?:href|src)="([^"]*)"`)
	todo, seen := []string{"/"}, map[string]bool{"/": true}
	for ; len(todo) > 0; todo = todo[1:] {
		page := r.expect(200, "GET "+todo[0], "")
		base, err := url.Parse(r.url + todo[0])
		check(t, err)
		if !strings.HasPrefix(page.header.Get("Content-Type"), "text/html") {
			continue
		}
		if strings.Contains(page.body, "<img src=x") {
			t.Errorf("%s takes text for markup", todo[0])
		}
		for i, match := range links.FindAllStringSubmatch(page.body, -1) {
			to, err := base.Parse(strings.NewReplacer("&amp;", "&", "&#43;", "+").Replace(match[1]))
			check(t, err)
			if i == 0 { // the base element
				base = to
			}
			path, under := strings.CutPrefix(to.String(), r.url)
			if !under {
				t.Fatalf("%s links to %s", todo[0], to)
			}
			if !seen[path] {
				seen[path], todo = true, append(todo, path)
			}
		}
	}
	if len(seen) < 40 {
		t.Errorf("only %d pages were found", len(seen))
	}
}

// showsADocument reports whether a route needs a flow document, which the sweeps' services are not.
func showsADocument(path string) bool {
	return path == "/v1/flows/{service}" || path == "/flow-documents/{service}"
}
