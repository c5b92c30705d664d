// Package access stores the tokens of the HTTP API, and the browser sessions that are begun with them.
// The store holds only hashes of their secrets, and every expiry is judged by its clock.
package access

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
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/store"
)

// ErrUnauthenticated refuses a secret that is no live token's or session's. It does not say why.
var ErrUnauthenticated = &perdure.Error{Code: "unauthenticated", Message: "the token is wrong, expired or revoked"}

const (
	collection  = "tokens"
	tokenPrefix = "pdt_"
	// A secret is a prefix, the name of its token's document, and 130 random bits.
	idLength = 16
)

var secretShape = regexp.MustCompile(`^[0-9a-f]{16}[A-Z2-7]{26,64}$`)

// Token is what may be shown of a token.
type Token struct {
	Name      string    `json:"name"`
	Role      string    `json:"role"`
	CreatedAt time.Time `json:"created_at"`
	CreatedBy string    `json:"created_by"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Grant is canonical.
	Grant *grant.Grant `json:"grant,omitempty"`
}

// document is a token as it is stored. Its sessions end with it.
type document struct {
	Token
	Hash     string    `json:"hash"`
	Sessions []session `json:"sessions,omitempty"`
}

// hashOf needs no salt and no slowness, since secrets are random.
func hashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// digest gives what is stored of a secret of t, or of one of its sessions. The first release knows no grants, and would
// take a limited token for an unlimited one. So its digests have a mark, with which they match nothing there.
func (t Token) digest(secret string) string {
	if t.Grant != nil {
		return "limited:" + hashOf(secret)
	}
	return hashOf(secret)
}

func (t Token) matches(digest, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(digest), []byte(t.digest(secret))) == 1
}

func idOf(name string) string { return hashOf(name)[:idLength] }

func decode(data []byte) (d document, err error) {
	if err := json.Unmarshal(data, &d); err != nil {
		return d, fmt.Errorf("a stored token is corrupt: %w", err)
	}
	return d, nil
}

// Create stores t with its times filled in, and gives its secret. A lifetime of zero has no end.
func Create(ctx context.Context, s store.Provider, t Token, lifetime time.Duration) (_ Token, secret string, err error) {
	secret = tokenPrefix + idOf(t.Name) + rand.Text()
	err = s.UpdateDocument(ctx, collection, idOf(t.Name), func(old []byte, now time.Time) ([]byte, error) {
		if old != nil {
			return nil, perdure.Errorf(perdure.ErrExists, "there is a token named %s already; revoke it, or choose another name", t.Name)
		}
		t.CreatedAt = now
		if lifetime > 0 {
			t.ExpiresAt = now.Add(lifetime)
		}
		return json.Marshal(document{Token: t, Hash: t.digest(secret)})
	})
	if err != nil {
		return Token{}, "", err
	}
	return t, secret, nil
}

// List gives the tokens by name, the expired ones too.
func List(ctx context.Context, s store.Provider) ([]Token, error) {
	documents, err := s.Documents(ctx, collection)
	if err != nil {
		return nil, err
	}
	tokens := make([]Token, 0, len(documents))
	for _, data := range documents {
		d, err := decode(data)
		if err != nil {
			return nil, err
		}
		tokens = append(tokens, d.Token)
	}
	slices.SortFunc(tokens, func(a, b Token) int { return cmp.Compare(a.Name, b.Name) })
	return tokens, nil
}

// Revoke ends a token and its sessions.
func Revoke(ctx context.Context, s store.Provider, name string) error {
	return s.UpdateDocument(ctx, collection, idOf(name), func(old []byte, _ time.Time) ([]byte, error) {
		if old == nil {
			return nil, perdure.Errorf(perdure.ErrNotFound, "there is no token named %.80q; list the tokens to see which there are", name)
		}
		return nil, nil
	})
}

// Authenticate gives the live token that has this secret, or [ErrUnauthenticated].
func Authenticate(ctx context.Context, s store.Provider, secret string) (Token, error) {
	d, err := behind(ctx, s, tokenPrefix, secret)
	if err != nil {
		return Token{}, err
	}
	if !d.matches(d.Hash, secret) {
		return Token{}, ErrUnauthenticated
	}
	return unexpired(ctx, s, d.Token, d.ExpiresAt)
}

// behind reads the token that a secret names, and proves nothing.
func behind(ctx context.Context, s store.Provider, prefix, secret string) (document, error) {
	data, err := named(ctx, s, collection, prefix, secret)
	if err != nil {
		return document{}, err
	}
	return decode(data)
}

// named reads the document that a secret names.
func named(ctx context.Context, s store.Provider, from, prefix, secret string) ([]byte, error) {
	rest, ok := strings.CutPrefix(secret, prefix)
	if !ok || !secretShape.MatchString(rest) {
		return nil, ErrUnauthenticated
	}
	id := rest[:idLength]
	documents, err := s.Documents(ctx, from, id)
	if err == nil && documents[id] == nil {
		err = ErrUnauthenticated
	}
	return documents[id], err
}

func unexpired[T any](ctx context.Context, s store.Provider, holder T, end time.Time) (none T, _ error) {
	if end.IsZero() {
		return holder, nil
	}
	now, err := s.Now(ctx)
	if err == nil && !now.Before(end) {
		err = ErrUnauthenticated
	}
	if err != nil {
		return none, err
	}
	return holder, nil
}
