package storecore

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// RenewCommand implements store.CommandRenewer.
func (s *Store) RenewCommand(ctx context.Context, instance perdure.ID, token store.Token, term time.Duration) error {
	if term <= 0 {
		return invalid("a command's lock needs a term above zero")
	}
	renew := func(id perdure.ID, _ *error) *op {
		return &op{id: id, command: true, run: func(w *work) error {
			r, err := w.lookup(id)
			if err != nil {
				return err
			}
			if !holdsCommand(r, token) {
				return store.ErrCommandLost
			}
			r.Command.Until, w.slots[id].commandChanged = stampUp(w.now().Add(term)), true
			return nil
		}}
	}
	return many(ctx, s.writer, []perdure.ID{instance}, renew, func(err error) error { return err })[0]
}
