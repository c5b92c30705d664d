package client

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/store"
)

// keyed runs a request that is no [Action] under the idempotency key that ctx may carry ([ops.WithKey]).
// A repeat gets the first answer. If there is none yet, do runs again with the first request's claim,
// and must draw from that whatever makes its effect happen once. With no key, the claim is nil.
//
// The request is verb, subject, and the bounds of period, which may move with the clock as a filter's do.
// A provider without [store.Repeats] has always ignored such a key, and still does.
func keyed[T any](ctx context.Context, c *Client, verb Verb, subject string, period perdure.Filter, do func(*claim) (T, error)) (answer T, _ error) {
	a := Action{Verb: verb, IdempotencyKey: ops.KeyOf(ctx)}
	if _, remembers := c.store().(store.Repeats); !remembers || a.IdempotencyKey == "" {
		return do(nil)
	}
	if err := perdure.CheckText("idempotency key", a.IdempotencyKey, perdure.MaxKey); err != nil {
		return answer, err
	}
	k, err := c.claimKey(ctx, a, &Selection{filter: &period}, subject)
	if err != nil {
		return answer, err
	}
	if ended, err := k.ledger.read(ctx, k.end(), &answer); ended || err != nil {
		return answer, err
	}
	answer, err = do(k)
	if err != nil {
		return answer, err
	}
	return keepFirst(ctx, k.ledger, k.end(), answer)
}

// setHeld holds or releases a service. A repeat whose first attempt left no answer changes nothing if a hold or
// a release has been recorded since: that is its own, or a later one that it must not undo.
func (c *Client) setHeld(ctx context.Context, name perdure.ServiceName, held bool, action, detail string) error {
	_, err := keyed(ctx, c, Verb(detail), name.String(), perdure.Filter{}, func(k *claim) (bool, error) {
		return true, c.changeService(ctx, name, action, detail, func(s *perdure.Service) {
			if k == nil || !heldOrReleasedSince(s.Changes, k.At) {
				s.Held = held
			}
		})
	})
	return err
}

func heldOrReleasedSince(changes []perdure.ServiceChange, since time.Time) bool {
	for _, change := range changes {
		if (change.Detail == heldDetail || change.Detail == releasedDetail) && change.At.After(since) {
			return true
		}
	}
	return false
}
