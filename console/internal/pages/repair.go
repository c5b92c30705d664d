package pages

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/insight"
	"github.com/perdure-dev/perdure/internal/engine/interp"
)

// rehearsalsAtOnce bounds the load of a page that tries a move to every step.
const rehearsalsAtOnce = 8

// repairPage is the form of a skip, a goto or an upgrade of one instance.
type repairPage struct {
	client.Details
	Verb                      client.Verb
	Path, To, Reason, Mistake string
	// Round is the label of the one round to act in, if any. FailedRounds has, by label, the step at which each has failed.
	Round        string
	FailedRounds map[string]string
	// Allowed has the choices that fit, and Refused the rest.
	Allowed, Refused []choice
	// Doubt says why the choices could not be rehearsed.
	Doubt string
}

// choice is a step to skip or to go to, or a version.
type choice struct {
	To string
	rehearsal
}

// Besides gives what a move would do other than get there.
func (c choice) Besides() string {
	_, rest, _ := strings.Cut(c.Detail, "; ")
	return rest
}

// hasRepairForm reports whether a plan is confirmed by [repairForm]. An upgrade from a list is not, since it can extend to children.
func (p plan) hasRepairForm() bool {
	return len(p.IDs) == 1 && (p.Verb == client.Skip || p.Verb == client.Goto || p.Verb == client.Upgrade && p.Back == instancePath(p.IDs[0]))
}

func readRepair(r request, id perdure.ID) (p repairPage, err error) {
	p = repairPage{
		Verb: client.Verb(r.Form.Get("verb")), Path: instancePath(id),
		To: strings.TrimSpace(r.Form.Get("to")), Reason: strings.TrimSpace(r.Form.Get("reason")), Round: r.Form.Get("round"),
	}
	if p.Verb != client.Skip && p.Verb != client.Goto && p.Verb != client.Upgrade {
		return p, perdure.Errorf(perdure.ErrInvalid, "%.80q is not skip, goto or upgrade", p.Verb)
	}
	p.Details, err = r.c.Show(r.Context(), id)
	return p, client.Target{ID: id}.Explain(err)
}

// repairForm offers those repairs of a kind that a worker says would fit.
func repairForm(r request, id perdure.ID) error {
	p, err := readRepair(r, id)
	if err != nil {
		return err
	}
	return p.show(r, http.StatusOK)
}

// repair carries out what [repairForm] offered, or shows that form again with the mistake.
func repair(r request) error {
	id, err := perdure.ParseID(r.PathValue("id"))
	if err != nil {
		return err
	}
	p, err := readRepair(r, id)
	if err != nil {
		return err
	}
	if p.Verb == client.Skip {
		if err := p.readyToSkip(r); err != nil {
			return err
		}
	}
	if p.Mistake == "" {
		p.Mistake = r.queueRepair(p.Details, actionTo(p.Verb, p.To).InRound(p.Round).Because(p.Reason)).Refusal
	}
	if p.Mistake == "" {
		return nil
	}
	return p.show(r, http.StatusUnprocessableEntity)
}

// readyToSkip suspends a flow whose step awaits a retry, and notes a mistake unless the step that a
// skip would then pass over is the one that the form named.
func (p *repairPage) readyToSkip(r request) error {
	ctx := r.Context()
	flow, err := p.readFlow(ctx, r.c)
	if err == nil && flow.Failing == p.To && p.Status == perdure.Running && p.Command == nil {
		suspend := client.Action{Verb: client.Suspend, Reason: cmp.Or(p.Reason, "to skip "+p.To)}
		_, err = applyToOne(ctx, r.c, p.ID, suspend, client.ApplyOptions{Wait: true, Timeout: briefWait})
		if err == nil { // if it did not go through, the rehearsal says why
			p.Details, err = r.c.Show(ctx, p.ID)
		}
		if err == nil {
			flow, err = p.readFlow(ctx, r.c)
		}
	}
	switch {
	case flow.Failing != p.To:
		p.Mistake = "nothing was skipped: the flow is no longer stuck at " + p.To
	case p.Condition == perdure.Draining:
		p.Mistake = "it is being suspended, but a step is still at work; skip once that has ended"
	}
	return err
}

func (p *repairPage) show(r request, status int) error {
	candidates, err := p.candidates(r.Context(), r.c)
	if err != nil {
		return err
	}
	choices := make([]choice, len(candidates))
	var group errgroup.Group
	group.SetLimit(rehearsalsAtOnce)
	// Once one rehearsal has found no worker to ask, the rest need not wait to find the same.
	asking, giveUp := context.WithCancel(r.Context())
	defer giveUp()
	for i, to := range candidates {
		choices[i].To = to
		if p.Verb == client.Skip && p.Status == perdure.Running {
			continue // only a suspended flow can be asked
		}
		group.Go(func() error {
			choices[i].rehearsal = rehearse(asking, r.c, p.ID, actionTo(p.Verb, to).InRound(p.Round))
			if choices[i].Doubt != "" && asking.Err() == nil {
				defer giveUp()
				return perdure.Errorf(perdure.ErrUnavailable, "%s", choices[i].Doubt)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		p.Doubt = err.Error()
	}
	for _, c := range choices {
		if c.Refusal == "" {
			p.Allowed = append(p.Allowed, c)
		} else {
			p.Refused = append(p.Refused, c)
		}
	}
	return r.write(status, frame{Title: "Repair " + p.Ref.String(), Section: "instances", Page: p}, "top", "repair", "bottom")
}

// candidates gives all that the verb could be applied to.
func (p *repairPage) candidates(ctx context.Context, c *client.Client) ([]string, error) {
	if p.Verb == client.Upgrade {
		return otherVersions(ctx, c, p.Instance)
	}
	flow, err := p.readFlow(ctx, c)
	switch {
	case p.Verb == client.Goto:
		return stepsOf(flow.Diagram), err
	case flow.Failing == "":
		return nil, err
	}
	return []string{flow.Failing}, nil
}

// readFlow notes the rounds that have failed. If the page is for one of them, Failing is that round's step.
func (p *repairPage) readFlow(ctx context.Context, c *client.Client) (insight.Flow, error) {
	flow, err := insight.ReadFlow(ctx, c, p.ID)
	p.FailedRounds = map[string]string{}
	p.noteFailedRounds(flow.Diagram)
	if p.Round != "" {
		flow.Failing = p.FailedRounds[p.Round]
	}
	return flow, err
}

func (p *repairPage) noteFailedRounds(steps []interp.Outline) {
	for _, step := range steps {
		for _, label := range step.FailedRounds {
			p.FailedRounds[label] = step.Name
		}
		for _, block := range step.Blocks {
			p.noteFailedRounds(block.Steps)
		}
	}
}

// otherVersions gives the versions of a flow that live workers have, but for the instance's own, the newest first.
func otherVersions(ctx context.Context, c *client.Client, i perdure.Instance) (names []string, _ error) {
	workers, err := c.Workers(ctx)
	var versions []int
	for _, w := range workers {
		for _, s := range w.Serves {
			if s.Canonical() == i.Ref.ServiceName().Canonical() {
				versions = append(versions, s.Versions...)
			}
		}
	}
	slices.Sort(versions)
	for _, v := range slices.Backward(slices.Compact(versions)) {
		if v != i.Version {
			names = append(names, strconv.Itoa(v))
		}
	}
	return names, err
}
