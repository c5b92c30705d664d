package payload

import (
	"cmp"
	"errors"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/store"
)

// Sealed is the encoding in the row of a state that is encrypted. A release that knows no encryption quotes it to say why it cannot go on.
const Sealed = "encrypted (needs a later release)"

// These are never stored. They mark a body that could not be opened, whose binary state then says why.
const (
	keyless = "no key"
	damaged = "damaged"
)

// SealBody gives the stored form of a body, or of the [Placeholder] of one.
func (k *Key) SealBody(id perdure.ID, b store.Body) store.Body {
	if k == nil {
		return b
	}
	b.Values, b.Result = k.Seal(id, KindValues, b.Values), k.Seal(id, KindResult, b.Result)
	if b.State.Encoding == InChanges {
		return b
	}
	state := make([]byte, 1, 1+len(b.State.Text)+len(b.State.Binary))
	state[0] = Style{b.State.Format, b.State.Encoding}.flags()
	state = append(append(state, b.State.Text...), b.State.Binary...)
	b.State = store.State{Format: store.JSON, Encoding: Sealed, Binary: k.Seal(id, KindState, state)}
	b.Progress = k.Seal(id, KindPosition, b.Progress)
	return b
}

// OpenBody is the reverse of [Key.SealBody]. If it fails, [Open] refuses the body that it gives with the same error.
func (k *Keys) OpenBody(of *perdure.Instance, b store.Body) (_ store.Body, err error) {
	open := func(kind Kind, data []byte) []byte {
		plain, failure := k.Open(of, kind, data)
		err = cmp.Or(err, failure)
		return plain
	}
	if b.State.Encoding == Sealed {
		sealed, state := IsSealed(b.State.Binary), open(KindState, b.State.Binary)
		if err == nil && !sealed {
			err = perdure.Errorf(codec.ErrUnreadable, "the stored state was changed after it was encrypted")
		}
		if err != nil {
			return unopened(err), err
		}
		style := styleOfFlags(state[0])
		b.State = store.State{Format: style.Format, Encoding: style.Encoding, Binary: state[1:]}
		if state[0] == 0 {
			b.State.Text, b.State.Binary = string(state[1:]), nil
		}
	}
	b.Progress, b.Values, b.Result = open(KindPosition, b.Progress), open(KindValues, b.Values), open(KindResult, b.Result)
	if err != nil {
		return unopened(err), err
	}
	return b, nil
}

// Whole gives the body that a whole save was given, from the one in its row and its changes, if it has
// any. It also gives their weight. If it fails, [Open] refuses the body that it gives with the same error.
func (k *Keys) Whole(of *perdure.Instance, row store.Body, changes [][]byte) (_ store.Body, weight int, err error) {
	row, err = k.OpenBody(of, row)
	if err != nil || row.State.Encoding != InChanges {
		return row, 0, err
	}
	changes = slices.Clone(changes)
	for n := range changes {
		changes[n], err = k.Open(of, KindChange, changes[n])
		if err != nil {
			return unopened(err), 0, err
		}
	}
	return Fold(row, changes)
}

func unopened(why error) store.Body {
	state := store.State{Format: store.JSON, Encoding: damaged, Binary: []byte(why.Error())}
	if errors.Is(why, perdure.ErrNoKey) {
		state.Encoding = keyless
	}
	return store.Body{State: state}
}

// Unopened says why a record's encrypted body could not be opened, or gives nil. Such a body has no position and no result.
func Unopened(r store.Record) error {
	switch r.Body.State.Encoding {
	case keyless:
		return perdure.Errorf(perdure.ErrNoKey, "%s", r.Body.State.Binary)
	case damaged:
		return perdure.Errorf(codec.ErrUnreadable, "%s", r.Body.State.Binary)
	}
	return nil
}

// Unreadable reports whether a read failed since a value could not be opened, and not since the store could not be read.
func Unreadable(err error) bool {
	return errors.Is(err, perdure.ErrNoKey) || errors.Is(err, codec.ErrUnreadable)
}
