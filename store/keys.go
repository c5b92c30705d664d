package store

import (
	"context"

	"github.com/perdure-dev/perdure"
)

// Encrypter is optional. Without it the option encrypt is refused with [perdure.ErrUnsupported].
//
// A provider that implements it stores nothing of the states, positions, messages, results, receipts, feeds, arguments
// and history details of such a service in the clear. It takes and gives them in the clear all the same, so only the
// provider has keys. Without the key, a read or a write of one is [perdure.ErrNoKey], and all else works.
//
// Its two walks go through the store a part at a time. Begin with "", and pass Next until that is "".
type Encrypter interface {
	// KeyIDs names the keys that the provider holds now, in their order. The error is why its [perdure.KeySource] last failed.
	KeyIDs() ([]string, error)
	// KeyUse counts the values that are encrypted, or should be.
	KeyUse(ctx context.Context, after string) (perdure.Page[KeyUse], error)
	// Reseal stores each value as its service would write it now: with another key, or with none. It changes
	// nothing that a read gives, needs no instance's lock, and can be repeated.
	Reseal(ctx context.Context, after string) (Resealed, error)
}

// KeyUse counts the values of one service that are stored with one key.
type KeyUse struct {
	// Service is zero for values that have outlived their instance.
	Service perdure.ServiceName
	// Key is "" for those that are in the clear.
	Key string
	// Instances counts the bodies among the Values, and Stale those of the Values that Reseal would store anew.
	Instances, Values, Stale int64
}

// Resealed reports on one call of [Encrypter.Reseal].
type Resealed struct {
	Next string
	// Done counts the values that were stored anew, and Busy those that were left since a transaction was using them.
	Done, Busy int64
	// Refused counts those that were left for want of a key, or since they are damaged. Cause is that of the first.
	Refused int64
	Cause   error
}
