package resident

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/participants"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// An unfitError says that an instance was read, and cannot be built from what was saved.
type unfitError struct{ error }

func (e unfitError) Unwrap() error { return e.error }

var errSuperseded = errors.New("the flow has not run yet, and another worker hosts a newer version")

// load brings the instance into memory if it is running and not held. Otherwise it only
// reads the record. After an error the instance is not locked. The caller holds runLock.
func (w *writer) load(ctx context.Context, ref perdure.Ref, version int, force bool, build func(store.Record) error) (err error) {
	w.participants, err = participants.Gather(w.service.Deployment(version).Spec.Participants, ref)
	if err != nil {
		return err
	}
	var effects store.Effects
	stages := func(db store.Writer, tx store.Tx) error {
		r, err := w.takeLock(ctx, db, store.Load{Versions: w.service.Numbers()}, force)
		effects = r.Effects
		if err != nil || r.Status != perdure.Running || r.Service.Held {
			return err
		}
		if r.Version == 0 && w.service.Newer.Load() != 0 {
			return errSuperseded
		}
		if w.service.Participates && w.deployment != w.service.Deployment(version) {
			return perdure.Errorf(perdure.ErrVersion, "%s was upgraded while it was being loaded", ref)
		}
		return w.participants.Load(ctx, tx, payload.Values(r.Record), func() error { return build(r.Record) })
	}
	return w.writeLock.Do(ctx, func() error {
		if w.participants.LoadsInTransaction() {
			err = w.env.Store.Transact(ctx, func(tx store.Tx) error { return stages(tx, tx) })
			if err != nil {
				w.becomeUnlocked()
				return err
			}
		} else {
			err = stages(w.env.Store, nil)
		}
		w.env.announce(effects)
		if err != nil || !w.inMemory() {
			err = cmp.Or(err, context.Cause(w.ctx))
			_ = w.writeUnlock(context.WithoutCancel(ctx), wakeNobody) // a failure leaves the lock to this host, which is harmless
			w.becomeUnlocked()
		}
		return err
	})
}

// open decodes the body of a record and gives it to use. If both succeed, the instance is loaded. The caller holds writeLock.
func (w *writer) open(r store.Record, use func(model.Snapshot) error) error {
	snapshot, err := w.journal.Open(r)
	if err != nil {
		return unfitError{fmt.Errorf("%s: %w", r.Ref, err)}
	}
	if err := use(snapshot); err != nil {
		return unfitError{err}
	}
	w.stored = payload.Saved{Snapshot: snapshot}
	w.setSize(&snapshot)
	w.becomeLoaded()
	return nil
}
