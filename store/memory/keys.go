package memory

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// KeyIDs implements [store.Encrypter]. Nothing leaves the process's memory, so a service that encrypts needs no key here.
func (*Store) KeyIDs() ([]string, error) { return nil, nil }

// KeyUse implements [store.Encrypter]. No value has a key.
func (*Store) KeyUse(ctx context.Context, _ string) (perdure.Page[store.KeyUse], error) {
	return perdure.Page[store.KeyUse]{}, ctx.Err()
}

// Reseal implements [store.Encrypter]. No value has a key.
func (*Store) Reseal(ctx context.Context, _ string) (store.Resealed, error) {
	return store.Resealed{}, ctx.Err()
}
