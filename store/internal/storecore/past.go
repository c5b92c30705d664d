package storecore

import (
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// PastAppend is one more past state of an instance. The backend gives it its Number, which the
// lock on the instance's row makes safe, and drops those that its Keep does not spare.
type PastAppend struct {
	ID        perdure.ID
	CreatedAt time.Time
	store.PastState
	// Ordinal counts, from 1, the instance's past states in these changes.
	Ordinal int
}

func checkPast(s *store.Save) error {
	if s.Past == nil {
		return nil
	}
	if s.Body == nil || len(s.Past.Data) == 0 || s.Past.Keep < 0 || s.Past.Keep == 0 && !s.Past.Pinned {
		return invalid("a past state needs its data, a body that replaces it, and to be pinned or kept")
	}
	return checkBytes("past state", s.Past.Data, maxChange)
}

// keepPast is called after the save has drawn its revision, and before it changes how the instance stands.
func (w *work) keepPast(r *Row, past *store.Past) {
	if past == nil {
		return
	}
	s := w.slots[r.ID]
	s.pasts++
	kept := store.PastState{Past: *past, Step: r.Step, Version: r.Version, Since: r.UpdatedAt, Until: w.now(), Revision: r.Revision}
	kept.By = cleanCode(kept.By)
	w.changes.Pasts = append(w.changes.Pasts, PastAppend{ID: r.ID, CreatedAt: r.CreatedAt, PastState: kept, Ordinal: s.pasts})
}
