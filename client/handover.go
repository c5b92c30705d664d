package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// A handover creates an instance for a client that has no host in its process. It offers the start to
// a host over NATS, and writes it itself if that is not worth trying or does not come off.
type handover struct {
	c     *Client
	input perdure.JSON
	// watch is set if the caller goes on to await the instance.
	watch *endWatch
}

// Create implements [creator], and announces its own effects.
func (h handover) Create(ctx context.Context, n store.New) (store.Result, error) {
	var answer transport.Started
	var once store.Once
	books, fenced := h.c.store().(store.Repeats)
	if fenced {
		answer, once = h.c.parts().Starter.Hand(ctx, n, h.input, h.linger(ctx))
	}
	switch {
	case answer.Instance != nil:
		if h.watch != nil && answer.Instance.Status == perdure.Completed {
			h.watch.ended = &Ended{*answer.Instance, answer.Result}
		}
		return store.Result{Record: store.Record{Instance: *answer.Instance}, Created: true}, nil
	case answer.InDoubt:
		return h.settle(ctx, n, books, once)
	case h.watch != nil:
		h.watch.subscribe() // before the write, which spares a read after it
	}
	return h.write(ctx, n)
}

func (h handover) linger(ctx context.Context) time.Duration {
	if h.watch == nil {
		return 0
	}
	if deadline, ok := ctx.Deadline(); ok {
		return min(time.Until(deadline), transport.MaxLinger)
	}
	return transport.MaxLinger
}

func (h handover) write(ctx context.Context, n store.New) (store.Result, error) {
	result, err := h.c.store().Create(ctx, n)
	h.c.parts().Publisher.Announce(result.Effects)
	return result, err
}

// settle writes a start that a host may have written too, or may yet write. Both leave the same
// receipt, which outlasts the instance, so the store takes only the first.
func (h handover) settle(ctx context.Context, n store.New, books store.Repeats, once store.Once) (store.Result, error) {
	result, err := h.write(store.WithOnce(ctx, once), n)
	if errors.Is(err, perdure.ErrExists) {
		// A refused write leaves no receipt, and a late host must not start it once that instance has gone.
		err = cmp.Or(books.KeepReceipts(ctx, once.Book, []store.Receipt{{Key: n.Ref.ID().String(), Keep: once.Keep}})[0], err)
	}
	switch {
	case err == nil, errors.Is(err, perdure.ErrExists):
		return result, err
	case !errors.Is(err, perdure.ErrDuplicate):
		unknown := perdure.Errorf(perdure.ErrOutcomeUnknown, "%s may or may not have started; start it again with the same key", n.Ref)
		return result, fmt.Errorf("%w: %w", unknown, err)
	}
	result, err = h.c.store().Load(ctx, store.Load{ID: n.Ref.ID(), SkipBody: true})
	if err != nil { // it has started, though it is gone by now or cannot be read
		ref := n.Ref.ServiceName().Ref(n.Ref.Key)
		result.Instance = perdure.Instance{ID: ref.ID(), Ref: ref, Site: ref.Site, Service: ref.Service, Key: ref.Key, Kind: perdure.KindFlow}
	}
	return result, nil
}
