package console_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/oauth2-proxy/mockoidc"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/internal/testing/testoidc"
)

// ssoRig has an instance with a card in each of two services, and an identity provider.
type ssoRig struct {
	*rig
	provider *testoidc.Provider
}

func newSSORig(t *testing.T, change func(*console.OIDC)) ssoRig {
	provider := testoidc.Start(t)
	o := &console.OIDC{Issuer: provider.Issuer(), ClientID: provider.ClientID, ClientSecret: provider.ClientSecret, Groups: map[string]console.Group{
		"sre":     {Role: client.RoleAdmin},
		"billing": {Role: client.RoleOperate, Grant: client.Grant{Services: []string{"invoices"}}},
		"support": {Role: client.RoleRead, Grant: client.Grant{NoState: true}},
	}}
	if change != nil {
		change(o)
	}
	r, _ := servedQuietly(t, console.Config{OIDC: o, Logger: slog.New(slog.DiscardHandler)})
	r.start("invoices/1", card)
	r.start("ledgers/1", card)
	return ssoRig{r, provider}
}

// visitor is a browser with no script.
type visitor struct {
	ssoRig
	http *http.Client
}

func (r ssoRig) visitor() visitor {
	jar, err := cookiejar.New(nil)
	check(r.t, err)
	return visitor{r, &http.Client{Jar: jar}}
}

