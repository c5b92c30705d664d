package pages

import (
	"errors"
	"net/http"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
)

func (s *site) mountSignIn() {
	s.page("GET /signin", gate.Open, signIn)
	s.page("POST /signin", gate.Open, signIn)
	if s.SSO != nil {
		s.page("GET /sso", gate.Open, singleSignOn)
	}
	s.page("POST /signout", client.RoleRead, func(r request) error {
		if err := s.SignOut(r.w, r.Request); err != nil {
			return err
		}
		return r.redirect("signin", "")
	})
}

// signInFor gives the sign-in page that leads back to where a request came from.
func (s *site) signInFor(r *http.Request) string {
	switch {
	case r.URL.Path == "/signout":
		return "signin"
	case r.Method != http.MethodGet:
		return link("signin", "next", s.ReturnTo(r), "unsent", 1)
	}
	return link("signin", "next", s.ReturnTo(r))
}

// signIn takes the token from the form, or from a link. The redirect takes it out of the address bar.
func signIn(r request) error {
	page := signInPage{Next: r.Form.Get("next"), Unsent: r.Form.Has("unsent")}
	status := http.StatusOK
	if r.Form.Has("token") {
		switch err := r.site.SignIn(r.w, r.Request, r.Form.Get("token")); {
		case err == nil:
			return r.redirect(page.Next, "")
		case !errors.Is(err, client.ErrUnauthenticated):
			return err
		}
		status, page.Refusal = http.StatusUnauthorized, "That token is wrong, expired or revoked."
	}
	return page.show(r, status)
}

type signInPage struct {
	Next, Refusal string
	// Unsent says that a form was sent after the session had ended.
	Unsent bool
	SSO    bool
}

func (p signInPage) show(r request, status int) error {
	p.SSO = r.site.SSO != nil
	return r.write(status, frame{Title: "Sign in", Page: p}, "top", "signin", "bottom")
}

// singleSignOn sends the browser to the identity provider, and takes it when it comes back.
func singleSignOn(r request) (err error) {
	next := r.Form.Get("next")
	if r.Form.Has("state") || r.Form.Has("error") {
		next, err = r.site.FinishSSO(r.w, r.Request)
		if err == nil {
			return r.redirect(next, "")
		}
	} else {
		err = r.site.BeginSSO(r.w, r.Request, next)
	}
	if err == nil {
		return nil
	}
	problem := r.site.Problem(r.Context(), err)
	return signInPage{Next: next, Refusal: "You are not signed in: " + problem.Detail + "."}.show(r, problem.Status)
}
