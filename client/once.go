package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/store"
)

// The receipts in the book of a key that belongs to the whole installation.
const (
	claimReceipt = "claim"
	// endReceipt, followed by the ledger's book, says that the request went through to its end.
	endReceipt = "end of "
)

// boundSlack is how much further a bound such as "30 days ago" may have moved than the time between
// a request and its repeat explains. Clocks differ, and a person takes time to confirm.
const boundSlack = 5 * time.Minute

// claim is what the first request with a key settled on, for an action on many or a job.
// Its repeats take it over, so that they touch nothing that was created since.
type claim struct {
	Request string          `json:"request"`
	Book    perdure.ID      `json:"book"`
	At      time.Time       `json:"at"`
	Filter  *perdure.Filter `json:"filter,omitempty"`
	Cutoff  time.Time       `json:"cutoff,omitzero"`
	// Job is the ref that a job gets.
	Job perdure.Ref `json:"job"`

	ledger *ledger
	repeat bool
}

// claimKey binds a's idempotency key to this request, or finds it bound to the same one. The
// selection is pinned, and becomes that of the first request. rest is all else that tells requests apart.
func (c *Client) claimKey(ctx context.Context, a Action, s *Selection, rest ...any) (*claim, error) {
	var timeless perdure.Filter
	if s.filter != nil {
		timeless = *s.filter
		for _, bound := range boundsOf(&timeless) {
			*bound = time.Time{}
		}
	}
	l, err := c.newLedger(a, append(rest, timeless, s.children)...)
	if err != nil {
		return nil, err
	}
	now, err := c.store().Now(ctx)
	if err != nil {
		return nil, err
	}
	mine := claim{Request: l.Request, Book: uuid.New(), At: now, Filter: withWhere(s.filter, ""), Cutoff: s.cutoff, Job: systemsite.Bulk.NewRef()}
	first, err := keepFirst(ctx, l, claimReceipt, mine)
	if err != nil {
		return nil, err
	}
	if !first.repeatedBy(mine) {
		return nil, l.reused()
	}
	l.Book, l.ofMany = first.Book, true
	s.filter, s.cutoff = withWhere(first.Filter, timeless.Where), first.Cutoff
	first.ledger, first.repeat = l, first.Book != mine.Book
	return &first, nil
}

// withWhere gives a copy of f, if there is one, with that expression. A book is never encrypted, so it keeps no
// expression and no argument. A repeat brings the same ones, since the request's hash covers them.
func withWhere(f *perdure.Filter, where string) *perdure.Filter {
	if f == nil {
		return nil
	}
	with := *f
	with.Where = where
	return &with
}

func boundsOf(f *perdure.Filter) []*time.Time {
	return []*time.Time{&f.CreatedAfter, &f.CreatedBefore, &f.UpdatedAfter, &f.UpdatedBefore, &f.AtStepBefore}
}

// repeatedBy reports whether later is the same request. A bound that was given as an age
// is a later time in each repeat, so it may have moved on by as much as the clock has.
func (k claim) repeatedBy(later claim) bool {
	if k.Request != later.Request || k.Filter == nil || later.Filter == nil {
		return k.Request == later.Request
	}
	elapsed := max(later.At.Sub(k.At), 0)
	return slices.EqualFunc(boundsOf(k.Filter), boundsOf(later.Filter), func(was, is *time.Time) bool {
		moved := is.Sub(*was)
		return moved >= -boundSlack && moved <= elapsed+boundSlack
	})
}

func (l *ledger) keyBook() perdure.ID {
	return uuid.NewSHA1(books, []byte(l.c.parts().Grant.String()+"/"+l.action.IdempotencyKey))
}

// keepFirst stores a value under a name in the key's own book, unless one is there. It gives the one that stands.
func keepFirst[T any](ctx context.Context, l *ledger, name string, value T) (T, error) {
	return keepFirstIn(ctx, l, l.keyBook(), name, value)
}

func keepFirstIn[T any](ctx context.Context, l *ledger, book perdure.ID, name string, value T) (first T, err error) {
	result, err := json.Marshal(value)
	if err != nil {
		return first, err
	}
	for found := false; !found && err == nil; { // it can expire between the two calls
		err = l.repeats.KeepReceipts(ctx, book, []store.Receipt{{Key: name, Result: result, Keep: rememberKey}})[0]
		if !errors.Is(err, perdure.ErrDuplicate) {
			return value, err
		}
		found, err = l.readIn(ctx, book, name, &first)
	}
	return first, err
}

