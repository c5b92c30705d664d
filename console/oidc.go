package console

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/console/internal/sso"
)

// OIDC lets people sign in through an OpenID Connect provider, and programs use its tokens in the API.
// Perdure's own tokens work beside it. Issuer, ClientID and Groups are needed.
type OIDC struct {
	Issuer   string
	ClientID string
	// ClientSecret is empty for a public client.
	ClientSecret string
	// URL is the console's top, as browsers reach it. The provider must allow the redirect to "sso" under it.
	// By default it is taken from each request.
	URL string
	// Audience is what a bearer token must be meant for. The default is ClientID.
	Audience string
	// Scopes are asked for besides openid. The default is profile, email and, if the provider offers it, groups.
	Scopes []string
	// NameClaim has the name that the history records. The default is email, then preferred_username, then sub.
	NameClaim string
	// GroupsClaim is "groups" by default. It may be a path, such as realm_access.roles.
	GroupsClaim string
	// Session is how long a sign-in lasts. The default is 12 hours.
	Session time.Duration
	// Groups says what the members of each may do. Somebody who is in none of them is refused.
	Groups map[string]Group
	// HTTPClient reaches the provider. It may be nil.
	HTTPClient *http.Client
}

// Group is what the members of a group of the identity provider may do.
type Group struct {
	Role  client.Role
	Grant client.Grant
}

func (o *OIDC) forGate() *gate.SingleSignOn {
	s := &gate.SingleSignOn{
		Provider: sso.New(sso.Config{
			Issuer: o.Issuer, ClientID: o.ClientID, ClientSecret: o.ClientSecret, Audience: o.Audience, Scopes: slices.Clone(o.Scopes),
			NameClaim: o.NameClaim, GroupsClaim: o.GroupsClaim, HTTP: o.HTTPClient, Groups: slices.Collect(maps.Keys(o.Groups)),
		}),
		URL: o.URL, Session: cmp.Or(o.Session, 12*time.Hour), Groups: map[string]gate.Group{},
	}
	for name, group := range o.Groups {
		s.Groups[name] = gate.Group(group)
	}
	return s
}
