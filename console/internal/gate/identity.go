package gate

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/access"
)

// Identity is who makes a request.
type Identity struct {
	Name string
	Role client.Role
	// Grant is nil for one whom the role alone limits.
	Grant *client.Grant
}

// admit gives the request with its visit, also when the role falls short.
func (g *Gate) admit(r *http.Request, needed client.Role) (*http.Request, error) {
	if needed == Open {
		return r, nil
	}
	who, err := g.identify(r, needed)
	if err != nil {
		return r, err
	}
	if who.Name == "" || perdure.CheckText("name", who.Name, perdure.MaxKey) != nil {
		return r, perdure.Errorf(client.ErrUnauthenticated, "the request has no name that the history could record")
	}
	limits, err := (*grant.Grant)(who.Grant).Canonical()
	if err != nil {
		return r, fmt.Errorf("the grant of %s: %s", who.Name, err.Error()) // it is the server's fault, and so has no kind
	}
	who.Grant = (*client.Grant)(limits)
	r = r.WithContext(context.WithValue(r.Context(), visitKey{}, Visit{who, ops.Limited(ops.Authenticated(g.Client.As(who.Name)), limits), r, needed}))
	if !who.Role.Includes(needed) {
		return r, NewProblem(http.StatusForbidden, "forbidden", fmt.Sprintf("this needs the role %s, and %s has the role %q", needed, who.Name, who.Role))
	}
	return r, nil
}

func (g *Gate) identify(r *http.Request, needed client.Role) (Identity, error) {
	if g.Authenticate != nil {
		return g.Authenticate(r)
	}
	if who, applies, err := g.byProvider(r, needed); applies {
		return who, err
	}
	return g.byToken(r)
}

func (g *Gate) byToken(r *http.Request) (Identity, error) {
	var token access.Token
	s := ops.Of(g.Client).Store
	err := perdure.Errorf(client.ErrUnauthenticated, "this needs the header Authorization: Bearer TOKEN; make a token with ctl tokens create")
	// Any other scheme is a proxy's own.
	if hasBearer(r) {
		token, err = g.lookUp(r.Context(), bearer(r))
	} else if cookie, missing := r.Cookie(g.cookieName()); missing == nil {
		token, err = access.SignedIn(r.Context(), s, cookie.Value)
	}
	return Identity{Name: token.Name, Role: client.Role(token.Role), Grant: (*client.Grant)(token.Grant)}, err
}

// lookUp lets the requests that come with one token share a read of it. Each takes only
// a read that began after it came, so a token that was revoked before then is refused.
func (g *Gate) lookUp(ctx context.Context, secret string) (access.Token, error) {
	type reading struct {
		number int64
		token  access.Token
	}
	for before := g.lookUpsBegun.Load(); ; {
		shared := g.lookUps.DoChan(secret, func() (_ any, err error) {
			r := reading{number: g.lookUpsBegun.Add(1)}
			r.token, err = access.Authenticate(context.WithoutCancel(ctx), ops.Of(g.Client).Store, secret)
			return r, err
		})
		select {
		case result := <-shared:
			// An outage is no answer about the token, and to meet it afresh would double the wait.
			if r := result.Val.(reading); r.number > before || errors.Is(result.Err, perdure.ErrUnavailable) {
				return r.token, result.Err
			}
		case <-ctx.Done():
			return access.Token{}, ctx.Err()
		}
	}
}

// cookieName has the namespace, since browsers share cookies between the ports of a host.
func (g *Gate) cookieName() string { return "perdure_" + ops.Of(g.Client).Namespace }

// SignIn gives the browser a session. The request's path must be directly under the console's top.
func (g *Gate) SignIn(w http.ResponseWriter, r *http.Request, token string) error {
	session, expires, err := access.SignIn(r.Context(), ops.Of(g.Client).Store, strings.TrimSpace(token))
	if err == nil {
		setCookie(w, r, g.cookieName(), session, max(1, int(time.Until(expires).Seconds())))
	}
	return err
}

// SignOut ends the browser's session. The request's path must be directly under the console's top.
func (g *Gate) SignOut(w http.ResponseWriter, r *http.Request) error {
	setCookie(w, r, g.cookieName(), "", -1)
	cookie, missing := r.Cookie(g.cookieName())
	switch {
	case missing == nil && access.IsPersons(cookie.Value):
		return access.SignOutPerson(r.Context(), ops.Of(g.Client).Store, cookie.Value)
	case missing == nil:
		return access.SignOut(r.Context(), ops.Of(g.Client).Store, cookie.Value)
	}
	return nil
}

// setCookie sets no path: the browser then takes the request's directory, which is the prefix.
// Lax lets a link in an alert open its page, and no GET changes anything.
func setCookie(w http.ResponseWriter, r *http.Request, name, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: name, Value: value, MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: overTLS(r),
	})
}
