// Package testoidc runs an OpenID Connect provider on loopback.
package testoidc

import (
	"maps"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"
)

// Subject is that of a [Provider.Token], unless its claims have another.
const Subject = "subject-1"

// Provider signs in, with no questions, the next user that was queued.
type Provider struct {
	*mockoidc.MockOIDC
	t testing.TB
}

// Start runs a provider until the test ends.
func Start(t testing.TB) *Provider {
	t.Helper()
	m, err := mockoidc.Run()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = m.Server.Close() })
	return &Provider{m, t}
}

// Token signs claims. Unless they say otherwise it is for the provider's client, and lasts an hour.
func (p *Provider) Token(claims map[string]any) string {
	p.t.Helper()
	all := jwt.MapClaims{"iss": p.Issuer(), "aud": p.ClientID, "sub": Subject, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	token, err := p.Keypair.SignJWT(all)
	if err != nil {
		p.t.Fatal(err)
	}
	return token
}
