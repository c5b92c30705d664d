package membership

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
)

// freeLocksOf gives up the timed and forever locks of an id that this host no longer has. They do not
// fall with a lease, and the outage that ended the lease has most likely failed their unlocks too.
func (m *Member) freeLocksOf(owner store.Owner) {
	for _, s := range m.Catalog.Hosted() {
		if !slices.ContainsFunc(slices.Collect(maps.Values(s.Versions())), func(d *catalog.Deployment) bool {
			lock := d.Settings().Lock(owner)
			return lock != nil && !lock.Leased
		}) {
			continue
		}
		for _, status := range []perdure.Status{perdure.Running, perdure.Suspended} {
			filter := perdure.Filter{Site: s.Name.Site, Service: s.Name.Service, Status: status, Machine: owner.Machine}
			for errors.Is(m.freeLocks(owner, filter), perdure.ErrUnavailable) {
				if pace.Pause(m.Tasks, renewRetry) != nil {
					return
				}
			}
		}
	}
}

func (m *Member) freeLocks(owner store.Owner, filter perdure.Filter) error {
	for q := (store.Query{Filter: filter, Limit: store.MaxPage}); ; {
		page, err := m.Store.List(m.Tasks, q)
		if err != nil {
			return err
		}
		for _, r := range page.Items {
			if r.Owner != owner.ID {
				continue
			}
			// An owner may take its own lock again, which gives the token. Any other refusal means that the lock has gone.
			held, err := m.Store.Load(m.Tasks, store.Load{ID: r.ID, SkipBody: true, Lock: &store.Lock{Owner: owner, Term: time.Minute}})
			if err == nil && held.Token != 0 {
				held, err = m.Store.Save(m.Tasks, store.Save{ID: r.ID, Token: held.Token, Unlock: true})
				m.Instances.Announce(held.Effects)
			}
			if errors.Is(err, perdure.ErrUnavailable) {
				return err
			}
		}
		q.After = page.Next
		if q.After == "" {
			return nil
		}
	}
}
