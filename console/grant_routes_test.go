package console_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/console/internal/gate"
)

// probes has, for a route, requests that would work on a subject: a query after "?", or else a body.
// A route that writes needs one unless the gate can check its path, and any other gets an empty one.
var probes = map[string][]string{
	"POST /v1/instances":                {`{"ref":"{ref}-new"}`, `{"ref":"{ref}","reuse":"terminate"}`},
	"POST /v1/instances/{id}/commands":  {`{"type":"skip"}`},
	"POST /v1/instances/{id}/messages":  {`{"name":"approve","payload":"me"}`},
	"POST /v1/instances/{id}/retry":     {""},
	"POST /v1/instances/{id}/dismiss":   {""},
	"DELETE /v1/commands/{command}":     {""},
	"POST /commands/{command}/withdraw": {""},
	"POST /v1/messages": {
		`{"name":"approve","start":{"ref":"{ref}"}}`,
		`{"name":"approve","correlation":{"service":"{service}","property":"key","value":"{key}"}}`,
	},
	"POST /v1/requests": {`{"name":"approve","start":{"ref":"{ref}"}}`},
	"POST /v1/actions": {
		`{"type":"delete","refs":["{ref}"]}`, `{"type":"terminate","refs":["{id}"],"children":true}`, `{"type":"retry","refs":["{ref}"],"dry_run":true}`,
		`{"type":"skip","filter":{"service":"{service}"},"dry_run":true}`, `{"type":"dismiss","all":true}`, `{"type":"suspend","all":true}`,
		`{"type":"rewind","argument":{"before":"charge"},"refs":["{ref}"],"dry_run":true}`,
		`{"type":"fork","argument":{"before":"charge","key":"{key}-fork","suspended":true},"refs":["{id}"]}`,
	},
	"POST /v1/actions/preview":           {`{"type":"suspend","all":true}`, `{"type":"delete","refs":["{id}"],"children":true}`},
	"POST /v1/actions/stream":            {`{"type":"delete","refs":["{id}"]}`, `{"type":"retry","all":true}`},
	"POST /v1/tasks/take":                {`{"service":"{service}"}`},
	"POST /v1/jobs":                      {`{"type":"delete","refs":["{ref}"]}`, `{"type":"suspend","all":true}`},
	"POST /v1/flows":                     {"flow: {service}\nversion: 9\nsteps: [{suspend: a}]"},
	"POST /v1/flows/check":               {"flow: {service}"},
	"POST /v1/import":                    {"service,key\n{service},{key}-imported\n"},
	"PUT /v1/schedules/{name}":           {`{"cron":"@monthly","flow":"{service}"}`},
	"DELETE /v1/schedules/{name}":        {""},
	"POST /v1/schedules/{name}/run":      {""},
	"POST /v1/schedules/{name}/pause":    {""},
	"POST /v1/schedules/{name}/resume":   {""},
	"POST /v1/schedules/{name}/backfill": {`{"from":"2019-12-31T00:00:00Z","to":"2020-01-02T00:00:00Z"}`},

	"GET /find":                   {"?ref={id}"},
	"GET /act":                    {"?verb=retry&id={id}", "?verb=skip&id={id}", "?verb=goto&id={id}", "?verb=dismiss&scope=filter", "?verb=delete&scope=filter"},
	"POST /act":                   {"verb=delete&id={id}", "verb=retry&scope=filter&dry_run=1", "verb=dismiss&scope=filter", "verb=unlock&id={id}"},
	"POST /instances/{id}/repair": {"verb=goto&to=approve"},
	"POST /start":                 {"service={service}&key={key}-started"},
	"POST /apply":                 {"do=apply&document={flow: {service}, version: 9, steps: [{suspend: a}]}"},
	"POST /call":                  {"service={service}&key={key}&operation=add"},
	"POST /schedules":             {"name={name}-new&cron=@yearly&flow={service}"},
	"POST /schedules/{name}":      {"cron=@monthly&flow={service}"},
	"POST /schedules/{name}/run":  {""},
	"POST /signout":               {""},
}

// unprobed has the routes that write, and that no subject suits. Each has the test that holds it to the grant.
var unprobed = map[string]func(*testing.T){
	"POST /v1/tasks/{token}/complete":  TestPulledStepIsLockedAndFenced,
	"POST /v1/tasks/{token}/fail":      TestPulledStepIsLockedAndFenced,
	"POST /v1/tasks/{token}/heartbeat": TestPulledStepIsLockedAndFenced,
}

// closedRoutes gives those that need a token, the reading ones first.
func closedRoutes(c *client.Client) []gate.Route {
	routes := slices.DeleteFunc(console.Assemble(console.Config{Client: c}).Routes(), func(r gate.Route) bool { return r.Role == gate.Open })
	rank := func(r gate.Route) string {
		return strings.NewReplacer("GET", "1", "PUT", "2", "DELETE", "~").Replace(r.Method) + r.Path
	}
	slices.SortFunc(routes, func(a, b gate.Route) int { return strings.Compare(rank(a), rank(b)) })
	return routes
}

