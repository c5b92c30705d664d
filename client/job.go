package client

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
)

// maxNamed is how many instances a job can be given by name.
const maxNamed = 1000

// Job is an action that the workers carry out. It is the instance Ref of a built-in flow, to be
// suspended, resumed, cancelled and awaited like any other, and the rest is that instance's state.
type Job struct {
	Ref       perdure.Ref       `json:"ref,omitzero"`
	Status    perdure.Status    `json:"status,omitempty"`
	Condition perdure.Condition `json:"condition,omitempty"`

	Action   Action         `json:"action"`
	Filter   perdure.Filter `json:"filter"`
	Children bool           `json:"children,omitempty"`
	Rate     float64        `json:"rate,omitempty"`
	// Actor is who the history of each instance names.
	Actor string `json:"actor"`
	// Grant is that of the token which made it. The job keeps to it, whatever becomes of the token.
	Grant *Grant `json:"grant,omitempty"`
	// Began is the first moment at which an instance is too new to be touched.
	Began time.Time `json:"began"`
	// Total is how many matched then, without their children.
	Total   int64   `json:"total"`
	Summary Summary `json:"summary"`
}

// DetachOptions says how a job goes about its action.
type DetachOptions struct {
	// Rate is the most instances to act on in a second. Zero is no limit.
	Rate float64
}

// Detach is [Client.Apply] by the workers: it returns as soon as the job is stored. The job
// touches only instances that exist now, or did at [Client.Pin], and follows each command to its
// end. Commands are queued in the commit that saves its place, so a crash repeats none.
// The selection is a filter, or up to 1,000 targets.
func (c *Client) Detach(ctx context.Context, a Action, s Selection, o DetachOptions) (Job, error) {
	return ambient.Intercept(ctx, c.parts().Interceptors, a.work(), func(ctx context.Context) (Job, error) { return c.checkAndDetach(ctx, a, s, o) })
}

func (c *Client) checkAndDetach(ctx context.Context, a Action, s Selection, o DetachOptions) (Job, error) {
	if len(a.Commands) > 0 {
		return Job{}, perdure.Errorf(perdure.ErrInvalid, "a job cannot be limited to named commands; act on them directly")
	}
	if err := cmp.Or(a.Check(), c.checkGrant(a), ops.Rate(o.Rate).Check()); err != nil {
		return Job{}, err
	}
	if err := c.checkDeclared(ctx, a); err != nil {
		return Job{}, err
	}
	s, err := s.asFilter()
	if err != nil {
		return Job{}, err
	}
	s, err = c.pinFor(ctx, a.Verb, s)
	if err != nil {
		return Job{}, err
	}
	if a.IdempotencyKey != "" {
		return c.detachOnce(ctx, a, s, o)
	}
	return c.detach(ctx, systemsite.Bulk.NewRef(), a, s, o)
}

// detach stores the job at ref. The selection is a pinned filter.
func (c *Client) detach(ctx context.Context, ref perdure.Ref, a Action, s Selection, o DetachOptions) (_ Job, err error) {
	job := Job{
		Action: a, Filter: *s.filter, Children: s.children, Rate: o.Rate,
		Actor: c.parts().Actor, Grant: (*Grant)(c.parts().Grant), Began: s.cutoff, Summary: Summary{Verb: a.Verb}.snapshot(),
	}
	job.Total, _, err = c.countMatching(ctx, a.Verb, s)
	if err != nil {
		return Job{}, err
	}
	n, err := c.builtinInstance(ctx, ref, job)
	if err != nil {
		return Job{}, err
	}
	n.Properties, n.Version = job.properties(), job.version()
	result, err := c.store().Create(c.parts().Audited(ctx, job.auditEntry(ref)), n)
	if err != nil {
		return Job{}, err
	}
	c.parts().Publisher.Announce(result.Effects)
	return job.of(result.Instance), nil
}

// asFilter turns named targets into a filter, which can be stored.
func (s Selection) asFilter() (Selection, error) {
	if s.filter != nil {
		return s, nil
	}
	var f perdure.Filter
	for t, err := range distinct(s.targets) {
		if err != nil {
			return s, err
		}
		f.IDs = append(f.IDs, t.ID)
		if len(f.IDs) > maxNamed {
			return s, perdure.Errorf(perdure.ErrInvalid, "a job takes at most %d instances by name; select them with a filter", maxNamed)
		}
	}
	if len(f.IDs) == 0 {
		return s, perdure.Errorf(perdure.ErrInvalid, "no instance is named, so there is nothing to detach")
	}
	f.CreatedBefore = s.cutoff
	s.filter, s.targets = &f, nil
	return s, nil
}

// version is 2 for a job of which the first release would ignore a part. Its workers have only 1, and leave it alone.
func (j Job) version() int {
	newFilter := j.Filter.KeyPrefix != "" || j.Filter.Where != "" || !j.Filter.AtStepBefore.IsZero()
	newVerb := j.Action.Verb == Rewind || j.Action.Verb == Fork || perdure.CommandType(j.Action.Verb).Custom()
	if newFilter || newVerb || j.Grant != nil || !j.Action.At.IsZero() {
		return 2
	}
	return 1
}

func (j Job) of(i perdure.Instance) Job {
	j.Ref, j.Status, j.Condition = i.Ref, i.Status, i.Condition
	return j
}

// Progress says in one line how far the job has come.
func (j Job) Progress() string {
	s, of := j.Summary, fmt.Sprint(j.Total)
	if j.Action.Verb == ops.RotateKeys {
		return fmt.Sprintf("rotation of the keys, by %s: %d of %s values stored anew", j.Actor, s.Done, of)
	}
	if j.Children {
		of += " and their children"
	}
	text := fmt.Sprintf("%s of %s, by %s: %d done, %d refused, %d failed", j.Action.Verb, of, j.Actor, s.Done, s.Refused, s.Failed)
	if s.Dropped > 0 {
		text += fmt.Sprintf(", %d dropped", s.Dropped)
	}
	if queued := s.Queued(); queued > 0 {
		text += fmt.Sprintf(", %d queued and not yet seen to end", queued)
	}
	return text
}

// job tells of the progress of an instance that is one.
func (g *diagnosis) job() {
	var j Job
	if g.Ref.ServiceName() != systemsite.Bulk || g.StateError != "" || json.Unmarshal(g.State, &j) != nil {
		return
	}
	g.add("job", "It is a "+j.Progress(), "", "")
	if j.Action.Verb != ops.RotateKeys {
		g.add("job", "It selects: "+j.Scope(), "", "")
	}
	for _, cause := range j.Summary.Causes {
		if len(cause.Examples) > 0 {
			g.add("job", fmt.Sprintf("%d %s (%s), such as: %s", cause.Count, cause.Result, cause.Code, cause.Examples[0]), "", "")
		}
	}
}
