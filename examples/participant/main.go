// Participant keeps a table of its own in step with a durable service. Each save of an
// account also writes its row of account_balances, in the same transaction, so the table's
// constraint guards the state too. It also promotes a value that ctl can find.
//
//	psql "$PERDURE_DATABASE_URL" -f examples/participant/schema.sql
//	go run ./examples/participant
//	go run ./cmd/ctl call accounts/alice deposit 250
//	go run ./cmd/ctl list --prop tier=gold
package main

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/participant"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/worker"
)

type account struct{ Balance int64 }

func deposit(_ context.Context, a *account, amount int64) (int64, error) {
	a.Balance += amount
	return a.Balance, nil
}

func balances(ref perdure.Ref) participant.Participant {
	return participant.Participant{
		Name: "balances",
		MapValues: func(_ context.Context, collected participant.Values) ([]participant.Value, error) {
			a, err := participant.Get[account](collected, participant.State)
			if err != nil || a.Balance < 100 {
				return nil, err
			}
			tier, err := participant.NewValue("tier", "gold")
			tier.Promoted, tier.WriteOnly = true, true
			return []participant.Value{tier}, err
		},
		OnSave: func(ctx context.Context, tx store.Tx, all participant.Values) error {
			a, err := participant.Get[account](all, participant.State)
			if err != nil {
				return err
			}
			sql, err := tx.Pgx()
			if err != nil {
				return err
			}
			_, err = sql.Exec(ctx, `
				insert into public.account_balances (account, balance) values ($1, $2)
				on conflict (account) do update set balance = excluded.balance`, ref.Key, a.Balance)
			return err
		},
	}
}

func main() {
	accounts := service.Define[account]("accounts", service.Participants(balances))
	service.Operation(accounts, "deposit", deposit, service.Creates)
	worker.Main(accounts)
}
