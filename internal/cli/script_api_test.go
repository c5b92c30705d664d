package cli

import (
	"context"
	"encoding/pem"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store/memory"
)

// apiKey is that of the client behind a script's API.
type apiKey struct{}

// serveAPI gives a script an installation on the memory store, behind HTTPS with a private CA and a prefix.
func serveAPI(env *testscript.Env) error {
	provider := memory.New()
	env.Defer(provider.Close)
	nc, err := nats.Connect(env.Getenv("PERDURE_NATS_URL"), nats.Timeout(testenv.Patience))
	if err != nil {
		return err
	}
	env.Defer(nc.Close)
	c, err := client.New(client.Parts{Store: provider, NATS: nc, Namespace: env.Getenv("PERDURE_NAMESPACE"), Actor: "ann"})
	if err != nil {
		return err
	}
	env.Defer(c.Close)
	_, token, err := c.CreateToken(context.Background(), "ann", client.RoleAdmin, 0)
	if err != nil {
		return err
	}
	server := httptest.NewUnstartedServer(http.StripPrefix("/ops", console.New(console.Config{Client: c})))
	server.EnableHTTP2, server.Config.ErrorLog = true, slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.StartTLS()
	env.Defer(server.Close)
	ca := filepath.Join(env.WorkDir, "ca.pem")
	env.Values[apiKey{}] = c
	env.Setenv("PERDURE_URL", server.URL+"/ops")
	env.Setenv("PERDURE_TOKEN", token)
	env.Setenv("PERDURE_CA", ca)
	return os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600)
}

// withTokenForActor is how somebody else acts over HTTP.
func withTokenForActor(ts *testscript.TestScript, api *client.Client, args []string) []string {
	i := slices.Index(args, "--actor")
	if i < 0 || args[i+1] == "ann" {
		return args
	}
	variable := "TOKEN_OF_" + args[i+1]
	if ts.Getenv(variable) == "" {
		_, token, err := api.CreateToken(context.Background(), args[i+1], client.RoleAdmin, 0)
		ts.Check(err)
		ts.Setenv(variable, token)
	}
	return append([]string{"--token", ts.Getenv(variable)}, args...)
}
