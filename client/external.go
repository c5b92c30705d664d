package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/lifecycle"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/locking"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/store"
)

// Stored is an instance with what is needed to save its state. In JSON the token and the
// revision are strings, since not every language can hold them as numbers.
type Stored struct {
	Instance perdure.Instance `json:"instance"`
	// State is left out by the calls that write.
	State perdure.JSON `json:"state,omitempty"`
	// Token is set while the caller holds the lock.
	Token store.Token `json:"token,omitempty,string"`
	// Revision fences a save that is made without the lock.
	Revision int64 `json:"revision,string"`
}

// Lock asks for the lock of an instance that is not hosted.
type Lock struct {
	// Owner may take its own lock again, and so can repeat a request whose answer was lost.
	// The default is a new id.
	Owner perdure.ID
	// Machine names the owner to operators. The default is the actor.
	Machine string
	// Term is how long the lock lasts after each save. [store.Forever] has no end.
	// Zero is what the service's options locking and lock_time say: five minutes by default.
	Term time.Duration
	// Force takes it from a live owner, who can then never save.
	Force bool
}

// Save is one commit on an instance that is not hosted. What is left zero is left unchanged.
// With Token alone it renews the lock.
type Save struct {
	// A save of the state needs the Token of the lock or, while nobody has that, the latest Revision.
	Token    store.Token
	Revision int64
	// Unlock gives the lock up.
	Unlock bool
	State  perdure.JSON
	Report *Report

	SetProperties  map[string]string
	DropProperties []string
}

// Report is what an external service says of how an instance stands. It needs no lock, and replaces the last.
//
// With neither Status nor Condition it tells of progress, and leaves the status as it is. In a save with the lock's
// token it lifts no suspension, except an error that the holder found when it took the lock, in its first save.
type Report struct {
	// Status alone stands for active, user or succeeded.
	Status    perdure.Status    `json:"status,omitempty"`
	Condition perdure.Condition `json:"condition,omitempty"`
	Reason    string            `json:"reason,omitempty"`
	ErrorCode string            `json:"error_code,omitempty"`
	Step      string            `json:"step,omitempty"`
	Waiting   string            `json:"waiting,omitempty"`
}

var reportable = []perdure.Condition{
	perdure.Active, perdure.Idle, perdure.ByUser, perdure.OnError,
	perdure.Succeeded, perdure.Cancelled, perdure.Terminated, perdure.Failed,
}

func (r Report) standing() (*store.Standing, error) {
	if err := (perdure.Filter{Status: r.Status, Condition: r.Condition}).Check(); err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(reportable, func(c perdure.Condition) bool { return c.Status() == r.Status }); r.Condition == "" && i >= 0 {
		r.Condition = reportable[i]
	}
	progress := r.Condition == "" && r.Step+r.Waiting != ""
	if !progress && !slices.Contains(reportable, r.Condition) {
		return nil, perdure.Errorf(perdure.ErrInvalid, "a report needs a step, a status, or one of the conditions %v", reportable)
	}
	return &store.Standing{Condition: r.Condition, Reason: r.Reason, ErrorCode: r.ErrorCode, Step: r.Step, Waiting: r.Waiting},
		perdure.CheckText("reason", r.Reason, perdure.MaxReason)
}

// Load reads any instance's state as JSON, and waits for no lock.
func (c *Client) Load(ctx context.Context, id perdure.ID) (Stored, error) {
	r, err := c.reads().Load(ctx, store.Load{ID: id})
	if err != nil {
		return Stored{}, err
	}
	state, err := payload.State(r.Record)
	return Stored{Instance: r.Instance, State: state, Revision: r.Revision}, err
}

