package host

import (
	"context"
	"fmt"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// A keyWatch tells the store of the encryption keys that this worker holds, whenever they change. It is for one goroutine.
type keyWatch struct {
	*parts
	// told is the keys, and the failure of their source, that it last dealt with.
	told string
}

// check uses the store only after a change. After an error the next check tries again.
func (k *keyWatch) check(ctx context.Context) {
	encrypter, ok := k.cfg.Store.(store.Encrypter)
	if !ok {
		return
	}
	ids, failure := encrypter.KeyIDs()
	now := fmt.Sprint(ids, failure)
	if now == k.told || k.tell(ctx, ids) != nil {
		return
	}
	if k.told != "" {
		k.member.RenewNow.Raise() // the lease lists them
	}
	k.told = now
	if failure != nil {
		k.cfg.Logger.Error("cannot get the encryption keys; those from before stay in use", "keys", ids, "error", failure)
	}
}

// tell covers the services that this worker serves, and those that encrypt and have no worker of their own.
func (k *keyWatch) tell(ctx context.Context, ids []string) error {
	services, err := k.cfg.Store.Services(ctx)
	if err != nil {
		return err
	}
	workers, err := k.cfg.Store.Workers(ctx)
	if err != nil {
		return err
	}
	for _, s := range services {
		isIt := func(served perdure.Served) bool { return served.Canonical() == s.ServiceName }
		own := slices.ContainsFunc(k.catalog.Serves(), isIt)
		if !own && (!s.Encrypts() || slices.ContainsFunc(workers, func(w perdure.Worker) bool { return slices.ContainsFunc(w.Serves, isIt) })) {
			continue
		}
		before := s.Keys
		payload.AdoptKeys(&s, ids)
		if own && !slices.Equal(s.Keys, ids) {
			k.cfg.Logger.Error("this worker has no key of a service that encrypts, so it can only suspend, terminate and delete its instances; set [encryption] keys",
				"service", s.String(), "needs_one_of", s.Keys, "has", ids)
		}
		if slices.Equal(s.Keys, before) {
			continue
		}
		err := k.cfg.Store.UpdateService(ctx, s.ServiceName, func(s *perdure.Service) error {
			payload.AdoptKeys(s, ids)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
