package client

import (
	"context"
	"regexp"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/records/access"
)

// Role is what the holder of a token may do over HTTP. Each includes those before it.
type Role string

// The roles.
const (
	RoleRead    Role = "read"    // see everything, and change nothing
	RoleOperate Role = "operate" // act on instances, commands, holds and schedules
	RoleAdmin   Role = "admin"   // change the settings of services
)

var roles = []Role{RoleRead, RoleOperate, RoleAdmin}

// Includes reports whether r may do all that other may. Text that is no role includes nothing.
func (r Role) Includes(other Role) bool {
	needed := slices.Index(roles, other)
	return needed >= 0 && slices.Index(roles, r) >= needed
}

// ErrUnauthenticated refuses a secret that is no live token's. It does not say why.
var ErrUnauthenticated = access.ErrUnauthenticated

// Token describes a token of the HTTP API. The store holds only a hash of its secret.
type Token struct {
	// Name is who the history names for what is done with the token.
	Name      string    `json:"name"`
	Role      Role      `json:"role"`
	CreatedAt time.Time `json:"created_at"`
	CreatedBy string    `json:"created_by"`
	// ExpiresAt is zero for a token that lasts until it is revoked.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Grant is nil for a token that its role alone limits.
	Grant *Grant `json:"grant,omitempty"`
}

// maxGranted is the most services and sites that a token names.
const maxGranted = 100

var tokenName = regexp.MustCompile(`^\w[\w.@+-]{0,62}$`)

func tokenOf(t access.Token) Token {
	return Token{Name: t.Name, Role: Role(t.Role), CreatedAt: t.CreatedAt, CreatedBy: t.CreatedBy, ExpiresAt: t.ExpiresAt, Grant: (*Grant)(t.Grant)}
}

// CreateToken makes a token and gives its secret, which can never be read again. A lifetime
// of zero has no end. If the name is taken the error is [perdure.ErrExists].
func (c *Client) CreateToken(ctx context.Context, name string, role Role, lifetime time.Duration) (t Token, secret string, err error) {
	return c.CreateLimitedToken(ctx, name, role, lifetime, Grant{})
}

// CreateLimitedToken is [Client.CreateToken] for a token that keeps to a grant. The zero grant limits nothing.
// A worker of a release that knows no grants refuses such a token.
func (c *Client) CreateLimitedToken(ctx context.Context, name string, role Role, lifetime time.Duration, g Grant) (t Token, secret string, err error) {
	limits, err := (*grant.Grant)(&g).Canonical()
	switch {
	case err != nil:
		return t, "", err
	case len(g.Services)+len(g.Sites) > maxGranted:
		return t, "", perdure.Errorf(perdure.ErrInvalid, "a token can be limited to at most %d services and sites; put the services into a site", maxGranted)
	case !tokenName.MatchString(name):
		return t, "", perdure.Errorf(perdure.ErrInvalid, "%.80q cannot name a token; use up to %d ASCII letters, digits and _.@+-", name, perdure.MaxName)
	case !slices.Contains(roles, role):
		return t, "", perdure.Errorf(perdure.ErrInvalid, "%.80q is not a role; use read, operate or admin", role)
	case lifetime < 0:
		return t, "", perdure.Errorf(perdure.ErrInvalid, "a token's lifetime cannot be negative")
	}
	detail := name + ", with the role " + string(role)
	if limits != nil {
		detail += ", limited to " + limits.String()
	}
	made, secret, err := access.Create(c.audited(ctx, "create-token", detail), c.store(), access.Token{Name: name, Role: string(role), CreatedBy: c.parts().Actor, Grant: limits}, lifetime)
	return tokenOf(made), secret, err
}

// Tokens lists the tokens by name, the expired ones too.
func (c *Client) Tokens(ctx context.Context) ([]Token, error) {
	stored, err := access.List(ctx, c.store())
	tokens := make([]Token, len(stored))
	for i, t := range stored {
		tokens[i] = tokenOf(t)
	}
	return tokens, err
}

// RevokeToken ends a token and its browser sessions, on every worker, from the next request on.
// If there is none of that name the error is [perdure.ErrNotFound].
func (c *Client) RevokeToken(ctx context.Context, name string) error {
	return access.Revoke(c.audited(ctx, "revoke-token", name), c.store(), name)
}

// Authenticate gives the token that has this secret, or [ErrUnauthenticated].
// With it a console's own authentication can accept tokens too. It refuses one that has a [Grant].
func (c *Client) Authenticate(ctx context.Context, secret string) (Token, error) {
	t, err := c.AuthenticateLimited(ctx, secret)
	if t.Grant != nil {
		return Token{}, perdure.Errorf(ErrUnauthenticated, "the token is limited, and this program accepts only unlimited ones")
	}
	return t, err
}

// AuthenticateLimited is [Client.Authenticate] for a caller that honours [Token.Grant], as by passing it on to the console.
func (c *Client) AuthenticateLimited(ctx context.Context, secret string) (Token, error) {
	t, err := access.Authenticate(ctx, c.store(), secret)
	return tokenOf(t), err
}
