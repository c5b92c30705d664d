package console_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store/memory"
)

// The memory provider takes no hint, and so stands for a user's own.
func TestListsAndCountsOfALimitedTokenAreWholeOnEveryProvider(t *testing.T) {
	onPostgres, _ := newQuietRig(t, console.Config{})
	c, err := client.New(client.Parts{Store: memory.New()})
	check(t, err)
	t.Cleanup(c.Close)
	for _, r := range []*rig{onPostgres, {t: t, c: c}} {
		r.serve(console.New(console.Config{Client: r.c}))
		var want []string
		for i := range 24 {
			ref := fmt.Sprint([]string{"a/", "b/", "b/", "eu:b/", "us:a/", "b/"}[i%6], i)
			_, err := r.c.Suspend(t.Context(), r.start(ref, nil), "")
			check(t, err)
			if strings.HasPrefix(ref, "a/") || strings.HasPrefix(ref, "eu:") {
				want = append(want, ref)
			}
		}
		ask := (&teams{rig: r}).holder(client.Grant{Services: []string{"a"}, Sites: []string{"eu"}})
		for _, list := range []string{"instances", "commands"} {
			var got []string
			for page := (perdure.Page[struct{ Ref string }]{}); got == nil || page.Next != ""; {
				page = decode[perdure.Page[struct{ Ref string }]](t, ask("GET /v1/"+list+"?limit=3&after="+page.Next, ""))
				if len(page.Items) != min(3, len(want)-len(got)) {
					t.Fatalf("after %v a page of the %s has %v", got, list, page.Items)
				}
				for _, item := range page.Items {
					got = append(got, item.Ref)
				}
			}
			if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
				t.Errorf("the %s are %v, not %v", list, got, want)
			}
			for query, want := range map[string]string{
				"": `{"count":8}`, "?service=b": `{"count":4}`, "?status=completed": `{"count":0}`,
				"?by=site": `{"count":8,"groups":[{"values":["default"],"count":4},{"values":["eu"],"count":4}]}`,
			} {
				if got := strings.TrimSpace(ask("GET /v1/"+list+"/count"+query, "").body); got != want {
					t.Errorf("the count of %s%s is %s, not %s", list, query, got, want)
				}
			}
		}
		if a := ask("GET /v1/instances?service=us:a", ""); a.status != 403 || !strings.Contains(a.body, "limited to a, eu:*") {
			t.Errorf("a filter on another service gave %+v", a)
		}
	}
}

func TestJobsAndChildrenKeepToTheGrant(t *testing.T) {
	w := newTeams(t)
	ours, theirs, ask := w.newSubject("carts", "ours"), w.newSubject("ledgers", theirMark), w.holder(client.Grant{Services: []string{"carts"}})
	children := "GET /v1/instances/count?parent=" + ours.id.String()
	if w.expect(200, children, "", `"count":1`); !strings.Contains(ask(children, "").body, `"count":0`) {
		t.Error("the child in another service is counted")
	}
	job := decode[client.Job](t, ask("POST /v1/jobs", `{"type":"delete","all":true,"children":true}`))
	w.awaitCondition(job.Ref.ID(), perdure.Succeeded)
	job = decode[client.Job](t, ask("GET /v1/jobs/"+job.Ref.ID().String(), ""))
	if job.Total != 1 || job.Summary.Done != 1 || w.count(perdure.Filter{Service: "receipts"}) != 2 || w.show(theirs.id).Status != perdure.Suspended {
		t.Errorf("the job was %+v", job)
	}
	if version := w.show(job.Ref.ID()).Version; version != 2 {
		t.Errorf("the job has version %d, which a worker of the first release would run with no grant", version)
	}
	other := w.holder(client.Grant{Services: []string{"ledgers"}})
	if show := ours.aim("GET /v1/instances/{id}"); !strings.Contains(ask(show, "").body, "deleted by limited") || strings.Contains(other(show, "").body, "deleted by") {
		t.Error("who deleted the instance is not told to just its own team")
	}
	for _, id := range []perdure.ID{theirs.id, {1}} { // one is there, and one is not
		if a := ask("GET /v1/instances/"+id.String(), ""); a.status != 404 || !strings.Contains(a.body, "within your access, which is limited to carts") {
			t.Errorf("%s gave %+v", id, a)
		}
	}
	if a := other("DELETE /v1/instances/"+job.Ref.ID().String(), ""); a.status != 404 {
		t.Errorf("another team's delete of the job gave %d", a.status)
	}
	if a := ask("DELETE /v1/instances/"+job.Ref.ID().String(), ""); a.status != 204 {
		t.Errorf("its maker's delete of the job gave %+v", a)
	}
}

