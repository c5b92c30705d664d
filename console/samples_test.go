package console_test

import (
	"context"
	"errors"
	"time"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/service"
)

// big cannot be held by a float64.
const big = 9007199254740993

type order struct {
	Account  int64    `json:"account"`
	Total    int64    `json:"total"`
	Customer string   `json:"customer"`
	Items    []string `json:"items"`
	Express  bool     `json:"express"`
	Approved string   `json:"approved_by,omitempty"`
}

func nothing[S any](context.Context, *S) error { return nil }

var approve = flow.NewMessage[string]("approve")

var receipts = flow.Define("receipts", 1, func(f *flow.Builder[string]) { f.Step("mail", nothing) })

// orders fails at the step charge if the total is over 10,000, and otherwise waits for approval.
var orders = flow.Define("orders", 1, func(f *flow.Builder[order]) {
	flow.Start(f, "acknowledge", receipts, func(o *order) string { return o.Customer })
	f.Parallel("prepare",
		func(f *flow.Builder[order]) { f.Step("reserve", nothing).Undo(nothing) },
		func(f *flow.Builder[order]) { f.Step("screen", nothing) })
	f.Step("charge", func(_ context.Context, o *order) error {
		if o.Total > 10_000 {
			return flow.Permanent(flow.Errorf("card_declined", "the card of %s pays at most 10000", o.Customer))
		}
		return nil
	}).Undo(nothing)
	flow.Receive(f, approve, func(o *order, by string) { o.Approved = by }).Timeout(48 * time.Hour)
	f.If("express", func(o *order) bool { return o.Express }, func(f *flow.Builder[order]) { f.Step("courier", nothing) }).
		Else(func(f *flow.Builder[order]) { f.Step("post", nothing) })
})

var counters = service.Define[int64]("counters")

var _ = service.Operation(counters, "add", func(_ context.Context, total *int64, n int64) (int64, error) {
	if n < 0 {
		return 0, errors.New("a counter only grows")
	}
	*total += n
	return *total, nil
}, service.Creates)
