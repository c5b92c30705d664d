package resident

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/participants"
	"github.com/perdure-dev/perdure/host/participant"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// A change is a model's save, and what the host adds to it.
type change struct {
	model.Save
	command *store.Executed
	unlock  bool
	// by names the operation or the repair that makes it.
	by string
	// atomic marks the end of a flow's transaction, which must not commit after a cancel that it has not seen.
	atomic bool
	// create is the ref of an instance that this save is to create.
	create perdure.Ref
	reuse  perdure.Reuse
	// giveUp is closed when nobody waits for the save any more, which is then not tried again.
	giveUp <-chan struct{}
}

// A wakePolicy says whether a write that unlocks a flow with work to do announces that.
type wakePolicy bool

const (
	wakeAsUsual wakePolicy = true
	wakeNobody  wakePolicy = false // since the next host would fare no better
)

// commit writes a save of the host's own, which has no body. The caller holds writeLock.
func (w *writer) commit(ctx context.Context, s store.Save, wake wakePolicy) error {
	began := time.Now()
	s.ID, s.Token = w.id, w.lock.token
	if s.Token == 0 {
		s.Revision = w.record.Revision
	}
	r, err := w.env.Store.Save(ctx, s)
	if errors.Is(err, perdure.ErrOutcomeUnknown) && s.Standing == nil && onlyStands(s) {
		err = errNotSaved // it only renews the lock, so memory is right either way
	}
	return w.written(&s, &r, err, began, wake)
}

// written takes in the outcome of a write. The caller holds writeLock.
func (w *writer) written(s *store.Save, r *store.Result, err error, began time.Time, wake wakePolicy) error {
	if saved := w.env.Saved; saved != nil {
		saved(w.service.Name, time.Since(began), err)
	}
	if errors.Is(err, perdure.ErrOutcomeUnknown) {
		// Memory may be behind the store, so it has to go.
		err = fmt.Errorf("%w: %w", err, errUnloaded)
	}
	if errors.Is(err, model.ErrLost) {
		w.lose(err)
	}
	if err != nil {
		return err
	}
	if recorded := w.env.Recorded; recorded != nil {
		for _, entry := range s.History {
			recorded(w.service.Name, entry.Event)
		}
	}
	before := w.record.Condition
	w.adopt(*r, began)
	if s.Standing != nil {
		w.standing, w.standingWritten = *s.Standing, true
		w.logFailure(before, s.Standing.ErrorCode)
	}
	if s.Body != nil {
		w.stored = w.storing
		w.values = payload.Values(store.Record{Instance: r.Instance, Body: *s.Body})
	}
	isOwn := func(other store.Wake) bool { return other.ID == w.id }
	if r.Token != 0 || wake == wakeNobody {
		// Its driver knows what this instance has to do.
		r.Effects.Wakes = slices.DeleteFunc(r.Effects.Wakes, isOwn)
	}
	if r.Status == perdure.Completed && slices.ContainsFunc(r.Effects.Wakes, isOwn) {
		w.end(errUnloaded) // the wake-up is for a successor, which has the same id and needs an entry of its own
	}
	if r.Status == perdure.Completed && w.env.tellEnd(*r, s.Body) {
		r.Effects.Completed = slices.DeleteFunc(r.Effects.Completed, func(id perdure.ID) bool { return id == w.id })
	}
	w.env.announce(r.Effects)
	w.env.Wrote(r)
	return nil
}

// logFailure tells of a save that has stopped the instance on an error. The caller holds writeLock.
func (w *writer) logFailure(before perdure.Condition, code string) {
	switch w.record.Condition {
	case before:
	case perdure.OnError:
		w.log().Warn("an instance was suspended on an error", "code", code, "message", w.record.Reason)
	case perdure.Failed:
		w.log().Warn("an instance failed", "code", code, "message", w.record.Reason)
	}
}

