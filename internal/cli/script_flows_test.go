package cli

import (
	"context"
	"errors"
	"log/slog"

	"github.com/nats-io/nats.go"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/worker"
)

type parcel struct {
	Weight int    `json:"weight"`
	City   string `json:"city,omitempty"`
}

// parcels weighs, which fails without a weight, waits for the message go while it answers address, and ships.
func parcels(version int) host.Definition {
	feed := flow.NewFeed[string]()
	return flow.Define("parcels", version, func(f *flow.Builder[parcel]) {
		f.Step("weigh", func(ctx context.Context, p *parcel) error {
			if p.Weight == 0 {
				return flow.Permanent(flow.Errorf("no_weight", "it has no weight"))
			}
			return feed.Add(ctx, "weighed")
		})
		wait := flow.Receive(f, flow.NewMessage[struct{}]("go"), func(*parcel, struct{}) {})
		flow.Answer(wait, flow.NewRequest[string, string]("address"), func(p *parcel, city string) (string, error) {
			if city == "" {
				return "", flow.Errorf("not_found", "there is no such city")
			}
			p.City = city
			return city, nil
		})
		f.Step("ship", func(ctx context.Context, _ *parcel) error { return feed.Add(ctx, "shipped") })
	})
}

type tally struct {
	N int `json:"n"`
}

func counters() host.Definition {
	definition := service.Define[tally]("counters")
	service.Operation(definition, "add", func(_ context.Context, t *tally, n int) (int, error) {
		if n < 0 {
			return 0, errors.New("it only counts up")
		}
		t.N += n
		return t.N, nil
	}, service.Creates)
	service.Operation(definition, "who", func(ctx context.Context, _ *tally, _ service.None) (string, error) {
		return perdure.Value(ctx, "team") + "/" + perdure.Value(ctx, "user"), nil
	}, service.ReadOnly)
	return definition
}

// startHost starts a whole worker, with two versions of the flow parcels and the durable service counters.
func startHost(ts *testscript.TestScript, _ bool, _ []string) {
	provider := openStore(ts)
	nc, err := nats.Connect(ts.Getenv("PERDURE_NATS_URL"), nats.Timeout(testenv.Patience))
	ts.Check(err)
	ts.Defer(nc.Close)
	w, err := worker.Start(context.Background(), worker.Config{
		Store: provider, NATS: nc, Namespace: ts.Getenv("PERDURE_NAMESPACE"), Machine: "h1", Logger: slog.New(slog.DiscardHandler),
		Definitions: []host.Definition{parcels(1), parcels(2), counters()},
	})
	ts.Check(err)
	ts.Defer(func() { _ = w.Shutdown(context.Background()) })
}
