package client

import (
	"context"
	"errors"
	"iter"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/store"
)

// Target is one instance, as somebody named it.
type Target struct {
	ID perdure.ID
	// Ref, if it is known, is what messages call the instance.
	Ref perdure.Ref
}

// ParseTarget reads an instance id or "[site:]service/key".
func ParseTarget(s string) (Target, error) {
	if ref, err := perdure.ParseRef(s); err == nil {
		return Target{ID: ref.ID(), Ref: ref}, nil
	}
	id, err := perdure.ParseID(s)
	return Target{ID: id}, err
}

// String gives the ref, or else the id.
func (t Target) String() string {
	if t.Ref == (perdure.Ref{}) {
		return t.ID.String()
	}
	return t.Ref.String()
}

// Explain rewords an error that says the instance was not found, so that it
// has the name that was asked for. It gives any other error back as it is.
func (t Target) Explain(err error) error {
	if !errors.Is(err, perdure.ErrNotFound) {
		return err
	}
	for _, cause := range []string{ops.WasDeleted, ops.OutOfReach} {
		if _, how, found := strings.Cut(err.Error(), cause); found {
			return perdure.Errorf(perdure.ErrNotFound, "there is no instance %s%s%s", t, cause, how)
		}
	}
	return t.missing()
}

func (t Target) missing() error {
	return perdure.Errorf(perdure.ErrNotFound, "there is no instance %s; it was never started, or it has been deleted", t)
}

// Selection is the instances that [Client.Apply] acts on. The zero Selection has none.
type Selection struct {
	targets iter.Seq2[Target, error]
	filter  *perdure.Filter
	// cutoff, once the selection is pinned, is the first moment that is too late.
	cutoff   time.Time
	children bool
	// asOf is the cutoff that was asked for, if any.
	asOf   time.Time
	spared int64
}

// IDs selects instances by id.
func IDs(ids ...perdure.ID) Selection {
	return Targets(func(yield func(Target, error) bool) {
		for _, id := range ids {
			if !yield(Target{ID: id}, nil) {
				return
			}
		}
	})
}

// Targets selects the instances of a sequence. One that it repeats is acted on
// once, for which the ids are kept in memory.
func Targets(targets iter.Seq2[Target, error]) Selection { return Selection{targets: targets} }

// Matching selects the instances that match f and exist when the action begins.
// The zero filter matches them all, but the site "system" is left alone unless f
// names it, names a service that only it has, or has IDs. For [Retry] and [Dismiss] it selects
// among the entries of the error log, and for [Withdraw] among the commands of the queue.
func Matching(f perdure.Filter) Selection { return Selection{filter: &f} }

// WithChildren adds all that the selected instances started, and all that those started, as far
// as they exist when the action begins. A parent comes before its children. Descendants that have
// completed are passed over, unless the action is [Delete]. It is not for [Retry], [Dismiss] and [Withdraw].
func (s Selection) WithChildren() Selection {
	s.children = true
	return s
}

// AsOf leaves out the instances that were created from a time on, by the store's clock, and for [Retry],
// [Dismiss] and [Withdraw] the commands that failed or were queued since. With the [Selection.Cutoff]
// of an earlier [Client.Pin], it lets another process act on what a person has confirmed.
func (s Selection) AsOf(cutoff time.Time) Selection {
	s.asOf = cutoff
	return s
}

// Cutoff is the first moment that is too late for a selection that [Client.Pin] gave.
// It is zero for named instances without their children.
func (s Selection) Cutoff() time.Time { return s.cutoff }

// Parts gives what the selection was made of: a filter or else targets, and what [Selection.WithChildren]
// and [Selection.AsOf] added. With them another process can make the same selection.
func (s Selection) Parts() (filter *perdure.Filter, targets iter.Seq2[Target, error], children bool, asOf time.Time) {
	if s.filter != nil {
		return new(*s.filter), nil, s.children, s.asOf
	}
	return nil, distinct(s.targets), s.children, s.asOf
}

// Spared counts, in a selection that [Client.Pin] gave, the instances of the site "system" that
// match its filter and are left alone.
func (s Selection) Spared() int64 { return s.spared }

// Pin counts what v would act on, and gives a selection that leaves out
// whatever is created from now on. It lets a person confirm a number. A sequence
// of [Targets] is read to its end, so it must be one that can be read again.
func (c *Client) Pin(ctx context.Context, v Verb, s Selection) (Selection, int64, error) {
	s, err := c.pinFor(ctx, v, s)
	if err != nil {
		return Selection{}, 0, err
	}
	var n int64
	if s.filter != nil {
		n, s.spared, err = c.countMatching(ctx, v, s)
	}
	if err == nil && (s.filter == nil || s.children) {
		n, err = c.countTargets(ctx, v, s)
	}
	if err != nil {
		return Selection{}, 0, err
	}
	return s, n, nil
}

// countMatching counts what a pinned filter selects, without children, and what it spares.
func (c *Client) countMatching(ctx context.Context, v Verb, s Selection) (n, spared int64, err error) {
	groups, err := c.queries().Count(ctx, ops.TableOf(string(v)), *s.filter, perdure.BySite)
	for _, g := range groups {
		if g.Values[0] == perdure.SystemSite && ops.SparesSystem(*s.filter) {
			spared += g.Count
		} else {
			n += g.Count
		}
	}
	if err == nil && !s.asOf.IsZero() && ops.TableOf(string(v)) != store.OfInstances {
		n, err = c.countTargets(ctx, v, s) // a filter cannot say when a command failed or was queued
	}
	return n, spared, err
}

func (c *Client) countTargets(ctx context.Context, v Verb, s Selection) (n int64, _ error) {
	for _, err := range c.targetsOf(ctx, v, s, batchSize) {
		if err != nil {
			return 0, err
		}
		n++
	}
	return n, nil
}

func (c *Client) pinFor(ctx context.Context, v Verb, s Selection) (Selection, error) {
	if s.children && ops.TableOf(string(v)) != store.OfInstances {
		return s, perdure.Errorf(perdure.ErrInvalid, "%s acts on commands, which have no children; select by parent instead", v)
	}
	if v == Dismiss {
		if _, err := c.dismisser(); err != nil {
			return s, err
		}
	}
	return c.pin(ctx, s)
}

func (c *Client) pin(ctx context.Context, s Selection) (Selection, error) {
	if s.filter == nil && !s.children || !s.cutoff.IsZero() {
		return s, nil
	}
	var f perdure.Filter
	if s.filter != nil {
		f = *s.filter
	}
	f, cutoff, err := c.parts().Pin(ctx, f, s.asOf)
	s.cutoff = cutoff
	if s.filter != nil {
		s.filter = &f
	}
	return s, err
}