// save commits the change that prepare gives. If transactional is set, prepare runs in the same
// transaction. The caller holds runLock, or is a flow that was called with it.
func (w *writer) save(ctx context.Context, transactional bool, prepare func(store.Tx) (change, error)) error {
	if transactional {
		return w.write(ctx, true, prepare)
	}
	c, err := prepare(nil)
	if err != nil {
		return err
	}
	transactional = c.Snapshot != nil && w.participants.SavesInTransaction() || c.create != perdure.Ref{} && (c.Standing != nil || len(c.Starts)+len(c.Sends)+len(c.Publishes) > 0)
	return w.retryOutage(c.giveUp, func() error {
		return w.write(ctx, transactional, func(store.Tx) (change, error) { return c, nil })
	})
}

// write makes one attempt at a save. It takes writeLock only after prepare, which may be user code, so
// that commands go ahead meanwhile. It keeps the lock until the commit's outcome is known and adopted.
func (w *writer) write(ctx context.Context, transactional bool, prepare func(store.Tx) (change, error)) (err error) {
	var (
		s      store.Save
		r      store.Result
		began  time.Time
		body   *model.Snapshot
		giveUp <-chan struct{}
	)
	stages := func(db store.Writer, tx store.Tx) error {
		c, err := prepare(tx)
		if err == nil {
			err = address(ctx, w.env.Store, &c)
		}
		if err == nil {
			err = w.writeLock.Lock(ctx)
		}
		if err != nil {
			return err
		}
		began, giveUp = time.Now(), c.giveUp
		var all participant.Values
		s, all, err = w.assemble(ctx, c)
		if err != nil {
			return err
		}
		if !transactional && w.unchanged(c, s) {
			return errUnchanged
		}
		if c.create != (perdure.Ref{}) {
			r, err = w.create(ctx, db, c, s)
		} else {
			r, err = w.journal.Save(ctx, db, s)
		}
		if err != nil || c.Snapshot == nil {
			return err
		}
		body = c.Snapshot
		return w.participants.OnSave(ctx, tx, all)
	}
	defer func() {
		if !began.IsZero() {
			w.writeLock.Unlock()
		}
	}()
	if transactional {
		err = w.env.Store.Transact(ctx, func(tx store.Tx) error { return stages(tx, tx) })
	} else {
		err = stages(w.env.Store, nil)
	}
	if errors.Is(err, perdure.ErrOutcomeUnknown) {
		r, err = w.findOut(giveUp, s, err)
	}
	switch {
	case errors.Is(err, errUnchanged):
		return nil
	case err != nil && w.ctx.Err() != nil && !errors.Is(err, perdure.ErrOutcomeUnknown):
		return context.Cause(w.ctx)
	case began.IsZero():
		return err
	}
	err = w.written(&s, &r, err, began, wakeAsUsual)
	if err == nil && body != nil {
		w.setSize(body)
	}
	return err
}

var errUnchanged = errors.New("nothing to write")

// unchanged reports whether s only repeats how the instance stands.
func (w *writer) unchanged(c change, s store.Save) bool {
	if s.Standing == nil || !w.standingWritten || c.unlock || !onlyStands(s) {
		return false
	}
	next := *s.Standing
	if next.NextTimer.Equal(w.standing.NextTimer) {
		next.NextTimer = w.standing.NextTimer
	}
	return next == w.standing
}

