package storecore

import (
	"cmp"
	"context"
	"fmt"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/lifecycle"
	"github.com/perdure-dev/perdure/store"
)

// Report implements store.Reports.
func (s *Store) Report(ctx context.Context, save store.Save) (store.Result, error) {
	return one(ctx, s.writer, save, reportOp)
}

// reportOp is a save whose standing is decided under the row's lock.
func reportOp(s store.Save, out *store.Result) *op {
	if s.Standing == nil {
		return saveOp(s, out)
	}
	report, standing := *s.Standing, *s.Standing
	standing.Condition = cmp.Or(standing.Condition, perdure.Active) // so that it passes the check of the input
	s.Standing = &standing
	o := saveOp(s, out)
	save := o.run
	o.run = func(w *work) error {
		r, err := w.fence(&s)
		if err != nil {
			return err
		}
		by := lifecycle.Holder
		switch {
		case s.Token == 0:
			by = lifecycle.Unlocked
		case r.Revision < int64(s.Token): // both are serials
			by = lifecycle.FreshHolder
		}
		standing = lifecycle.Reported(r.Instance, report, by)
		return save(w)
	}
	return o
}

// WithdrawNamed implements store.NamedCommands.
func (s *Store) WithdrawNamed(ctx context.Context, commands []perdure.Command, actor string) []store.Enqueued {
	return many(ctx, s.writer, commands, func(c perdure.Command, out *store.Enqueued) *op { return withdrawNamedOp(c, actor, out) }, notEnqueued)
}

func withdrawNamedOp(c perdure.Command, actor string, out *store.Enqueued) *op {
	o := withdrawOp(c.InstanceID, actor, out)
	withdraw := o.run
	o.run = func(w *work) error {
		r, err := w.row(c.InstanceID)
		if err != nil {
			return err
		}
		if r.Command != nil && r.Command.ID != c.ID {
			return perdure.Errorf(perdure.ErrConflict, "%s now has a %s from %s in the queue, in place of that command; nothing was withdrawn",
				r.Ref, r.Command.Type, r.Command.Actor)
		}
		return withdraw(w)
	}
	return o
}

// logs reports whether the instance's entry in the error log is that of the command. The op must have asked for it.
func (r *Row) logs(command perdure.ID) bool { return r.LoggedCode != "" && r.LoggedCommand == command }

// checkRetry refuses the retry of a command that is no longer in the error log.
func checkRetry(r *Row, q *store.Request) error {
	if q.Retries == (perdure.ID{}) || r.logs(q.Retries) {
		return nil
	}
	return perdure.Errorf(perdure.ErrConflict, "%s no longer has that %s in the error log, so it was not retried; its history tells why", r.Ref, q.Type)
}

// noteRetry records a note. The entry has no CommandID, since a command leaves only the one that ends it.
func (w *work) noteRetry(r *Row, q *store.Request) {
	if q.Note != "" {
		w.record(r, perdure.HistoryEntry{Event: perdure.EventRetried, Actor: q.Actor, Detail: joinDetail(q.Note, "the "+string(q.Type)+" is queued again")})
	}
}

// Dismiss implements store.Dismisser.
func (s *Store) Dismiss(ctx context.Context, dismissals []store.Dismissal) []error {
	return many(ctx, s.writer, dismissals, func(d store.Dismissal, _ *error) *op { return dismissOp(d) }, func(err error) error { return err })
}

func dismissOp(d store.Dismissal) *op {
	e := d.Entry
	return &op{id: e.InstanceID, logged: true, err: cmp.Or(checkActor(d.Actor), perdure.CheckText("reason", d.Reason, perdure.MaxReason)), run: func(w *work) error {
		r, err := w.row(e.InstanceID)
		if err != nil {
			return err
		}
		if !r.logs(e.CommandID) {
			return perdure.Errorf(perdure.ErrNotFound, "%s no longer has that entry in the error log", r.Ref)
		}
		r.LoggedCode, w.slots[r.ID].deadLetter = "", nil
		w.audit(r, perdure.AuditEntry{
			Actor: d.Actor, Action: "dismiss", Reason: d.Reason, Detail: fmt.Sprintf("the %s that failed with %s", e.CommandType, e.Code), CommandID: e.CommandID,
		})
		// It has no CommandID: the command left its one entry when it was given up.
		w.record(r, perdure.HistoryEntry{
			Event: perdure.EventDismissed, Actor: d.Actor,
			Detail: joinDetail(d.Reason, clean(fmt.Sprintf("the %s that failed with %s will not be retried", e.CommandType, e.Code))),
		})
		return nil
	}}
}

// HandBack implements store.Survivors.
func (s *Store) HandBack(ctx context.Context, locks []store.HeldLock) (effects store.Effects, errs []error) {
	for _, one := range many(ctx, s.writer, locks, handBackOp, func(err error) handedBack { return handedBack{err: err} }) {
		effects.Add(one.effects)
		errs = append(errs, one.err)
	}
	return effects, errs
}

type handedBack struct {
	effects store.Effects
	err     error
}

func handBackOp(lock store.HeldLock, out *handedBack) *op {
	return &op{id: lock.ID, run: func(w *work) error {
		r, err := w.lookup(lock.ID)
		switch {
		case err != nil || r == nil || lock.Token == 0:
		case r.Token == lock.Token:
			release(r)
			w.touch(r)
			w.wake(r)
		case r.Takeovers > 0:
			r.Takeovers--
			w.touch(r)
		}
		out.effects = w.effects
		return err
	}}
}
