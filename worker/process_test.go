package worker

import (
	"context"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/internal/settings/config"
)

func TestSecondWorkerMovesOnlyFromAnAddressThatWasNotSet(t *testing.T) {
	t.Parallel()
	log := slog.New(slog.DiscardHandler)
	first, err := listen("127.0.0.1:0", "", nil, log)
	if err != nil {
		t.Fatal(err)
	}
	defer first.close()
	taken := strings.TrimPrefix(first.url, "http://")
	if _, err := listen(taken, "", nil, log); err == nil {
		t.Error("it moved from an address that was set")
	}
	second, err := listen("", taken, nil, log)
	if err != nil {
		t.Fatal(err)
	}
	defer second.close()
	for _, path := range []string{"/readyz", "/v1/instances/orders%2F1"} {
		reply, err := http.Get(second.url + path)
		if err != nil {
			t.Fatal(err)
		}
		_ = reply.Body.Close()
		if reply.StatusCode != http.StatusServiceUnavailable {
			t.Errorf("while starting, %s gives %s", path, reply.Status)
		}
	}
}

func TestFileWinsOverAProgramsOwnServices(t *testing.T) {
	t.Parallel()
	name := perdure.ServiceName{Service: "billing"}
	program := Program{Services: []Service{{
		Name: name, Concurrency: 1, Options: map[perdure.Option]string{"retention": "1h", "events": "true"},
		Endpoint: consumer.Func(func(context.Context, consumer.Request) error { return nil }),
	}}}
	cfg, err := program.configFrom(&config.Settings{Services: []config.Service{
		{Name: name.Canonical(), Concurrency: 2, Options: map[perdure.Option]string{"retention": "2h"}},
	}}, nil)
	if err != nil || len(cfg.Services) != 1 {
		t.Fatalf("got %+v, %v", cfg.Services, err)
	}
	got := cfg.Services[0]
	if got.Endpoint == nil || got.Concurrency != 2 || !maps.Equal(got.Options, map[perdure.Option]string{"retention": "2h", "events": "true"}) {
		t.Errorf("got %+v", got)
	}
}

func TestFlagsForCtlHoldNoPassword(t *testing.T) {
	t.Parallel()
	got := ctlFlags(config.Flags{Database: "postgres://app:hunter2@127.0.0.1/app", NATS: "nats://hunter2@127.0.0.1", Namespace: "a", Listen: ":0"})
	if !slices.Equal(got, []string{"--database", "DATABASE_URL", "--nats", "NATS_URL", "--namespace", "a"}) {
		t.Errorf("got %q", got)
	}
}