// assemble does the stages before the write. The caller holds writeLock.
func (w *writer) assemble(ctx context.Context, c change) (s store.Save, all participant.Values, err error) {
	settings := w.settings()
	if w.ctx.Err() != nil {
		return s, nil, context.Cause(w.ctx)
	}
	if w.lock.token == 0 && w.service.Kind == perdure.KindFlow {
		return s, nil, errUnloaded
	}
	// The operator has been told that the cancel took effect, and after a success nothing would compensate.
	if succeeds := c.Standing != nil && c.Standing.Condition == perdure.Succeeded; (c.atomic || succeeds) && c.Commands < w.commands.atCancel {
		return s, nil, model.ErrCrossed
	}
	s = store.Save{
		ID: w.id, Token: w.lock.token, Unlock: c.unlock, Standing: c.Standing, Receipt: c.Receipt, Command: c.command,
		SetProperties: c.SetProperties, DropProperties: c.DropProperties,
		Consume: c.Consume, Starts: c.Starts, Sends: c.Sends, Publishes: c.Publishes, History: c.History, Feed: c.Feed,
	}
	if err := checkKept(w.env.Store, &s); err != nil {
		return s, nil, err
	}
	if s.Token == 0 {
		s.Revision, s.Unlock = w.record.Revision, false
	}
	if c.Standing != nil && c.command == nil && w.service.Kind == perdure.KindFlow {
		standing := reconcile(*c.Standing, w.record, w.standing, c.Commands < w.commands.atRevival)
		// A flow that only waits for its delayed start keeps version 0, so that it begins on the newest.
		if w.record.Version != 0 || c.Snapshot != nil || standing.Condition != perdure.Idle {
			standing.Version = w.deployment.Spec.Version
		}
		s.Standing = &standing
	}
	if c.Snapshot == nil {
		return s, nil, nil
	}
	snapshot := *c.Snapshot
	if c.create == (perdure.Ref{}) {
		snapshot.Values = w.values
	}
	if len(w.participants) > 0 {
		builtIn := participants.BuiltIn{State: snapshot.State, Bookmarks: c.Bookmarks, Variables: c.SetProperties, Timestamp: w.env.now()}
		all, err = w.participants.Collect(ctx, builtIn, &s, &snapshot.Values)
		if err != nil {
			return s, nil, err
		}
	}
	w.storing = payload.Saved{Snapshot: snapshot, Style: settings.Style}
	s.Past, err = w.past(&c, settings.KeepStates)
	if err != nil {
		return s, nil, err
	}
	// An instance begins and ends whole: what has ended may be kept for long, and is never changed again.
	whole := c.create != perdure.Ref{} || c.Standing != nil && c.Standing.Condition.Status() == perdure.Completed
	err = w.journal.Pack(&s, snapshot, settings.Style, !whole && w.env.ChangesAllowed != nil && w.env.ChangesAllowed.Load())
	return s, all, err
}

// reconcile lays the commands that operators gave over a flow's own view of how it stands.
// crossed says that the flow had not yet seen the latest resume or cancel.
func reconcile(own store.Standing, record store.Record, last store.Standing, crossed bool) store.Standing {
	status := own.Condition.Status()
	switch {
	case status == perdure.Completed:
	case record.Status == perdure.Suspended && status == perdure.Running:
		own.Condition, own.Reason, own.ErrorCode = record.Condition, last.Reason, last.ErrorCode
	case record.Status == perdure.Running && crossed:
		own.Condition, own.Reason, own.ErrorCode, own.Runnable = perdure.Active, last.Reason, "", true
	}
	if record.CancelRequested && own.Condition.Status() == perdure.Running {
		own.Condition = perdure.Cancelling
	}
	return own
}

// create writes the first save of a durable service's instance. One that also completes it, starts, sends or publishes needs a transaction.
func (w *writer) create(ctx context.Context, db store.Writer, c change, s store.Save) (store.Result, error) {
	n := store.New{Ref: c.create, Reuse: c.reuse, Kind: perdure.KindService, Body: *s.Body, Properties: s.SetProperties, Receipt: s.Receipt, Actor: w.env.Lease.Owner().Machine}
	if !s.Unlock {
		n.Lock = w.lockToTake()
	}
	r, err := db.Create(ctx, n)
	end := store.Save{ID: w.id, Token: r.Token, Standing: s.Standing, Starts: s.Starts, Sends: s.Sends, Publishes: s.Publishes}
	if err != nil || end.Standing == nil && onlyStands(end) {
		return r, err
	}
	if r.Token == 0 {
		end.Revision = r.Revision
	}
	effects := r.Effects
	r, err = db.Save(ctx, end)
	effects.Add(r.Effects)
	r.Effects = effects
	return r, err
}