// read fills in a value that [keepFirst] stored, and reports whether there is one.
func (l *ledger) read(ctx context.Context, name string, into any) (bool, error) {
	return l.readIn(ctx, l.keyBook(), name, into)
}

func (l *ledger) readIn(ctx context.Context, book perdure.ID, name string, into any) (bool, error) {
	result, err := l.c.store().Receipt(ctx, book, name)
	switch {
	case errors.Is(err, perdure.ErrNotFound):
		return false, nil
	case err != nil:
		return false, err
	}
	return true, json.Unmarshal(result, into)
}

func (k *claim) end() string { return endReceipt + k.Book.String() }

// submitOnce is submit for an action with an idempotency key.
//
// The first request reports as it goes. A repeat first finishes, in silence, what the first has left
// undone, because it was cut short or is still under way. It then reports what the ledger holds.
func (r *application) submitOnce(ctx context.Context, s Selection) error {
	named, err := s.readTargets()
	if err != nil {
		return err
	}
	if len(named) == 1 && !s.children {
		r.ledger, err = r.c.ledgerOfOne(r.action, named[0])
		if err != nil {
			return err
		}
		return r.submit(ctx, s, r.admit)
	}
	k, err := r.c.claimKey(ctx, r.action, &s, named, s.filter != nil)
	if err != nil {
		return err
	}
	r.ledger = k.ledger
	report, ended := r.admit, false
	if k.repeat {
		r.chasing = false
		report, r.ledger.silent = func(Selection, []Outcome) {}, true
		if _, err := r.ledger.read(ctx, k.end(), &ended); err != nil {
			return err
		}
	}
	if !ended {
		if err := r.submit(ctx, s, report); err != nil {
			return err
		}
		if _, err := keepFirst(ctx, r.ledger, k.end(), true); err != nil {
			return err
		}
	}
	if !k.repeat {
		return nil
	}
	return r.replay(ctx, s, named)
}

// readTargets gives the ids that s names, and leaves s able to give them again.
func (s *Selection) readTargets() (ids []perdure.ID, _ error) {
	var targets []Target
	for t, err := range distinct(s.targets) {
		if err != nil {
			return nil, err
		}
		targets, ids = append(targets, t), append(ids, t.ID)
	}
	s.targets = func(yield func(Target, error) bool) {
		for _, t := range targets {
			if !yield(t, nil) {
				return
			}
		}
	}
	return ids, nil
}

// replay reports all that the ledger holds: instances that were named in that order, and any others as they come.
func (r *application) replay(ctx context.Context, s Selection, named []perdure.ID) error {
	var kept []Outcome
	for batch, err := range r.ledger.outcomes(ctx) {
		switch {
		case err != nil:
			return err
		case len(named) > 0 && !s.children:
			kept = append(kept, batch...)
		default:
			r.admit(s, batch)
		}
	}
	places := make(map[perdure.ID]int, len(named))
	for i, id := range named {
		places[id] = i
	}
	slices.SortFunc(kept, func(a, b Outcome) int { return cmp.Compare(places[a.Target.ID], places[b.Target.ID]) })
	r.admit(s, kept)
	return nil
}

// detachOnce is detach for an action with an idempotency key. The claim names the job before
// it exists, so a repeat that overtakes the first request creates the very same one.
func (c *Client) detachOnce(ctx context.Context, a Action, s Selection, o DetachOptions) (job Job, _ error) {
	k, err := c.claimKey(ctx, a, &s, "job", o.Rate)
	if err != nil {
		return job, err
	}
	defer func() { job.Action.Argument, job.Filter.Where = a.Argument, s.filter.Where }() // see withWhere
	ended, err := k.ledger.read(ctx, k.end(), &job)
	if ended || err != nil {
		return job, err
	}
	a.IdempotencyKey = ""
	job, err = c.detach(ctx, k.Job, a, s, o)
	if errors.Is(err, perdure.ErrExists) {
		job, err = c.Job(ctx, k.Job.ID())
	}
	if err != nil {
		return job, err
	}
	job.Action.Argument, job.Filter.Where = nil, ""
	return keepFirst(ctx, k.ledger, k.end(), job)
}
