package client_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/store/memory"
)

func ExampleClient_Apply() {
	ctx := context.Background()
	provider := memory.New()
	defer provider.Close()
	c, err := client.New(client.Parts{Store: provider})
	if err != nil {
		panic(err)
	}
	defer c.Close()
	if _, err := c.Import(ctx, strings.NewReader("service,key,region\ninvoices,1,eu\ninvoices,2,us\ninvoices,3,eu\n")); err != nil {
		panic(err)
	}

	inEurope := client.Matching(perdure.Filter{Service: "invoices", Properties: map[string]string{"region": "eu"}})
	summary, err := c.Apply(ctx, client.Action{Verb: client.Suspend, Reason: "audit"}, inEurope, client.ApplyOptions{})
	if err != nil {
		panic(err)
	}
	fmt.Println(summary.Accepted, "accepted,", summary.Refused, "refused")
	// Output: 2 accepted, 0 refused
}

// The dispute and the suspension commit together, or neither does.
func ExampleClient_Join() {
	dispute := func(ctx context.Context, c *client.Client, db *pgx.Conn, invoice perdure.Ref) error {
		own, err := db.Begin(ctx)
		if err != nil {
			return err
		}
		defer own.Rollback(ctx)
		if _, err := own.Exec(ctx, "insert into disputes (invoice) values ($1)", invoice.Key); err != nil {
			return err
		}
		tx, err := c.Join(own)
		if err != nil {
			return err
		}
		if _, err := tx.Submit(ctx, invoice.ID(), client.Action{Verb: client.Suspend, Reason: "disputed"}); err != nil {
			return err
		}
		return tx.Commit(ctx)
	}
	_ = dispute
}
