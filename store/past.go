package store

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// PastKeeper is optional. Without it no past state is kept, and a list of them, a rewind and a
// fork are refused with [perdure.ErrUnsupported].
//
// A provider that implements it honours [Save.Past], and deletes past states with their instance.
// It also keeps the Attempts and the Duration of a [perdure.HistoryEntry].
type PastKeeper interface {
	// KeepsPast reports whether saves that are made through a provider may have a [Save.Past]. They
	// may not if that is a wrapper, since one that encrypts bodies would let the past ones by.
	KeepsPast(through Provider) bool
	// Past gives up to q.Limit of an instance's past states, the latest first. An instance that is not there has none.
	Past(ctx context.Context, q PastQuery) ([]PastState, error)
}

// Past keeps the body that a save replaces.
type Past struct {
	// Data describes that body. The store reads nothing in it.
	Data []byte
	// By names what made the save: steps, an operation or a repair.
	By string
	// Pinned keeps it for as long as the instance.
	Pinned bool
	// Keep drops the instance's past states that are neither pinned nor among its latest Keep, this one
	// included. Once Keep has been lowered, that can take some saves to catch up.
	Keep int
}

// PastState is a [Past] as it was stored, with no Keep.
type PastState struct {
	Past
	// Number counts an instance's past states from 1.
	Number int64
	// Step, Version and Since are the instance's Step, Version and UpdatedAt just before the save.
	Step    string
	Version int
	Since   time.Time
	// Until is the time of the save, and Revision the one that it gave to the body.
	Until    time.Time
	Revision int64
}

// PastQuery asks for some past states.
type PastQuery struct {
	ID perdure.ID
	// CreatedAt is that of the instance. It tells it from an earlier or a later one with the same key.
	CreatedAt time.Time
	// Before, if it is not zero, leaves out the states with this number or a higher one.
	Before int64
	Limit  int
}
