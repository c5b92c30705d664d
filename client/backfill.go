package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/records/timetable"
	"github.com/perdure-dev/perdure/store"
)

// RunSchedule starts a run now, beside those of the schedule's times, whatever its overlap rule and
// even if it is paused. The run's key has the time to the millisecond: NAME-20060102T150405.000Z.
func (c *Client) RunSchedule(ctx context.Context, name string) (perdure.Instance, error) {
	return keyed(ctx, c, "run", name, perdure.Filter{}, func(k *claim) (perdure.Instance, error) { return c.runSchedule(ctx, name, k) })
}

// runSchedule names the run by the time of the claim, if there is one, so that a repeat meets the first one's.
func (c *Client) runSchedule(ctx context.Context, name string, k *claim) (perdure.Instance, error) {
	s, err := c.Schedule(ctx, name)
	if err != nil {
		return perdure.Instance{}, err
	}
	now, err := c.store().Now(ctx)
	if err != nil {
		return perdure.Instance{}, err
	}
	run := Start{Kind: perdure.KindFlow, Input: s.Input, Properties: s.Properties}
	if k != nil {
		now, run.ID, run.Remember = k.At, k.Book.String(), rememberKey
	}
	run.Ref = s.Flow.Ref(name + "-" + now.UTC().Format("20060102T150405.000Z"))
	result, err := c.create(ctx, runOf{c, s.Ref}, run)
	if k != nil && errors.Is(err, perdure.ErrDuplicate) {
		if first, err := c.Get(ctx, run.Ref.ID()); !errors.Is(err, perdure.ErrNotFound) { // or it was deleted on completion
			return first, err
		}
	}
	c.parts().Publisher.Announce(result.Effects)
	return result.Instance, err
}

// runOf creates the runs of a schedule that somebody asks for.
type runOf struct {
	c        *Client
	schedule perdure.Ref
}

func (r runOf) Create(ctx context.Context, n store.New) (store.Result, error) {
	n.Parent = r.schedule.ID()
	return r.c.store().Create(r.c.audited(ctx, "run-schedule", r.schedule.Key), n)
}

// Backfill is work that the workers have been given by [Client.BackfillSchedule].
type Backfill struct {
	// Ref is its instance, which is the parent of its runs. Suspend, cancel or await it like any other.
	Ref      perdure.Ref `json:"ref"`
	Schedule string      `json:"schedule"`
	// Times counts the schedule's times that it covers, from First on.
	Times int       `json:"times"`
	First time.Time `json:"first"`
}

// BackfillSchedule runs a schedule's times from one moment to another, both included, with the keys that
// the schedule gives them. A time that has a run already is passed over. They start in order, and each waits
// for the one before unless the schedule has [OverlapAllow]. It returns as soon as that is stored.
func (c *Client) BackfillSchedule(ctx context.Context, name string, from, to time.Time) (Backfill, error) {
	return keyed(ctx, c, "backfill", name, perdure.Filter{CreatedAfter: from, CreatedBefore: to}, func(k *claim) (Backfill, error) {
		if k == nil {
			return c.backfill(ctx, systemsite.Backfills.NewRef(), name, from, to)
		}
		return c.backfill(ctx, systemsite.Backfills.Ref(k.Book.String()), name, k.Filter.CreatedAfter, k.Filter.CreatedBefore)
	})
}

// backfill stores the work at ref, unless an earlier attempt has.
func (c *Client) backfill(ctx context.Context, ref perdure.Ref, name string, from, to time.Time) (Backfill, error) {
	s, err := c.Schedule(ctx, name)
	if err != nil {
		return Backfill{}, err
	}
	now, err := c.store().Now(ctx)
	switch {
	case err != nil:
		return Backfill{}, err
	case from.IsZero() || to.Before(from):
		return Backfill{}, perdure.Errorf(perdure.ErrInvalid, "a backfill needs a beginning, and an end that is not before it")
	case to.After(now.Add(boundSlack)):
		return Backfill{}, perdure.Errorf(perdure.ErrInvalid, "a backfill is for the past, and %s is still to come", to.UTC().Format(time.RFC3339))
	case to.After(now): // the caller's clock is ahead
		to = now
	}
	plan, err := s.plan()
	if err != nil {
		return Backfill{}, err
	}
	state, err := timetable.NewBackfill(name, plan, from, to)
	if err != nil {
		return Backfill{}, err
	}
	n, err := c.builtinInstance(ctx, ref, state)
	if err != nil {
		return Backfill{}, err
	}
	n.Parent, n.Properties = s.Ref.ID(), map[string]string{"schedule": name}
	detail := fmt.Sprintf("%s from %s to %s, %d times", name, from.UTC().Format(time.RFC3339), to.UTC().Format(time.RFC3339), state.Total)
	audited := c.parts().Audited(ctx, perdure.AuditEntry{Action: "backfill", Site: plan.Flow.Site, Service: plan.Flow.Service, Detail: detail})
	result, err := c.store().Create(audited, n)
	if err != nil && !errors.Is(err, perdure.ErrExists) {
		return Backfill{}, err
	}
	c.parts().Publisher.Announce(result.Effects)
	return Backfill{Ref: n.Ref, Schedule: name, Times: state.Total, First: state.Next}, nil
}
