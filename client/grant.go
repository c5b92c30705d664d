package client

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/store"
)

// Grant limits what the holder of a token can reach over HTTP, whatever its role. With neither services nor sites it covers them all.
type Grant struct {
	// Services has "[site:]service" of each.
	Services []string `json:"services,omitempty"`
	// Sites are covered with all their services, also those that come later.
	Sites []string `json:"sites,omitempty"`
	// NoState denies states, payloads and results, and the texts of errors and repairs, which may quote them.
	NoState bool `json:"no_state,omitempty"`
}

// String gives a text such as "orders, eu:*; no states", or "" for nil.
func (g *Grant) String() string { return (*grant.Grant)(g).String() }

// ErrForbidden refuses what a token's role or its [Grant] does not allow.
var ErrForbidden = grant.ErrForbidden

// reads gives the store as the client's grant lets it be seen.
func (c *Client) reads() ops.Reader { return c.parts().Reads() }

// everywhere gives the client with all services in its reach, for instances that have been checked, or that are only counted.
func (c *Client) everywhere() *Client {
	parts := c.parts()
	if parts.Grant.HidesState() {
		parts.Grant = &grant.Grant{NoState: true}
	} else {
		parts.Grant = nil
	}
	return ops.New[Client](parts)
}

// checkGrant refuses an action that the grant rules out for any instance.
// Whether a patch fits tells of the state, so a patch needs the right to read that.
func (c *Client) checkGrant(a Action) error {
	if a.Verb == Patch {
		return c.parts().Grant.CheckState()
	}
	return nil
}

// actWithin is [Client.act] under a narrow grant. An instance that it does not reach is refused as one that is not there.
func (c *Client) actWithin(ctx context.Context, a Action, targets []Target, dryRun bool) ([]Outcome, error) {
	ids := make([]perdure.ID, len(targets))
	for i, t := range targets {
		ids[i] = t.ID
	}
	reached, err := c.parts().Records(ctx, ids...)
	if err != nil {
		return nil, err
	}
	var acted []Outcome
	if len(reached) > 0 {
		acted, err = c.everywhere().act(ctx, a, slices.DeleteFunc(slices.Clone(targets), func(t Target) bool { return reached[t.ID].ID != t.ID }), dryRun)
	}
	var outcomes []Outcome
	for _, t := range targets {
		switch _, ok := reached[t.ID]; {
		case !ok:
			outcomes = append(outcomes, Outcome{Target: t, Result: Refused, Err: t.Explain(c.parts().Missing(t.ID))})
		case len(acted) > 0 && acted[0].Target.ID == t.ID:
			outcomes, acted = append(outcomes, acted[0]), acted[1:]
		}
	}
	return outcomes, err
}

// withhold takes from a job what g is denied. The examples of its failures are as its maker could see them.
func (j *Job) withhold(g *grant.Grant) {
	if !g.HidesState() {
		return
	}
	j.Action.Argument, j.Filter.Where = nil, withoutValues(j.Filter.Where)
	for i := range j.Summary.Causes {
		if j.Grant == nil || !j.Grant.NoState {
			j.Summary.Causes[i].Examples = []string{grant.Withheld}
		}
	}
}

// withhold takes from what [Client.Show] found all that g is denied.
func (d *Details) withhold(g *grant.Grant) {
	if g.HidesState() {
		grant.Withhold(g, d)
		d.State, d.StateError = perdure.JSON("null"), "it is withheld, since your access does not include states"
	}
}

// narrow leaves out of a worker the services that g does not cover.
func (w *WorkerStatus) narrow(g *grant.Grant) {
	w.Serves = slices.DeleteFunc(slices.Clone(w.Serves), func(s perdure.Served) bool { return !g.Covers(s.ServiceName) })
	if w.Load != nil {
		maps.DeleteFunc(w.Load.Limits, func(service, _ string) bool {
			name, _ := perdure.ParseServiceName(service) // it was written from one
			return !g.Covers(name)
		})
	}
}

// checkSchedule refuses to set a schedule of a flow outside the grant, or to replace one.
func (c *Client) checkSchedule(ctx context.Context, s Schedule) error {
	g := c.parts().Grant
	if err := g.Check(s.Flow); err != nil || !g.Narrow() {
		return err
	}
	present, err := c.everywhere().Schedule(ctx, s.Name)
	switch {
	case errors.Is(err, perdure.ErrNotFound):
		return nil
	case err == nil && !g.Covers(present.Flow):
		return perdure.Errorf(ErrForbidden, "a flow outside your access has a schedule named %s; choose another name", s.Name)
	}
	return err
}

// importable ends the rows of an import with an error at the first that is outside the grant.
func (c *Client) importable(rows iter.Seq2[store.New, error]) iter.Seq2[store.New, error] {
	g := c.parts().Grant
	return func(yield func(store.New, error) bool) {
		for n, err := range rows {
			if !yield(n, cmp.Or(err, g.Check(n.Ref.ServiceName()))) {
				return
			}
		}
	}
}
