package storecore

import (
	"cmp"
	"context"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// maxChange bounds a base, which holds a state and a position.
const maxChange = 2 * maxBinaryState

// StoredChange is a change as it is stored. An instance's are in the order of their serials.
type StoredChange struct {
	InstanceID perdure.ID
	Serial     int64
	Data       []byte
}

func checkChange(s *store.Save) error {
	if s.Change == nil {
		return nil
	}
	if s.Body == nil || len(s.Change.Data) == 0 {
		return invalid("a change needs its data, and a body for the other parts")
	}
	return checkBytes("change", s.Change.Data, maxChange)
}

// setBody stores a whole body or, with a change, all but its state and position. The revision must be new if there is a change.
func (r *Row) setBody(b store.Body, change *store.Change) {
	if change == nil && r.Changes.Latest != 0 || change != nil && change.After == 0 {
		r.DropChanges, r.NewChanges, r.Log, r.LogLength = true, nil, nil, 0
	}
	r.Changes = store.Changes{}
	if change != nil {
		r.Changes.Latest, r.LogLength = r.Revision, r.LogLength+1
		b = payload.Placeholder(b, r.Changes.Latest, r.LogLength)
		r.NewChanges = append(r.NewChanges, StoredChange{r.ID, r.Revision, change.Data})
		r.Log = append(slices.Clip(r.Log), change.Data)
	}
	r.Body, r.BodyChanged = storedBody(b), true
}

// Whole gives a record with its whole body in the clear, from the body in its row and its changes. Damage
// or a missing key gives a body that cannot be opened, so that the instance can still be seen and ended.
func Whole(keys *payload.Keys, r store.Record, log [][]byte) store.Record {
	r.Body, r.Changes.Weight, _ = keys.Whole(&r.Instance, r.Body, log)
	return r
}

// Fold stores the bodies of instances whole again. It needs no lock and leaves the revision,
// since it changes nothing that a load gives. The owner's next change is refused as stale.
func Fold(ctx context.Context, s *Store, ids []perdure.ID) error {
	return cmp.Or(many(ctx, s.writer, ids, foldOp, func(err error) error { return err })...)
}

func foldOp(id perdure.ID, _ *error) *op {
	return &op{id: id, body: true, impatient: true, run: func(w *work) error {
		r, err := w.lookup(id)
		if err != nil || r == nil || r.Changes.Latest == 0 || r.KeyID != "" || w.maySeal(r) != nil { // no older worker runs what is encrypted
			return err
		}
		// Damaged changes stay as they are, for whoever can mend them.
		if whole, _, damage := payload.Fold(r.Body, r.Log); damage == nil {
			r.setBody(whole, nil)
			w.touch(r)
		}
		return nil
	}}
}
