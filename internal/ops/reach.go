package ops

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/store"
)

// Limited gives a *client.Client that shares everything with c, and keeps to a canonical grant.
func Limited[C any, P interface {
	*C
	holder
}](c P, g *grant.Grant) *C {
	if g == nil {
		return c
	}
	p := Of(c)
	p.Grant, p.Close = g, func() {}
	return New[C, P](p)
}

// Reaches reports whether the client's grant covers an instance. One of the site "system" belongs to the service that it works for.
func (p Parts) Reaches(ctx context.Context, ref perdure.Ref) (bool, error) {
	if !p.Grant.Narrow() || ref.Site != perdure.SystemSite {
		return p.Grant.Covers(ref.ServiceName()), nil
	}
	r, err := p.Store.Load(ctx, store.Load{ID: ref.ID()})
	if errors.Is(err, perdure.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	var w work
	state, unreadable := payload.State(r.Record)
	return unreadable == nil && json.Unmarshal(state, &w) == nil && w.within(p.Grant, ref.ServiceName()), nil
}

// work has the parts of the built-in flows' states that say whom they work for. One with none of them is nobody's.
type work struct {
	// Of a timer, or a message that was set aside.
	To string `json:"to"`
	// Of a schedule or a backfill.
	Plan struct{ Flow perdure.ServiceName } `json:"plan"`
	// Of a job.
	Grant    *grant.Grant   `json:"grant"`
	Filter   perdure.Filter `json:"filter"`
	Children bool           `json:"children"`
}

func (w work) within(g *grant.Grant, flow perdure.ServiceName) bool {
	switch flow {
	case systemsite.Bulk:
		named := w.Filter.Site != "" && !w.Children
		return g.CoversAll(w.Grant) || named && g.Covers(perdure.ServiceName{Site: w.Filter.Site, Service: w.Filter.Service})
	case systemsite.Schedules, systemsite.Backfills:
		return w.Plan.Flow.Service != "" && g.Covers(w.Plan.Flow)
	}
	to, err := perdure.ParseRef(w.To)
	return err == nil && g.Covers(to.ServiceName())
}

// WholeDeadLetters is [Parts.DeadLetters] with nothing withheld, for a retry or a dismissal of instances that the grant reaches.
func (p Parts) WholeDeadLetters(ctx context.Context, ids ...perdure.ID) (map[perdure.ID]perdure.DeadLetter, error) {
	p.Grant = nil
	return p.DeadLetters(ctx, ids...)
}