func checkedByPath(r gate.Route) bool {
	return strings.Contains(r.Path, "{id}") || strings.Contains(r.Path, "{service}")
}

// probesOf gives the requests and bodies with which to try a route.
func probesOf(r gate.Route) (all [][2]string) {
	at := r.Method + " " + r.Path
	if probes[at] == nil {
		return [][2]string{{at, ""}}
	}
	for _, probe := range probes[at] {
		if strings.HasPrefix(probe, "?") {
			all = append(all, [2]string{at + probe, ""})
		} else {
			all = append(all, [2]string{at, probe})
		}
	}
	return all
}

func TestEveryRouteHasARuleForLimitedTokens(t *testing.T) {
	r, _ := newQuietRig(t, console.Config{})
	for _, route := range closedRoutes(r.c) {
		switch at := route.Method + " " + route.Path; {
		case route.Rule() == gate.NoRule:
			t.Errorf("%s has no line in gate/rules.go", at)
		case route.Rule() != gate.Unlimited && route.Method != http.MethodGet && !checkedByPath(route) && probes[at] == nil && unprobed[at] == nil:
			t.Errorf("%s writes, and its path names no {id} and no {service}; add a request for it to probes", at)
		}
	}
}

func TestLimitedTokenSeesAndChangesNothingOfOtherServicesOnAnyRoute(t *testing.T) {
	w := newTeams(t)
	ours, theirs := w.newSubject("carts", "ours"), w.newSubject("ledgers", theirMark)
	w.furnish(&ours, "ours")
	w.furnish(&theirs, theirMark)
	before, ask := w.facts(theirs), w.holder(client.Grant{Services: []string{"carts"}, Sites: []string{"eu"}})
	for _, route := range closedRoutes(w.c) {
		for _, probe := range probesOf(route) {
			request, body := theirs.aim(probe[0]), theirs.aim(probe[1])
			a := ask(request, body)
			for _, secret := range []string{theirMark, theirs.service, theirs.id.String(), theirs.job.String()} {
				if strings.Contains(a.body, secret) && !strings.Contains(request+body, secret) && (secret != theirs.id.String() || !strings.Contains(body, theirs.key)) { // an id follows from its ref
					t.Errorf("%s %s shows %s: %.3000s", request, body, secret, a.body)
				}
			}
			if (checkedByPath(route) || route.Rule() == gate.Unlimited) && a.status != 403 && a.status != 404 {
				t.Errorf("%s gave %d", request, a.status)
			}
			if byRef := theirs.aim(strings.Replace(probe[0], "instances/{id}", "instances/{service}%2F{key}", 1)); byRef != request && ask(byRef, body).status != 403 {
				t.Errorf("%s is not forbidden", byRef)
			}
		}
	}
	w.awaitJobs()
	if after := w.facts(theirs); after != before {
		t.Errorf("the other team had\n%s\nand now has\n%s", before, after)
	}
}

// This also shows that the probes work, so that it is the grant that stops them in the test above.
func TestTokenThatIsDeniedStatesSeesNoneOnAnyRoute(t *testing.T) {
	w := newTeams(t)
	s := w.newSubject("carts", "ours")
	w.furnish(&s, "ours")
	ask, shown := w.holder(client.Grant{Services: []string{"carts"}, NoState: true}), 0
	usedUp := false // the request before may have changed the subject
	for _, route := range closedRoutes(w.c) {
		for _, probe := range probesOf(route) {
			mustWork := route.Method == http.MethodGet && route.Path != "/v1/activity" && !showsADocument(route.Path) || probes[route.Method+" "+route.Path] != nil
			if mustWork && route.Method != http.MethodGet && route.Rule() != gate.NeedsState && usedUp {
				s = w.renewed(s, route)
			}
			request, body := s.aim(probe[0]), s.aim(probe[1])
			a := ask(request, body)
			usedUp = route.Method != http.MethodGet && !strings.Contains(request+body, "dry_run") && !strings.HasSuffix(request, "/preview")
			switch closed := route.Rule() == gate.NeedsState || route.Rule() == gate.Unlimited; {
			case strings.Contains(a.body, card):
				t.Errorf("%s %s shows the card: %.6000s", request, body, a.body)
			case closed && a.status != 403, !closed && mustWork && a.status >= 400:
				t.Errorf("%s %s gave %d: %.3000s", request, body, a.status, a.body)
			}
			if route.Method == http.MethodGet && strings.Contains(w.as(client.RoleAdmin, request, body).body, card) {
				shown++
			}
			if strings.HasSuffix(route.Path, "/hold") {
				w.expect(204, "POST /v1/services/carts/release", "")
			}
		}
	}
	if shown < 15 {
		t.Errorf("only %d requests show the card to an unlimited token, so the test proves little", shown)
	}
}