// Lock is [Client.Load] with the lock. If someone else has that, it does what the service's option on_locked says.
// The error is [perdure.ErrNotFound], [perdure.ErrCompleted], [perdure.ErrHeld], a [*perdure.LockedError], or
// [perdure.ErrConflict] for a hosted instance and for a service whose option locking is none.
func (c *Client) Lock(ctx context.Context, id perdure.ID, l Lock) (Stored, error) {
	before, err := c.unhosted(ctx, id)
	if err != nil {
		return Stored{}, err
	}
	option := func(o perdure.Option) string { return before.Service.Setting(o).Value }
	switch {
	case before.Service.Held && before.Status != perdure.Completed:
		return Stored{}, locking.Held(before.Ref)
	case option(perdure.OptionLocking) == "none":
		return Stored{}, perdure.Errorf(perdure.ErrConflict,
			"%s takes no lock, since its service has locking = none; load it, and save with the revision", before.Ref)
	case l.Term == 0 && option(perdure.OptionLocking) == "forever":
		l.Term = store.Forever
	case l.Term == 0:
		l.Term, _ = moment.Duration(option(perdure.OptionLockTime)) // 0, the default, if a later release wrote it
	}
	lock := &store.Lock{
		Owner: store.Owner{ID: cmp.Or(l.Owner, uuid.New()), Machine: cmp.Or(l.Machine, c.parts().Actor)},
		Term:  l.Term, Force: l.Force || option(perdure.OptionOnLocked) == "force",
	}
	strategy := locking.Strategy{OnLocked: option(perdure.OptionOnLocked), Interval: pace.Interval, Patience: pace.Patience}
	r, err := locking.Take(c.audited(ctx, "", ""), c.store(), store.Load{ID: id, Lock: lock}, strategy, c.parts().Publisher.Announce)
	if err != nil {
		return Stored{}, err
	}
	if r.Token == 0 {
		return Stored{}, perdure.Errorf(perdure.ErrCompleted, "%s is completed (%s) and cannot be locked", r.Ref, r.Condition)
	}
	state, err := payload.State(r.Record)
	if err != nil {
		_, unlocking := c.Save(context.WithoutCancel(ctx), id, Save{Token: r.Token, Unlock: true})
		return Stored{}, errors.Join(err, unlocking)
	}
	return Stored{Instance: r.Instance, State: state, Token: r.Token, Revision: r.Revision}, nil
}

// Save writes all of s or nothing. With a token that is no longer the instance's the error is
// [perdure.ErrLockLost]. With a revision it is a [*perdure.LockedError], or [perdure.ErrConflict]
// if somebody has saved since. A hosted instance is [perdure.ErrConflict] too.
func (c *Client) Save(ctx context.Context, id perdure.ID, s Save) (Stored, error) {
	save := store.Save{
		ID: id, Token: s.Token, Revision: s.Revision, Unlock: s.Unlock, Actor: c.parts().Actor,
		SetProperties: s.SetProperties, DropProperties: s.DropProperties,
	}
	err := checkJSON("state", s.State)
	switch {
	case err != nil:
	case s.Token == 0 && s.Unlock:
		err = perdure.Errorf(perdure.ErrInvalid, "giving up a lock needs its token")
	case s.Token == 0 && s.Revision == 0 && len(s.State) > 0:
		err = perdure.Errorf(perdure.ErrInvalid, "saving a state needs the token of the lock, or the revision that was loaded")
	case s.Report != nil:
		save.Standing, err = s.Report.standing()
	}
	if err != nil {
		return Stored{}, err
	}
	before, err := c.unhosted(ctx, id)
	if s.Token != 0 && errors.Is(err, perdure.ErrNotFound) {
		err = perdure.Errorf(perdure.ErrLockLost, "the instance %s has been deleted; nothing was saved", id)
	}
	if err == nil && len(s.State) > 0 {
		save.Body, err = payload.StyleOf(before.Service).Pack(id, payload.Snapshot{State: s.State})
	}
	if err != nil {
		return Stored{}, err
	}
	r, err := c.report(ctx, save, before.Instance)
	if err != nil {
		return Stored{}, err
	}
	c.parts().Publisher.Announce(r.Effects)
	return Stored{Instance: r.Instance, Token: r.Token, Revision: r.Revision}, nil
}

// report makes a save that may hold a report. before is the instance as it was just read.
func (c *Client) report(ctx context.Context, s store.Save, before perdure.Instance) (store.Result, error) {
	if s.Standing == nil {
		return c.store().Save(ctx, s)
	}
	if reports, ok := c.store().(store.Reports); ok {
		return reports.Report(ctx, s)
	}
	by := lifecycle.Unlocked
	if s.Token != 0 {
		by = lifecycle.Holder
	}
	s.Standing = new(lifecycle.Reported(before, *s.Standing, by))
	return c.store().Save(ctx, s)
}

// unhosted reads an instance, with no body, unless its state belongs to a host.
func (c *Client) unhosted(ctx context.Context, id perdure.ID) (store.Result, error) {
	r, err := c.reads().Load(ctx, store.Load{ID: id, SkipBody: true})
	if err == nil && (r.Kind.Hosted() || r.Service.Kind.Hosted()) {
		err = perdure.Errorf(perdure.ErrConflict, "%s is hosted, and only a worker locks and saves it; to mend its state, suspend and patch it", r.Ref)
	}
	return r, err
}
