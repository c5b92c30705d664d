package api

import (
	"context"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/release"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/wire"
	"github.com/perdure-dev/perdure/store"
)

func (s *server) installation() {
	add(s, route{at: "GET /v1/installation", id: "showInstallation", role: read, summary: "Say which installation this is, and who the caller is"},
		func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[wire.Installation], error) {
			parts, visit := ops.Of(c), gate.VisitOf(ctx)
			_, repeats := parts.Store.(store.Repeats)
			return answer(wire.Installation{Namespace: parts.Namespace, Release: release.Version(), Name: visit.Name, Role: visit.Role, Repeats: repeats}, nil)
		})
	add(s, route{at: "GET /v1/doctor", id: "checkInstallation", role: read, summary: "Check the stream, the workers and the services"}, s.doctor)

	add(s, route{at: "GET /v1/tokens", id: "listTokens", role: admin, summary: "List the tokens, without their secrets"}, everything((*client.Client).Tokens))
	add(s, route{at: "POST /v1/tokens", id: "createToken", role: admin, status: http.StatusCreated, summary: "Make a token, and give its secret this once"}, createToken)
	add(s, route{at: "DELETE /v1/tokens/{name}", id: "revokeToken", role: admin, summary: "End a token and its browser sessions"},
		func(ctx context.Context, c *client.Client, in *struct {
			Name string `path:"name"`
		},
		) (*struct{}, error) {
			return nil, c.RevokeToken(ctx, in.Name)
		})
}

func (s *server) doctor(ctx context.Context, c *client.Client, _ *struct{}) (*reply[perdure.Page[client.Check]], error) {
	checks := c.Doctor(ctx)
	for i, check := range checks {
		if check.Err != nil {
			checks[i].Detail = s.gate.Problem(ctx, check.Err).Detail
		}
	}
	return whole(checks, nil)
}

type tokenBody struct {
	Name    string       `json:"name"`
	Role    client.Role  `json:"role" enum:"read,operate,admin"`
	Expires string       `json:"expires,omitempty" minLength:"1" doc:"How long it lasts, such as 90d. The default is until it is revoked."`
	Grant   client.Grant `json:"grant,omitzero" doc:"Limits it to services or sites, or denies it states."`
}

func createToken(ctx context.Context, c *client.Client, in *struct{ Body tokenBody }) (*reply[wire.NewToken], error) {
	var lifetime time.Duration
	if in.Body.Expires != "" {
		lifetime, _ = moment.Duration(in.Body.Expires)
		if lifetime <= 0 {
			return nil, perdure.Errorf(perdure.ErrInvalid, "expires is a duration such as 12h or 90d; leave it out for a token that lasts")
		}
	}
	token, secret, err := c.CreateLimitedToken(ctx, in.Body.Name, in.Body.Role, lifetime, in.Body.Grant)
	return answer(wire.NewToken{Secret: secret, Token: token}, err)
}
