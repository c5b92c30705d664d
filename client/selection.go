package client

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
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
	if errors.Is(err, perdure.ErrNotFound) {
		return t.missing()
	}
	return err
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
// names it or has IDs. For [Retry] it selects among the entries of the error log,
// and for [Withdraw] among the commands of the queue.
func Matching(f perdure.Filter) Selection { return Selection{filter: &f} }

// WithChildren adds all that the selected instances started, and all that those started, as far
// as they exist when the action begins. A parent comes before its children. Descendants that have
// completed are passed over, unless the action is [Delete]. It is not for [Retry] and [Withdraw].
func (s Selection) WithChildren() Selection {
	s.children = true
	return s
}

// Pin counts what v would act on, and gives a selection that leaves out
// whatever is created from now on. It lets a person confirm a number. A sequence
// of [Targets] is read to its end, so it must be one that can be read again.
func (c *Client) Pin(ctx context.Context, v Verb, s Selection) (Selection, int64, error) {
	s, err := c.pinFor(ctx, v, s)
	if err != nil {
		return Selection{}, 0, err
	}
	if s.filter != nil && !s.children {
		n, err := c.countMatching(ctx, v, *s.filter)
		return s, n, err
	}
	var n int64
	for _, err := range c.targetsOf(ctx, v, s, batchSize) {
		if err != nil {
			return Selection{}, 0, err
		}
		n++
	}
	return s, n, nil
}

func (c *Client) countMatching(ctx context.Context, v Verb, f perdure.Filter) (n int64, err error) {
	groups, err := c.store().Count(ctx, v.table(), f, perdure.BySite)
	for _, g := range groups {
		if g.Values[0] != perdure.SystemSite || !sparesSystem(f) {
			n += g.Count
		}
	}
	return n, err
}

func (c *Client) pinFor(ctx context.Context, v Verb, s Selection) (Selection, error) {
	if s.children && v.table() != store.OfInstances {
		return s, perdure.Errorf(perdure.ErrInvalid, "%s acts on commands, which have no children; select by parent instead", v)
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
	var err error
	if f, s.cutoff, err = c.parts().Pin(ctx, f); s.filter != nil {
		s.filter = &f
	}
	return s, err
}

// table is what a filter selects among.
func (v Verb) table() store.Table {
	switch v {
	case Retry:
		return store.OfDeadLetters
	case Withdraw:
		return store.OfCommands
	}
	return store.OfInstances
}

// targetsOf gives each instance of a pinned selection once, reading up to n at a time.
func (c *Client) targetsOf(ctx context.Context, v Verb, s Selection, n int) iter.Seq2[Target, error] {
	switch {
	case s.filter != nil:
		return new(course).rest(ctx, c, v, s, n)
	case s.children:
		return distinct(c.families(ctx, v, s))
	}
	return distinct(s.targets)
}

func distinct(targets iter.Seq2[Target, error]) iter.Seq2[Target, error] {
	return func(yield func(Target, error) bool) {
		if targets == nil {
			return
		}
		seen := map[perdure.ID]struct{}{}
		pick(targets, func(t Target) (Target, bool) {
			before := len(seen)
			seen[t.ID] = struct{}{}
			return t, len(seen) > before
		})(yield)
	}
}
