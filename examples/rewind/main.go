// Rewind is the worker of docs/runbook-rewind.md: a flow whose first release gets the total wrong
// where there is a discount, with no error, and the release that mends it.
//
//	rewind seed           starts 10,500 orders, of which 10,000 have a discount
//	rewind pack           tells each order that the warehouse has packed it
//	RELEASE=1 rewind      hosts the flow with the fault
//	RELEASE=2 rewind      hosts it without
//
// Each call of the bank adds a line to bank.log, with the order, the step, the amount and the idempotency key.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/worker"
)

type order struct {
	Card     string `json:"card"`
	Price    int64  `json:"price"`
	Discount int64  `json:"discount"`
	Total    int64  `json:"total"`
	// Hold names the amount that the bank has set aside.
	Hold string `json:"hold,omitempty"`
}

var packed = flow.NewMessage[struct{}]("packed")

var orders = flow.Define("orders", 1, func(f *flow.Builder[order]) {
	f.Step("reserve", func(context.Context, *order) error { return nil })
	f.Step("price", price)
	f.Step("authorize", func(ctx context.Context, o *order) error {
		o.Hold = flow.IdempotencyKey(ctx)
		return callBank(ctx, o)
	})
	flow.Receive(f, packed, func(*order, struct{}) {})
	f.Step("capture", callBank)
})

func price(_ context.Context, o *order) error {
	o.Total = o.Price - o.Discount
	if os.Getenv("RELEASE") == "1" {
		o.Total = o.Price + o.Discount
	}
	return nil
}

var bank *os.File

func callBank(ctx context.Context, o *order) error {
	step := flow.Info(ctx)
	_, err := fmt.Fprintln(bank, step.Ref.Key, step.Step, o.Total, flow.IdempotencyKey(ctx))
	return err
}

func seed(ctx context.Context, c *client.Client, n int) error {
	o := order{Card: fmt.Sprintf("42424242424%05d", n), Price: 2500}
	if n <= 10_000 {
		o.Discount = 500
	}
	_, err := orders.Start(ctx, c, strconv.Itoa(n), o)
	return err
}

func pack(ctx context.Context, c *client.Client, n int) error {
	return packed.Send(ctx, c, orders.At(strconv.Itoa(n)), struct{}{})
}

func forEachOrder(ctx context.Context, do func(context.Context, *client.Client, int) error) error {
	c, err := client.Open(ctx, client.Config{})
	if err != nil {
		return err
	}
	defer c.Close()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(200) // concurrent writes share commits
	for n := 1; n <= 10_500; n++ {
		group.Go(func() error { return do(ctx, c, n) })
	}
	return group.Wait()
}

func main() {
	var err error
	switch os.Args[len(os.Args)-1] {
	case "seed":
		err = forEachOrder(context.Background(), seed)
	case "pack":
		err = forEachOrder(context.Background(), pack)
	default:
		bank, err = os.OpenFile("bank.log", os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err == nil {
			worker.Main(orders)
		}
	}
	if err != nil {
		log.Fatal(err)
	}
}