// visit follows redirects, and gives the last answer and its path under the console's top.
func (v visitor) visit(request string) (a answer, at string) {
	v.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequestWithContext(v.t.Context(), method, v.url+path, nil)
	check(v.t, err)
	resp, err := v.http.Do(req)
	check(v.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(v.t, err)
	return answer{resp.StatusCode, resp.Header, string(body)}, strings.TrimPrefix(resp.Request.URL.RequestURI(), prefix)
}

func (v visitor) signIn(groups ...string) answer {
	v.provider.QueueUser(&mockoidc.MockUser{Subject: "7", Email: "dana@example.com", EmailVerified: true, Groups: groups})
	a, _ := v.visit("GET /sso")
	return a
}

func (v visitor) status(request string) int {
	a, _ := v.visit(request)
	return a.status
}

func TestSingleSignOnLeadsBackToThePageWithTheGroupsAccess(t *testing.T) {
	v := newSSORig(t, nil).visitor()
	if a, at := v.visit("GET /instances?status=running"); !strings.HasPrefix(at, "/signin") || !strings.Contains(a.body, `href="sso?next=instances%3Fstatus%3Drunning"`) {
		t.Fatalf("a stranger came to %s: %s", at, a.body)
	}
	v.provider.QueueUser(&mockoidc.MockUser{Subject: "7", Email: "dana@example.com", Groups: []string{"billing", "canteen"}})
	a, at := v.visit("GET /sso?next=instances%3Fstatus%3Drunning")
	if at != "/instances?status=running" || !strings.Contains(a.body, "dana@example.com") || !strings.Contains(a.body, "invoices") || strings.Contains(a.body, "ledgers") {
		t.Fatalf("the sign-in led to %s: %s", at, a.body)
	}
	if got := [2]int{v.status("POST /v1/services/invoices/hold"), v.status("POST /v1/services/ledgers/hold")}; got != [2]int{204, 403} {
		t.Errorf("the holds gave %v", got)
	}
	v.expect(200, "GET /v1/services/invoices", "", `"actor":"dana@example.com"`)

	top, err := url.Parse(v.url + "/")
	check(t, err)
	session := v.http.Jar.Cookies(top)
	if v.visit("POST /signout"); len(session) != 1 || v.send("GET /v1/workers", "", "Cookie", session[0].String()).status != 401 {
		t.Errorf("the session %v outlasts the sign-out", session)
	}
}

func TestSignInWithNoGroupIsRefusedAndEndsEarlierSessions(t *testing.T) {
	r := newSSORig(t, nil)
	first, second := r.visitor(), r.visitor()
	if first.signIn("sre"); first.status("GET /v1/workers") != 200 {
		t.Fatal("the first sign-in failed")
	}
	if a := second.signIn("canteen"); a.status != 403 || !strings.Contains(a.body, "dana@example.com is in no group") {
		t.Errorf("the second gave %+v", a)
	}
	if got := [2]int{first.status("GET /v1/workers"), second.status("GET /v1/workers")}; got != [2]int{401, 401} {
		t.Errorf("afterwards the browsers get %v", got)
	}
}

func TestSingleSignOnSessionEnds(t *testing.T) {
	v := newSSORig(t, func(o *console.OIDC) { o.Session = time.Millisecond }).visitor()
	var session string
	v.http.CheckRedirect = func(r *http.Request, _ []*http.Request) error {
		for _, cookie := range r.Response.Cookies() {
			if strings.HasPrefix(cookie.Value, "pdp_") {
				session = cookie.Name + "=" + cookie.Value
			}
		}
		return nil
	}
	v.signIn("sre")
	testenv.Eventually(t, "the session's end", func() bool { return session != "" && v.send("GET /v1/workers", "", "Cookie", session).status == 401 })
}

func TestSignInMustEndInTheBrowserThatBeganIt(t *testing.T) {
	r := newSSORig(t, nil)
	// comeBack begins a sign-in, and gives the request with which the provider would end it.
	comeBack := func(v visitor) string {
		v.http.CheckRedirect = func(r *http.Request, _ []*http.Request) error {
			if r.URL.Query().Has("code") {
				return http.ErrUseLastResponse
			}
			return nil
		}
		return "GET " + strings.TrimPrefix(v.signIn("sre").header.Get("Location"), r.url)
	}
	dana, other := r.visitor(), r.visitor()
	hers := comeBack(dana)
	if status := other.status(hers); status != 401 {
		t.Errorf("a browser that began none got %d", status)
	}
	_, ownState, _ := strings.Cut(comeBack(other), "&state=")
	code, _, _ := strings.Cut(hers, "&state=")
	for _, request := range []string{hers, code + "&state=" + ownState} {
		if a, _ := other.visit(request); a.status != 401 || other.status("GET /v1/workers") != 401 || strings.Contains(a.body, r.provider.ClientSecret) {
			t.Errorf("%s gave another browser %+v", request, a)
		}
	}
	_, state, _ := strings.Cut(comeBack(dana), "&state=")
	if a, _ := dana.visit("GET /sso?error=access_denied&state=" + state); a.status != 401 || !strings.Contains(a.body, "access_denied") {
		t.Errorf("the provider's refusal gave %+v", a)
	}
}

func TestAPITakesOnlyLiveTokensThatTheProviderSignedForIt(t *testing.T) {
	r := newSSORig(t, func(o *console.OIDC) { o.Audience, o.GroupsClaim = "api", "realm.roles" })
	token := func(name string, value any) string {
		claims := map[string]any{"aud": "api", "email": "ci@example.com", "realm": map[string]any{"roles": []string{"sre"}}}
		claims[name] = value
		return r.provider.Token(claims)
	}
	good := strings.Split(token("x", 1), ".")
	for token, status := range map[string]int{
		token("x", 1): 200, token("realm", map[string]any{"roles": "support"}): 200, r.tokens[client.RoleRead]: 200,
		token("realm", nil): 403, token("aud", r.provider.ClientID): 401, token("iss", r.url): 401, token("exp", 1): 401, token("sub", ""): 401,
		good[0] + "." + strings.Split(token("x", 2), ".")[1] + "." + good[2]: 401,
		"eyJhbGciOiJub25lIn0." + good[1] + ".":                               401, // it says that it is not signed
	} {
		if a := r.send("GET /v1/workers", "", "Authorization", "Bearer "+token); a.status != status {
			t.Errorf("%s gave %+v, not %d", token, a, status)
		}
	}
	a := r.send("POST /v1/instances/ledgers%2F1/commands", `{"type":"suspend"}`, "Authorization", "Bearer "+token("email_verified", false))
	if actor := decode[perdure.Command](t, a).Actor; actor != testoidc.Subject {
		t.Errorf("one whose address is not verified acts as %q", actor)
	}
}

func TestGroupsAddUpToNoMoreThanEachAllows(t *testing.T) {
	r := newSSORig(t, nil)
	token := "Bearer " + r.provider.Token(map[string]any{"groups": []string{"support", "billing"}})
	invoice := perdure.ServiceName{Service: "invoices"}.Ref("1").ID().String()
	for request, want := range map[string]struct {
		status        int
		card, ledgers bool
	}{
		"GET /v1/instances": {200, false, true}, "GET /v1/export": {200, true, false},
		"GET /v1/instances/invoices%2F1": {200, true, false}, "GET /instances/" + invoice: {200, true, false},
		"GET /v1/instances/ledgers%2F1": {200, false, true}, "GET /v1/instances/ledgers%2F1?service=invoices": {422, false, false},
		"GET /instances/ledgers%2F1?service=invoices": {200, false, true}, "GET /v1/instances/ledgers%2F1/state": {403, false, true},
		"POST /v1/services/invoices/hold": {204, false, false}, "POST /v1/services/ledgers/hold": {403, false, true},
		"PATCH /v1/services/invoices/options": {403, false, false},
	} {
		if a := r.send(request, "", "Authorization", token); a.status != want.status || strings.Contains(a.body, card) != want.card || strings.Contains(a.body, "ledgers") != want.ledgers {
			t.Errorf("%s gave %d, and should give %+v: %.2000s", request, a.status, want, a.body)
		}
	}
}

func TestTokensWorkWhileTheProviderIsAwayAndSignInWhenItIsBack(t *testing.T) {
	v := newSSORig(t, nil).visitor()
	v.provider.QueueError(&mockoidc.ServerError{Code: http.StatusBadGateway})
	if a, _ := v.visit("GET /sso"); a.status != 503 || !strings.Contains(a.body, "identity provider cannot be reached") || !strings.Contains(a.body, `name="token"`) {
		t.Errorf("the sign-in gave %+v", a)
	}
	v.expect(200, "GET /v1/workers", "")
	testenv.Eventually(t, "a sign-in", func() bool { return v.signIn("sre").status == 200 })
}
