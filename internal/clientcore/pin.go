package clientcore

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// Pin narrows f to the instances that exist now, by the store's clock. cutoff is the first moment that is too late.
func (p Parts) Pin(ctx context.Context, f perdure.Filter) (_ perdure.Filter, cutoff time.Time, err error) {
	if err := f.Check(); err != nil {
		return f, cutoff, err
	}
	now, err := p.Store.Now(ctx)
	if err != nil {
		return f, cutoff, err
	}
	if cutoff = now.Add(time.Microsecond); f.CreatedBefore.IsZero() || f.CreatedBefore.After(cutoff) {
		f.CreatedBefore = cutoff
	}
	return f, cutoff, nil
}
