package client

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/store"
)

// Tx makes Perdure's writes part of the caller's transaction: they take effect
// with the caller's own rows, or not at all. A write that a rule refuses changes
// nothing, and the transaction can go on. An instance that it has used takes no
// other write until it ends, so keep it short. Like the transaction, a Tx is
// for one goroutine at a time.
type Tx struct {
	c     *Client
	pgx   pgx.Tx
	store store.Tx

	// effects is what to announce after the commit. The publisher sees to the commands.
	effects store.Effects
}

// Join takes part in a transaction on the database that the store is in. On a
// provider that is not built on PostgreSQL the error is [perdure.ErrUnsupported].
func (c *Client) Join(tx pgx.Tx) (*Tx, error) {
	joined, err := c.store().Join(tx)
	if err != nil {
		return nil, err
	}
	return &Tx{c: c, pgx: tx, store: joined}, nil
}

// Start is [Client.Start] within the transaction.
func (tx *Tx) Start(ctx context.Context, s Start) (perdure.Instance, error) {
	result, err := tx.c.create(ctx, tx.store, s)
	if err == nil {
		tx.effects.Add(result.Effects)
	}
	return result.Instance, err
}

// Submit is [Client.Submit] within the transaction.
func (tx *Tx) Submit(ctx context.Context, id perdure.ID, a Action) (perdure.Command, error) {
	if err := a.checkQueued(); err != nil {
		return perdure.Command{}, err
	}
	return ambient.Intercept(ctx, tx.c.parts().Interceptors, a.work(), func(ctx context.Context) (perdure.Command, error) {
		return tx.c.submitOnce(ctx, id, a, tx.c.enqueuer(a, func(ctx context.Context, r store.Request) (perdure.Command, error) {
			return tx.c.parts().Publisher.EnqueueTx(ctx, tx.pgx, r)
		}, tx.store))
	})
}

// Commit commits the transaction, and then calls [Tx.Announce].
func (tx *Tx) Commit(ctx context.Context) error {
	if err := tx.pgx.Commit(ctx); err != nil {
		return err
	}
	tx.Announce()
	return nil
}

// Announce tells the workers of the writes. Call it after a commit that you
// made yourself. It only saves time: without it, they find them in a few seconds.
func (tx *Tx) Announce() {
	tx.c.parts().Publisher.Announce(tx.effects)
	tx.effects = store.Effects{}
}
