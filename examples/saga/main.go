// Saga books a trip in three steps, and undoes those that succeeded if a later one fails.
//
//	go run ./examples/saga
//	go run ./cmd/ctl start trips/1 --input '{"city":"Oslo"}'
//	go run ./cmd/ctl start trips/2 --input '{"city":"Venice"}'
//	go run ./cmd/ctl history trips/2
package main

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/worker"
)

type trip struct {
	City     string            `json:"city"`
	Bookings map[string]string `json:"bookings,omitempty"`
	Problem  string            `json:"problem,omitempty"`
}

var trips = flow.Define("trips", 1, func(f *flow.Builder[trip]) {
	f.Scope("booking", func(f *flow.Builder[trip]) {
		for _, part := range []string{"flight", "hotel", "car"} {
			f.Step(part, book).Retry(flow.Retry{Attempts: 5}).Timeout(time.Minute).Undo(cancel)
		}
	}).CatchAll(func(t *trip, e *flow.Error) { t.Problem = e.Message }, func(f *flow.Builder[trip]) {
		f.Compensate("cancel-bookings")
	})
})

// book stands in for a call to a supplier. Give a real one the idempotency key, so that
// a step which a crash repeats books nothing twice.
func book(ctx context.Context, t *trip) error {
	part := flow.Info(ctx).Step
	if part == "car" && t.City == "Venice" {
		return flow.Permanent(flow.Errorf("sold_out", "there are no cars in %s", t.City))
	}
	if t.Bookings == nil {
		t.Bookings = map[string]string{}
	}
	t.Bookings[part] = flow.IdempotencyKey(ctx)
	return nil
}

func cancel(ctx context.Context, t *trip) error {
	delete(t.Bookings, flow.Info(ctx).Step)
	return nil
}

func main() { worker.Main(trips) }
