package flowrun

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/splice"
	"github.com/perdure-dev/perdure/internal/records/answers"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/store"
)

// maxLosses is how many transactions of atomic scopes may be lost in a row before that counts as a failed attempt.
const maxLosses = 3

// errFellBack says that a save failed, and that the machine has taken the failure and goes on.
var errFellBack = errors.New("the flow went back to before its save")

// save commits the machine's snapshot, in the transaction of the atomic scope that it closes, if any.
func (r *runner) save(ctx context.Context, view model.View) error {
	scope := r.closing
	r.closing = nil
	defer scope.rollback() // does nothing after a commit

	save, emissions, err := r.prepare(view)
	handDown(ctx, &save)
	switch {
	case err != nil:
	case scope != nil:
		err = scope.commit(ctx, save)
	default:
		err = r.inst.Save(ctx, save)
		if save.Receipt != nil && errors.Is(err, perdure.ErrDuplicate) {
			// The request waited for so long that its id was forgotten, and was asked again. The first answer stands.
			save.Receipt = nil
			err = r.inst.Save(ctx, save)
		}
	}
	if err == nil {
		if scope != nil {
			r.losses = 0
		}
		r.machine.Saved()
		r.confirmNotes()
		announceOffers(ctx, emissions)
		if save.Snapshot != nil {
			r.saved = *save.Snapshot
		}
		return nil
	}
	if scope != nil && scope.sent && r.lostTransaction(ctx, err) || !fatal(ctx, err) && r.fallBack(err, emissions) {
		return errFellBack
	}
	return err
}

// fatal reports whether a save failed for a reason that is none of the flow's business. While
// the database is away nobody can tell who owns the instance, so no handler may run.
func fatal(ctx context.Context, err error) bool {
	return ctx.Err() != nil || errors.Is(err, model.ErrLost) || errors.Is(err, perdure.ErrUnavailable) ||
		errors.Is(err, perdure.ErrStatementTimeout)
}

// lostTransaction deals with an atomic scope whose transaction could not commit, as though the
// database were away. It reports whether the machine goes on.
//
// An outage is no attempt. But a step can bring the same error about every time, with a setting or
// a deferred trigger. So the scope runs again, which finds an outage out as it begins its next
// transaction; and if it begins and loses several in a row, it has failed.
func (r *runner) lostTransaction(ctx context.Context, err error) bool {
	if ctx.Err() != nil || errors.Is(err, model.ErrLost) || !fatal(ctx, err) {
		return false
	}
	r.losses++
	if r.losses < maxLosses {
		return r.machine.RolledBack()
	}
	return r.machine.SaveFailed(err, r.inst.Now())
}

func (r *runner) fallBack(err error, emissions []interp.Emission) bool {
	if errors.Is(err, model.ErrCrossed) {
		return r.machine.RolledBack()
	}
	refusal, ok := errors.AsType[*store.DeliveryError](err)
	if !ok {
		return r.machine.SaveFailed(err, r.inst.Now())
	}
	alike := slices.DeleteFunc(slices.Clone(emissions), func(e interp.Emission) bool {
		if refusal.Start {
			return e.Kind != interp.Start && e.Kind != interp.Call && e.Kind != interp.StopChild && e.Kind != interp.Offer
		}
		return e.Kind != interp.Send
	})
	return r.machine.Refused(alike[refusal.Index], refusal.Err, r.inst.Now())
}

// giveUp deals with a failed save that no scope took: the instance suspends at its last save.
func (r *runner) giveUp(ctx context.Context, view model.View, cause error) error {
	if fatal(ctx, cause) {
		return cause
	}
	r.ground()
	if err := r.rebuild(); err != nil {
		return err
	}
	return r.inst.Save(ctx, model.Save{Commands: view.Commands, Standing: &store.Standing{
		Condition: perdure.OnError, ErrorCode: interp.CodeSaveFailed, Reason: perdure.CleanText("the save failed: " + cause.Error()),
		Step: currentStep(r.machine.Position().Current()), Runnable: true,
	}})
}

// prepare turns the machine's snapshot into a save. The body is left out if it has not changed.
func (r *runner) prepare(view model.View) (model.Save, []interp.Emission, error) {
	m := r.machine
	var result perdure.JSON
	if end := m.End(); end != nil && end.How == interp.Succeeded {
		var err error
		result, err = r.program.Result(m.Vars())
		if err != nil {
			m.Reopen(err)
		}
	}
	snap, err := m.Snapshot()
	save := model.Save{Commands: view.Commands, Standing: r.standing(), Consume: snap.Consumed, Bookmarks: bookmarks(r.turn.Awaits)}
	if m.Dirty() || len(snap.History) > 0 || !splice.Equal(r.saved.Position(), snap.Position) || !bytes.Equal(snap.Vars, r.saved.State) {
		save.Snapshot = &model.Snapshot{State: snap.Vars, Pieces: snap.Position, Result: result}
	}
	for _, e := range snap.History {
		save.History = append(save.History, perdure.HistoryEntry{Event: perdure.Event(e.Name), Step: e.Step, Detail: e.Detail, Attempts: e.Attempts, Duration: e.Took})
	}
	for _, n := range r.unsaved {
		if n.forFeed {
			save.Feed = append(save.Feed, payload.FeedItem(view.ID, n.value))
		}
	}
	if a := snap.Answer; a != nil {
		stored := a.Result
		if a.Failure != nil {
			stored = answers.Rejection(a.Failure.Code, a.Failure.Message)
		}
		save.Receipt = payload.Receipt(view.ID, a.To, stored, answers.Keep)
	}
	for _, e := range snap.Emissions {
		if e.Kind == interp.Offer {
			save.Starts = append(save.Starts, tasks.NewOffer(e, view.Record, view.Trace, r.inst.Now()))
		}
		addEmission(&save, e, view)
	}
	r.matchKeys(&save, view.Properties)
	return save, snap.Emissions, err
}

func addEmission(save *model.Save, e interp.Emission, view model.View) {
	switch e.Kind {
	case interp.Send:
		addSend(save, e, view)
	case interp.StopChild:
		addStop(save, e, view)
	case interp.Publish:
		save.Publishes = append(save.Publishes, store.Outgoing{Subject: e.Name, MessageID: e.ID.String(), Payload: e.Payload, Trace: view.Trace, Headers: e.Headers})
	case interp.Append:
		save.Feed = append(save.Feed, payload.FeedItem(view.ID, e.Payload))
	case interp.Start, interp.Call:
		child := store.New{
			Ref: e.To, Kind: perdure.KindFlow, Body: payload.Input(e.To, e.Payload),
			Tenant: view.Tenant, Priority: view.Priority, Parent: view.ID, Actor: view.Ref.String(), Trace: view.Trace,
		}
		if e.Kind == interp.Call {
			child.Notify = e.Name
		}
		adopt(save, &child, e.Begin, view)
		save.Starts = append(save.Starts, child)
	case interp.Correlate:
		delete(save.SetProperties, e.Name)
		save.DropProperties = slices.DeleteFunc(save.DropProperties, func(name string) bool { return name == e.Name })
		switch {
		case len(e.Payload) == 0:
			save.DropProperties = append(save.DropProperties, e.Name)
		case save.SetProperties == nil:
			save.SetProperties = map[string]string{e.Name: string(e.Payload)}
		default:
			save.SetProperties[e.Name] = string(e.Payload)
		}
	}
}
