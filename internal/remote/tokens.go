package remote

import (
	"context"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/wire"
)

// Tokens lists the tokens.
func (c *Client) Tokens(ctx context.Context) ([]client.Token, error) {
	return whole[client.Token](ctx, c, path("tokens"), nil)
}

// CreateLimitedToken makes a token, and gives its secret.
func (c *Client) CreateLimitedToken(ctx context.Context, name string, role client.Role, lifetime time.Duration, g client.Grant) (client.Token, string, error) {
	body := object{"name": name, "role": role, "grant": g}
	if lifetime != 0 {
		body["expires"] = lifetime.String()
	}
	made, err := send[wire.NewToken](ctx, c, request{
		method: http.MethodPost, path: path("tokens"), body: body, advice: "if 'ctl tokens' lists it, revoke it and make it again",
	})
	return made.Token, made.Secret, err
}

// RevokeToken ends a token.
func (c *Client) RevokeToken(ctx context.Context, name string) error {
	return c.do(ctx, request{method: http.MethodDelete, path: path("tokens", name), advice: "look at 'ctl tokens'"})
}
