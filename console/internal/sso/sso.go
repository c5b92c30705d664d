// Package sso asks an OpenID Connect provider who somebody is.
package sso

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/access"
)

// ErrUnreachable means that the provider could not be asked. Its text is for the log.
var ErrUnreachable = errors.New("the identity provider cannot be reached")

const (
	timeout = 10 * time.Second
	// rediscover is how long a failure to reach the provider stands, so that strangers cannot have it asked at any rate.
	rediscover = time.Second
)

// Config is a console.OIDC, without what the gate deals with.
type Config struct {
	Issuer, ClientID, ClientSecret, Audience string
	Scopes                                   []string
	NameClaim, GroupsClaim                   string
	HTTP                                     *http.Client
	// Groups has those that matter. A person's others are forgotten.
	Groups []string
}

// Provider is safe for concurrent use. It is first asked when somebody needs it, so a worker starts without it.
type Provider struct {
	cfg Config

	mu      sync.Mutex
	found   *discovery
	failure error
	failed  time.Time
}

type discovery struct {
	oauth oauth2.Config
	// browsers checks the ID tokens of sign-ins, and programs the bearer tokens of the API.
	browsers, programs *oidc.IDTokenVerifier
}

// New does no I/O.
func New(cfg Config) *Provider {
	client := *cmp.Or(cfg.HTTP, &http.Client{})
	client.Timeout = cmp.Or(client.Timeout, timeout)
	cfg.HTTP = &client
	return &Provider{cfg: cfg}
}

func (p *Provider) discover(ctx context.Context) (*discovery, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.found != nil || time.Since(p.failed) < rediscover {
		return p.found, p.failure
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(context.WithoutCancel(ctx), p.cfg.HTTP), p.cfg.Issuer)
	if err != nil {
		p.failure, p.failed = fmt.Errorf("%w: %w", ErrUnreachable, err), time.Now()
		return nil, p.failure
	}
	p.failure, p.found = nil, &discovery{
		oauth:    oauth2.Config{ClientID: p.cfg.ClientID, ClientSecret: p.cfg.ClientSecret, Endpoint: provider.Endpoint(), Scopes: p.scopes(provider)},
		browsers: provider.Verifier(&oidc.Config{ClientID: p.cfg.ClientID}),
		programs: provider.Verifier(&oidc.Config{ClientID: cmp.Or(p.cfg.Audience, p.cfg.ClientID)}),
	}
	return p.found, nil
}

// scopes asks for groups only where the provider offers that scope, since some refuse one that they do not know.
func (p *Provider) scopes(provider *oidc.Provider) []string {
	scopes := p.cfg.Scopes
	if len(scopes) == 0 {
		var offered struct {
			Scopes []string `json:"scopes_supported"`
		}
		_ = provider.Claims(&offered) // it need not say
		scopes = []string{"profile", "email"}
		if slices.Contains(offered.Scopes, "groups") {
			scopes = append(scopes, "groups")
		}
	}
	return append([]string{oidc.ScopeOpenID}, slices.DeleteFunc(slices.Clone(scopes), func(s string) bool { return s == oidc.ScopeOpenID })...)
}

// Attempt is one sign-in. The browser keeps it while it is away at the provider, so any worker can finish it.
type Attempt struct{ State, Nonce, Verifier string }

// NewAttempt draws the secrets of a sign-in.
func NewAttempt() Attempt { return Attempt{rand.Text(), rand.Text(), oauth2.GenerateVerifier()} }

// Begin gives the address to send the browser to. The provider sends it back to callback.
func (p *Provider) Begin(ctx context.Context, a Attempt, callback string) (string, error) {
	d, err := p.discover(ctx)
	if err != nil {
		return "", err
	}
	oauth := d.oauth
	oauth.RedirectURL = callback
	return oauth.AuthCodeURL(a.State, oidc.Nonce(a.Nonce), oauth2.S256ChallengeOption(a.Verifier)), nil
}

// Finish trades the code that the browser came back with. A refusal is [access.ErrUnauthenticated].
func (p *Provider) Finish(ctx context.Context, a Attempt, callback, code string) (access.Person, error) {
	d, err := p.discover(ctx)
	if err != nil {
		return access.Person{}, err
	}
	oauth := d.oauth
	oauth.RedirectURL = callback
	tokens, err := oauth.Exchange(oidc.ClientContext(ctx, p.cfg.HTTP), code, oauth2.VerifierOption(a.Verifier))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok { // its body may quote the client's secret
		return access.Person{}, perdure.Errorf(access.ErrUnauthenticated, "the identity provider refused the sign-in: %d %.80s", refusal.Response.StatusCode, refusal.ErrorCode)
	}
	if err != nil {
		return access.Person{}, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	raw, _ := tokens.Extra("id_token").(string)
	token, err := verify(ctx, d.browsers, raw)
	if err != nil {
		return access.Person{}, err
	}
	if token.Nonce != a.Nonce {
		return access.Person{}, perdure.Errorf(access.ErrUnauthenticated, "the identity provider answered another sign-in")
	}
	return p.personOf(token)
}

// IsToken reports whether a bearer token has the shape of the provider's, which none of Perdure's has.
func IsToken(bearer string) bool { return strings.Count(bearer, ".") == 2 }

// Verify gives the person of a bearer token that the provider has signed. A refusal is [access.ErrUnauthenticated].
func (p *Provider) Verify(ctx context.Context, bearer string) (access.Person, error) {
	d, err := p.discover(ctx)
	if err != nil {
		return access.Person{}, err
	}
	token, err := verify(ctx, d.programs, bearer)
	if err != nil {
		return access.Person{}, err
	}
	return p.personOf(token)
}

func verify(ctx context.Context, v *oidc.IDTokenVerifier, raw string) (*oidc.IDToken, error) {
	token, err := v.Verify(ctx, raw)
	switch {
	case err == nil:
		return token, nil
	case strings.Contains(err.Error(), "failed to verify signature: fetching keys"): // the library gives it no type
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return nil, perdure.Errorf(access.ErrUnauthenticated, "the identity provider's token is refused: %.300s", strings.TrimPrefix(err.Error(), "oidc: "))
}