func TestScheduleCannotBeTurnedToAnotherService(t *testing.T) {
	w := newTeams(t)
	ours, theirs := subject{service: "carts", key: "ours"}, subject{service: "ledgers", key: "theirs"}
	w.schedule(ours, "ours")
	w.schedule(theirs, theirMark)
	ask, plan := w.holder(client.Grant{Services: []string{"carts"}}), `{"cron":"@daily","zone":"UTC","flow":{"service":"ledgers"}}`
	for request, body := range map[string]string{
		"PUT /v1/schedules/ours": `{"cron":"@daily","flow":"ledgers"}`, "PUT /v1/schedules/theirs": `{"cron":"@daily","flow":"carts"}`,
		"POST /v1/instances/system:schedules%2Fours/messages": `{"name":"replace","payload":` + plan + `}`,
	} {
		if a := ask(request, body); a.status != 403 {
			t.Errorf("%s gave %+v", request, a)
		}
	}
}

func TestRepeatGetsNoAnswerThatWasGivenUnderAnotherGrant(t *testing.T) {
	w := newTeams(t)
	ours, theirs := w.newSubject("carts", "ours"), w.newSubject("ledgers", theirMark)
	ask := w.holder(client.Grant{Services: []string{"carts"}, NoState: true})
	for _, body := range []string{`{"type":"retry","refs":["{ref}"]}`, `{"type":"skip","refs":["{ref}","` + theirs.id.String() + `"]}`} {
		w.as(client.RoleAdmin, "POST /v1/actions?wait=1m", ours.aim(body), "Idempotency-Key", body)
		if a := ask("POST /v1/actions?wait=1m", ours.aim(body), "Idempotency-Key", body); strings.Contains(a.body, card) || strings.Contains(a.body, "ledgers") {
			t.Errorf("the repeat of %s gave %s", body, a.body)
		}
	}
}

func TestTokenThatIsDeniedStatesCannotAskAboutThem(t *testing.T) {
	w := newTeams(t)
	s, ask := w.newSubject("carts", "ours"), w.holder(client.Grant{NoState: true})
	for _, probe := range [][2]string{
		{"POST /v1/actions", `{"type":"patch","argument":{},"expect":{"total":0},"refs":["{ref}"],"dry_run":true}`},
		{"POST /v1/jobs", `{"type":"patch","argument":{},"all":true}`},
		{"POST /v1/instances/{id}/commands", `{"type":"patch","argument":{}}`},
		{"POST /act", "verb=patch&patch={}&id={id}"},
		{"GET /v1/instances/count?where=state.total==0", ""},
		{"GET /v1/errors?where=state.total==0", ""},
		{"GET /act?verb=suspend&scope=filter&where=state.total==0", ""},
		{"POST /v1/actions/preview", `{"type":"suspend","filter":{"where":"state.total == 0"}}`},
		{"POST /v1/jobs", `{"type":"suspend","filter":{"where":"state.total == 0"}}`},
	} {
		if a := ask(s.aim(probe[0]), s.aim(probe[1])); a.status != 403 {
			t.Errorf("%s gave %+v", probe, a)
		}
	}
	// It can retry a patch that it cannot see, and the patch is not lost on the way.
	logged := w.show(s.id).DeadLetter
	if a := ask(s.aim("POST /v1/instances/{id}/retry?wait=1m"), ""); a.status != 424 || strings.Contains(a.body, card) {
		t.Errorf("the retry gave %+v", a)
	}
	testenv.Eventually(t, "the second failure", func() bool { return w.show(s.id).DeadLetter != nil })
	if again := w.show(s.id).DeadLetter; again.CommandID == logged.CommandID || string(again.Argument) != string(logged.Argument) {
		t.Errorf("%+v was retried as %+v", logged, again)
	}
}

func TestOwnAuthenticationTakesALimitedTokenOnlyWithItsGrant(t *testing.T) {
	var r *rig
	r, _ = servedQuietly(t, console.Config{Authenticate: func(req *http.Request) (console.Identity, error) {
		token, err := r.c.AuthenticateLimited(req.Context(), req.Header.Get("Key"))
		return console.Identity{Name: token.Name, Role: token.Role, Grant: token.Grant}, err
	}})
	_, secret, err := r.c.CreateLimitedToken(t.Context(), "dana", client.RoleAdmin, 0, client.Grant{Sites: []string{"eu"}})
	check(t, err)
	if _, err := r.c.Authenticate(t.Context(), secret); !errors.Is(err, client.ErrUnauthenticated) {
		t.Errorf("a program that knows no grants got %v", err)
	}
	for ref, status := range map[string]int{"eu:invoices/1": 201, "invoices/1": 403} {
		if a := r.send("POST /v1/instances", `{"ref":"`+ref+`"}`, "Key", secret); a.status != status {
			t.Errorf("the start of %s gave %+v", ref, a)
		}
	}
	for _, g := range []client.Grant{{Sites: []string{"system"}}, {Services: []string{"system:bulk"}}, {Services: []string{""}}, {Sites: []string{""}}, {Services: []string{"a,b"}}} {
		if _, _, err := r.c.CreateLimitedToken(t.Context(), "eve", client.RoleRead, 0, g); !errors.Is(err, perdure.ErrInvalid) {
			t.Errorf("the grant %v gave %v", g, err)
		}
	}
}
