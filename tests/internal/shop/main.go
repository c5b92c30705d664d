// Shop is a worker whose orders leave rows for a test to audit. The bank is tables outside the
// flow's transactions, made idempotent by key. The ledger has no key, so a repeat would show.
package main

import (
	"context"
	"log"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/worker"
)

type order struct {
	Number int
	// Fault is the step that is to fail for good, if any.
	Fault           string
	Packed, Labeled bool
}

type shop struct{ db *pgxpool.Pool }

func (s shop) charge(ctx context.Context, o *order) error {
	if o.Fault == "charge" {
		return flow.Permanent(flow.Errorf("declined", "the card was declined"))
	}
	if o.Number%7 == 0 && flow.Info(ctx).Attempt == 1 {
		return flow.Errorf("busy", "the bank is busy")
	}
	_, err := s.db.Exec(ctx, "insert into charges values ($1, $2) on conflict do nothing", flow.IdempotencyKey(ctx), o.Number)
	time.Sleep(50 * time.Millisecond) // the money is taken, and the flow does not know yet
	return err
}

func (s shop) refund(ctx context.Context, _ *order) error {
	_, err := s.db.Exec(ctx, "insert into refunds values ($1, $2) on conflict do nothing", flow.IdempotencyKey(ctx), flow.Info(ctx).UndoneKey)
	return err
}

func enter(ctx context.Context, o *order) error {
	tx, err := flow.Tx(ctx)
	if err == nil {
		_, err = tx.Exec(ctx, "insert into "+os.Getenv("SHOP_SCHEMA")+".ledger values ($1)", o.Number)
	}
	return err
}

func dispatch(_ context.Context, o *order) error {
	if o.Fault == "dispatch" || !o.Packed || !o.Labeled {
		return flow.Permanent(flow.Errorf("undeliverable", "it cannot be shipped"))
	}
	return nil
}

func (s shop) orders(f *flow.Builder[order]) {
	patiently := flow.Retry{Attempts: flow.Unlimited, Delay: 20 * time.Millisecond}
	f.Step("charge", s.charge).Retry(patiently).Undo(s.refund)
	f.Parallel("prepare", func(f *flow.Builder[order]) {
		f.Step("pack", func(_ context.Context, o *order) error { o.Packed = true; return nil })
	}, func(f *flow.Builder[order]) {
		f.Step("label", func(_ context.Context, o *order) error { o.Labeled = true; return nil })
	})
	flow.Receive(f, flow.NewMessage[struct{}]("approve"), nil)
	f.Atomic("ship", func(f *flow.Builder[order]) {
		f.Step("enter", enter)
		f.Step("dispatch", dispatch)
	}).Retry(patiently)
}

func main() {
	cfg, err := pgxpool.ParseConfig(os.Getenv("PERDURE_DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	cfg.ConnConfig.RuntimeParams["search_path"] = os.Getenv("SHOP_SCHEMA")
	db, err := pgxpool.NewWithConfig(context.Background(), cfg)
	if err != nil {
		log.Fatal(err)
	}
	worker.Main(flow.Define("orders", 1, shop{db}.orders, flow.OnError(flow.Cancel)))
}
