package ops

import (
	"context"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
)

// Pin narrows f to the instances that exist now by the store's clock, or did at asOf if that is set.
// cutoff is the first moment that is too late.
func (p Parts) Pin(ctx context.Context, f perdure.Filter, asOf time.Time) (_ perdure.Filter, cutoff time.Time, err error) {
	if _, err := p.Sieve().scannerFor(new(f)); err != nil {
		return f, cutoff, err
	}
	if err := f.Check(); err != nil {
		return f, cutoff, err
	}
	now, err := p.Store.Now(ctx)
	if err != nil {
		return f, cutoff, err
	}
	cutoff = now.Add(time.Microsecond)
	if !asOf.IsZero() && asOf.Before(cutoff) {
		cutoff = asOf
	}
	if f.CreatedBefore.IsZero() || f.CreatedBefore.After(cutoff) {
		f.CreatedBefore = cutoff
	}
	f.Site, err = p.SiteOf(ctx, f)
	return f, cutoff, err
}

// SiteOf gives the site that a filter names. One whose service exists only in the site "system"
// can mean no other, and so names that site too.
func (p Parts) SiteOf(ctx context.Context, f perdure.Filter) (string, error) {
	if f.Site != "" || f.Service == "" {
		return f.Site, nil
	}
	services, err := p.Store.Services(ctx)
	services = slices.DeleteFunc(services, func(s perdure.Service) bool { return s.Service != f.Service })
	if len(services) == 1 && services[0].Site == perdure.SystemSite {
		return perdure.SystemSite, err
	}
	return "", err
}
