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
	s.page("POST /signout", client.RoleRead, func(r request) error {
		if err := s.SignOut(r.w, r.Request); err != nil {
			return err
		}
		return r.redirect("signin", "")
	})
}

// signIn takes the token from the form, or from a link. The redirect takes it out of the address bar.
func signIn(r request) error {
	page := struct {
		Next    string
		Refused bool
	}{Next: r.Form.Get("next")}
	status := http.StatusOK
	if r.Form.Has("token") {
		switch err := r.site.SignIn(r.w, r.Request, r.Form.Get("token")); {
		case err == nil:
			return r.redirect(page.Next, "")
		case !errors.Is(err, client.ErrUnauthenticated):
			return err
		}
		status, page.Refused = http.StatusUnauthorized, true
	}
	return r.write(status, frame{Title: "Sign in", Page: page}, "top", "signin", "bottom")
}
