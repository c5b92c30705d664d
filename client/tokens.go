package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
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
var ErrUnauthenticated = &perdure.Error{Code: "unauthenticated", Message: "the token is wrong, expired or revoked"}

// Token describes a token of the HTTP API. The store holds only a hash of its secret.
type Token struct {
	// Name is who the history names for what is done with the token.
	Name      string    `json:"name"`
	Role      Role      `json:"role"`
	CreatedAt time.Time `json:"created_at"`
	CreatedBy string    `json:"created_by"`
	// ExpiresAt is zero for a token that lasts until it is revoked.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

const (
	tokenCollection = "tokens"
	tokenPrefix     = "pdt_"
	// A secret is a prefix, the name of its document, and 130 random bits.
	tokenIDLength = 16
)

var (
	tokenName   = regexp.MustCompile(`^\w[\w.@+-]{0,62}$`)
	secretShape = regexp.MustCompile(`^[0-9a-f]{16}[A-Z2-7]{26,64}$`)
)

// storedToken is a token's document. Its sessions end with it.
type storedToken struct {
	Token
	Hash     string    `json:"hash"`
	Sessions []session `json:"sessions,omitempty"`
}

// hashOf needs no salt and no slowness, since secrets are random.
func hashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

func matches(hash, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(hash), []byte(hashOf(secret))) == 1
}

func tokenID(name string) string { return hashOf(name)[:tokenIDLength] }

func decodeToken(document []byte) (t storedToken, err error) {
	if err := json.Unmarshal(document, &t); err != nil {
		return t, fmt.Errorf("a stored token is corrupt: %w", err)
	}
	return t, nil
}

// CreateToken makes a token and gives its secret, which can never be read again. A lifetime
// of zero has no end. If the name is taken the error is [perdure.ErrExists].
func (c *Client) CreateToken(ctx context.Context, name string, role Role, lifetime time.Duration) (t Token, secret string, err error) {
	switch {
	case !tokenName.MatchString(name):
		return t, "", perdure.Errorf(perdure.ErrInvalid, "%.80q cannot name a token; use up to %d ASCII letters, digits and _.@+-", name, perdure.MaxName)
	case !slices.Contains(roles, role):
		return t, "", perdure.Errorf(perdure.ErrInvalid, "%.80q is not a role; use read, operate or admin", role)
	case lifetime < 0:
		return t, "", perdure.Errorf(perdure.ErrInvalid, "a token's lifetime cannot be negative")
	}
	secret = tokenPrefix + tokenID(name) + rand.Text()
	err = c.store().UpdateDocument(ctx, tokenCollection, tokenID(name), func(old []byte, now time.Time) ([]byte, error) {
		if old != nil {
			return nil, perdure.Errorf(perdure.ErrExists, "there is a token named %s already; revoke it, or choose another name", name)
		}
		t = Token{Name: name, Role: role, CreatedAt: now, CreatedBy: c.parts().Actor}
		if lifetime > 0 {
			t.ExpiresAt = now.Add(lifetime)
		}
		return json.Marshal(storedToken{Token: t, Hash: hashOf(secret)})
	})
	if err != nil {
		return Token{}, "", err
	}
	return t, secret, nil
}

// Tokens lists the tokens by name, the expired ones too.
func (c *Client) Tokens(ctx context.Context) ([]Token, error) {
	documents, err := c.store().Documents(ctx, tokenCollection)
	if err != nil {
		return nil, err
	}
	tokens := make([]Token, 0, len(documents))
	for _, document := range documents {
		t, err := decodeToken(document)
		if err != nil {
			return nil, err
		}
		tokens = append(tokens, t.Token)
	}
	slices.SortFunc(tokens, func(a, b Token) int { return cmp.Compare(a.Name, b.Name) })
	return tokens, nil
}

// RevokeToken ends a token and its sessions, on every worker, from the next request on.
// If there is none of that name the error is [perdure.ErrNotFound].
func (c *Client) RevokeToken(ctx context.Context, name string) error {
	return c.store().UpdateDocument(ctx, tokenCollection, tokenID(name), func(old []byte, _ time.Time) ([]byte, error) {
		if old == nil {
			return nil, perdure.Errorf(perdure.ErrNotFound, "there is no token named %.80q; list the tokens to see which there are", name)
		}
		return nil, nil
	})
}

// Authenticate gives the token that has this secret, or [ErrUnauthenticated].
func (c *Client) Authenticate(ctx context.Context, secret string) (Token, error) {
	t, err := c.tokenBehind(ctx, tokenPrefix, secret)
	if err != nil {
		return Token{}, err
	}
	if !matches(t.Hash, secret) {
		return Token{}, ErrUnauthenticated
	}
	return c.unexpired(ctx, t.Token, t.ExpiresAt)
}

// tokenBehind reads the document that a secret names, and proves nothing.
func (c *Client) tokenBehind(ctx context.Context, prefix, secret string) (storedToken, error) {
	rest, ok := strings.CutPrefix(secret, prefix)
	if !ok || !secretShape.MatchString(rest) {
		return storedToken{}, ErrUnauthenticated
	}
	id := rest[:tokenIDLength]
	documents, err := c.store().Documents(ctx, tokenCollection, id)
	if err != nil {
		return storedToken{}, err
	}
	if documents[id] == nil {
		return storedToken{}, ErrUnauthenticated
	}
	return decodeToken(documents[id])
}

func (c *Client) unexpired(ctx context.Context, t Token, end time.Time) (Token, error) {
	if end.IsZero() {
		return t, nil
	}
	now, err := c.store().Now(ctx)
	if err == nil && !now.Before(end) {
		err = ErrUnauthenticated
	}
	if err != nil {
		return Token{}, err
	}
	return t, nil
}
