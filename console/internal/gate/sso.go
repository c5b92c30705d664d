package gate

import (
	"cmp"
	"crypto/subtle"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/sso"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/access"
)

// SingleSignOn is a console.OIDC.
type SingleSignOn struct {
	Provider *sso.Provider
	URL      string
	Session  time.Duration
	Groups   map[string]Group
}

const (
	// attemptTerm is how long a person may take at the provider.
	attemptTerm = 15 * time.Minute
	// maxNext keeps the cookie of an attempt within what browsers store.
	maxNext = 1000
)

// byProvider identifies a request that has the provider's token, or a session that was begun there. It reports whether it has either.
func (g *Gate) byProvider(r *http.Request, needed client.Role) (_ Identity, applies bool, err error) {
	var person access.Person
	switch cookie, missing := r.Cookie(g.cookieName()); {
	case g.SSO == nil:
		return Identity{}, false, nil
	case hasBearer(r) && sso.IsToken(bearer(r)):
		person, err = g.SSO.Provider.Verify(r.Context(), bearer(r))
	case !hasBearer(r) && missing == nil && access.IsPersons(cookie.Value):
		person, err = access.SignedInPerson(r.Context(), ops.Of(g.Client).Store, cookie.Value)
	default:
		return Identity{}, false, nil
	}
	if err != nil {
		return Identity{}, true, err
	}
	who, err := g.identityOf(r, person, needed)
	return who, true, err
}

// callback gives the address of the request, which is for the page "sso", as the browser knows it.
func (s *SingleSignOn) callback(r *http.Request) string {
	if s.URL != "" {
		return strings.TrimSuffix(s.URL, "/") + "/sso"
	}
	scheme := "http://"
	if overTLS(r) {
		scheme = "https://"
	}
	path, _, _ := strings.Cut(r.RequestURI, "?") // it still has the prefix
	return scheme + r.Host + path
}

func (g *Gate) attemptCookie() string { return g.cookieName() + ".sso" }

// BeginSSO sends the browser to the provider. It is to come back to the request's own path, and then go on to next.
func (g *Gate) BeginSSO(w http.ResponseWriter, r *http.Request, next string) error {
	a := sso.NewAttempt()
	address, err := g.SSO.Provider.Begin(r.Context(), a, g.SSO.callback(r))
	if err != nil {
		return err
	}
	if len(next) > maxNext {
		next = ""
	}
	kept := url.Values{"state": {a.State}, "nonce": {a.Nonce}, "verifier": {a.Verifier}, "next": {next}}
	setCookie(w, r, g.attemptCookie(), kept.Encode(), int(attemptTerm.Seconds()))
	http.Redirect(w, r, address, http.StatusSeeOther)
	return nil
}

// FinishSSO gives a session to a browser that has come back from the provider, and says where it was going.
func (g *Gate) FinishSSO(w http.ResponseWriter, r *http.Request) (next string, _ error) {
	cookie, _ := r.Cookie(g.attemptCookie())
	kept, _ := url.ParseQuery(cmp.Or(cookie, &http.Cookie{}).Value)
	a, answer := sso.Attempt{State: kept.Get("state"), Nonce: kept.Get("nonce"), Verifier: kept.Get("verifier")}, r.URL.Query()
	if a.State == "" || subtle.ConstantTimeCompare([]byte(a.State), []byte(answer.Get("state"))) != 1 {
		return "", perdure.Errorf(client.ErrUnauthenticated, "that sign-in took too long, or was not begun in this browser; begin again")
	}
	next = kept.Get("next")
	setCookie(w, r, g.attemptCookie(), "", -1)
	if answer.Has("error") {
		return next, perdure.Errorf(client.ErrUnauthenticated, "the identity provider refused the sign-in: %.80s %.300s", answer.Get("error"), answer.Get("error_description"))
	}
	person, err := g.SSO.Provider.Finish(r.Context(), a, g.SSO.callback(r), answer.Get("code"))
	if err != nil {
		return next, err
	}
	if err := perdure.CheckText("name", person.Name, perdure.MaxKey); err != nil {
		return next, perdure.Errorf(client.ErrUnauthenticated, "the history could not record your name: %w", err)
	}
	session, err := access.SignInPerson(r.Context(), ops.Of(g.Client).Store, person, g.SSO.Session)
	switch {
	case err != nil:
		return next, err
	case session == "":
		return next, errNoGroup(person)
	}
	setCookie(w, r, g.cookieName(), session, max(1, int(g.SSO.Session.Seconds())))
	return next, nil
}
