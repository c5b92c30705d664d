package storecore

import (
	"cmp"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// A storedLog is what [Whole] needs beside a record.
type storedLog struct {
	changes [][]byte
	keys    *payload.Keys
}

// loadOp leaves the body as its row has it, and its changes in log. Opening and folding those would hold up the group.
func loadOp(l store.Load, out *store.Result, log *storedLog) *op {
	return &op{id: l.ID, body: !l.SkipBody, err: checkLock(l.Lock), run: func(w *work) error {
		r, err := w.row(l.ID)
		if err != nil {
			return err
		}
		locking := l.Lock != nil && r.Status != perdure.Completed
		if locking {
			if err := w.mayLock(r, l); err != nil {
				return err
			}
			if w.owned(r) && r.Owner != l.Lock.Owner.ID {
				w.auditForce(r, l.Lock.Owner.Machine)
			}
			w.lock(r, *l.Lock)
		}
		*out = w.result(r)
		if locking {
			out.Token = r.Token
		}
		if !l.SkipBody {
			out.Body, *log = CloneBody(r.Body), storedLog{r.Log, w.policy.Keys}
		}
		return nil
	}}
}

func (w *work) mayLock(r *Row, l store.Load) error {
	if w.owned(r) && r.Owner != l.Lock.Owner.ID && !l.Lock.Force {
		return w.lockedError(r)
	}
	if r.Version != 0 && len(l.Versions) > 0 && !slices.Contains(l.Versions, r.Version) {
		return perdure.Errorf(perdure.ErrVersion, "%s runs version %d, and this worker hosts %v", r.Ref, r.Version, l.Versions)
	}
	if err := w.maySeal(r); err != nil && !l.SkipBody {
		return err // or its code would run, and could not save
	}
	return w.checkLease(l.Lock)
}

func (w *work) checkLease(l *store.Lock) error {
	if l != nil && l.Leased && !w.found.Leases[l.Owner.ID].After(w.now()) {
		return LeaseLost(l.Owner.ID)
	}
	return nil
}

// LeaseLost is the error for a worker that has no live lease.
func LeaseLost(worker perdure.ID) error {
	return perdure.Errorf(perdure.ErrLeaseLost, "the lease of worker %s has ended; it must take a new id", worker)
}

func (w *work) lockedError(r *Row) error {
	return &perdure.LockedError{Ref: r.Ref, Owner: r.Owner, Machine: r.Machine, Expires: w.view(r).LockExpires}
}

func (w *work) lock(r *Row, l store.Lock) {
	if r.Owner != l.Owner.ID {
		w.evict(r)
	}
	release(r)
	r.Token, r.Owner, r.Machine, r.Leased = store.Token(w.serial()), l.Owner.ID, clean(l.Owner.Machine), l.Leased
	if !l.Leased && l.Term >= 0 {
		r.Term = max(cmp.Or(l.Term, store.DefaultLockTerm), time.Microsecond).Truncate(time.Microsecond)
	}
	r.Mine = true
	w.renew(r)
	w.touch(r)
}

func (w *work) renew(r *Row) {
	if r.Term > 0 {
		r.LockExpires = w.now().Add(r.Term)
		w.touch(r)
	}
}

// evict ends a lock that its owner has not given up.
func (w *work) evict(r *Row) {
	switch {
	case r.Token == 0:
		return
	case w.owned(r):
		w.effects.Wakes = append(w.effects.Wakes,
			store.Wake{ID: r.ID, Service: r.Ref.ServiceName(), Version: r.Version, Owner: r.Owner, Lost: r.Token})
	case w.due(r):
		r.Takeovers++
	}
	release(r)
	w.touch(r)
}

func release(r *Row) {
	r.Token, r.Owner, r.Leased, r.Term, r.LockExpires = 0, perdure.ID{}, false, 0, time.Time{}
}

func forceUnlockOp(id perdure.ID, actor string, out *store.Result) *op {
	return &op{id: id, err: checkActor(actor), run: func(w *work) error {
		r, err := w.row(id)
		if err != nil {
			return err
		}
		if r.Token != 0 {
			w.auditForce(r, actor)
			w.record(r, perdure.HistoryEntry{
				Event: perdure.EventUnlocked, Actor: actor,
				Detail: "taken by force from " + r.Owner.String() + " on " + r.Machine,
			})
			w.evict(r)
			w.wake(r)
		}
		*out = w.result(r)
		return nil
	}}
}
