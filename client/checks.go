package client

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/suspect"
	"github.com/perdure-dev/perdure/internal/records/timers"
	"github.com/perdure-dev/perdure/internal/records/triggerstate"
	"github.com/perdure-dev/perdure/internal/records/unreceived"
	"github.com/perdure-dev/perdure/store"
)

// checkTriggers passes on what the live workers have reported of their triggers, and counts what each has set aside.
func (c *Client) checkTriggers(ctx context.Context) (checks []Check, err error) {
	states, err := triggerstate.All(ctx, c.store())
	if err != nil || len(states) == 0 {
		return nil, err
	}
	workers, err := c.Workers(ctx)
	for _, name := range slices.Sorted(maps.Keys(states)) {
		check := Check{Name: "trigger", Service: triggerstate.Service(name).String()}
		for _, w := range workers {
			switch report, reported := states[name].Reports[w.ID]; {
			case report.Trouble != "":
				check.Health = Problem
				check.Detail = fmt.Sprintf("the trigger %s cannot take messages of %s on %s: %s", name, report.Subject, w.Machine, report.Trouble)
			case reported && check.Health != Problem:
				check.Health, check.Detail = Healthy, fmt.Sprintf("it reads %s from: %s", report.Subject, someOf(report.Streams))
			}
		}
		if check.Health != "" {
			checks = append(checks, check)
		}
		aside := triggerstate.Service(name)
		n, err := c.Count(ctx, perdure.Filter{Status: perdure.Suspended, Site: aside.Site, Service: aside.Service})
		if err != nil {
			return checks, err
		}
		if n > 0 {
			checks = append(checks, Check{Name: "messages", Service: aside.String(), Health: Warning, Detail: fmt.Sprintf(
				"the trigger %s has set messages aside (%d); see: ctl list --status suspended --service %s", name, n, aside)})
		}
	}
	return checks, err
}

// checkHeldUp warns of what workers have held up or put aside by themselves.
func (c *Client) checkHeldUp(ctx context.Context) (checks []Check, _ error) {
	for _, sort := range []struct {
		name, detail string
		filter       perdure.Filter
	}{
		{
			"suspects", "workers have died under flows (%d), which now run a few at a time to find the cause; see: ctl list --status running --error " + suspect.Code,
			perdure.Filter{Status: perdure.Running, ErrorCode: suspect.Code},
		},
		{
			"crash loops", "flows (%d) are suspended for killing their workers; see: ctl list --status suspended --error " + suspect.CodeGuilty,
			perdure.Filter{Status: perdure.Suspended, ErrorCode: suspect.CodeGuilty},
		},
		{
			"timers", "timers of durable services are suspended (%d); see: ctl list --status suspended --service " + timers.Service.String(),
			perdure.Filter{Status: perdure.Suspended, Site: timers.Service.Site, Service: timers.Service.Service},
		},
		{
			"messages", "messages that no step received are set aside (%d); see: ctl list --status suspended --service " + unreceived.Service.String(),
			perdure.Filter{Status: perdure.Suspended, Site: unreceived.Service.Site, Service: unreceived.Service.Service},
		},
	} {
		n, err := c.Count(ctx, sort.filter)
		if err != nil {
			return checks, err
		}
		if n > 0 {
			checks = append(checks, Check{Name: sort.name, Health: Warning, Detail: fmt.Sprintf(sort.detail, n)})
		}
	}
	return checks, nil
}

// checkPositions names the services that have such flows.
func (c *Client) checkPositions(ctx context.Context) (checks []Check) {
	f := perdure.Filter{Status: perdure.Running, ErrorCode: perdure.CodeUnknownPosition}
	groups, err := c.reads().Count(ctx, store.OfInstances, f, perdure.BySite, perdure.ByService)
	if err != nil {
		return []Check{failed("positions", err)}
	}
	for _, g := range groups {
		name := perdure.ServiceName{Site: g.Values[0], Service: g.Values[1]}
		checks = append(checks, Check{Name: "positions", Service: name.String(), Health: Problem, Detail: fmt.Sprintf(
			"it has instances (%d) that wait for a worker that knows their position; deploy the build that saved them, or move or end them; see: ctl list --service %s --status running --error %s",
			g.Count, name, f.ErrorCode)})
	}
	return checks
}

// checkKinds finds the services whose kind was changed under their workers, as a worker of an earlier release can do.
func checkKinds(services []Service, workers []perdure.Worker) (checks []Check) {
	for _, s := range services {
		if other := otherKind(workers, s.ServiceName, s.Kind); other != "" && s.Kind != "" {
			checks = append(checks, Check{Name: "kind", Service: s.String(), Health: Problem, Detail: fmt.Sprintf(
				"its kind is %s, but a live worker has it as %s; stop the workers that are wrong and then, if the kind is: ctl services set-kind %s %s --force",
				s.Kind, other, s.ServiceName, other)})
		}
	}
	return checks
}

// whyNoWrites gives "" if the store takes writes, or cannot tell.
func (c *Client) whyNoWrites(ctx context.Context) (string, error) {
	health, ok := c.store().(store.Health)
	if !ok {
		return "", nil
	}
	return health.WhyNoWrites(ctx)
}

// checkWrites gives a check only if there is a problem. A database that
// cannot be reached is left to the checks that read it.
func (c *Client) checkWrites(ctx context.Context) []Check {
	why, _ := c.whyNoWrites(ctx)
	if why == "" {
		return nil
	}
	return []Check{{Name: "database", Health: Problem, Detail: "it takes no writes: " + why}}
}

// explainNoWrites adds the finding that the store takes no writes, if it is so.
// That comes before any other cause, except for an instance that has nothing left to write.
func (c *Client) explainNoWrites(ctx context.Context, d *Details) error {
	why, err := c.whyNoWrites(ctx)
	if why == "" {
		return err
	}
	d.Why = slices.DeleteFunc(d.Why, Finding.allClear)
	place := 0
	if d.Status == perdure.Completed {
		place = len(d.Why)
	}
	d.Why = slices.Insert(d.Why, place, Finding{Code: "database", Text: "The database takes no writes: " + why})
	return nil
}

// latePublish is how long a message can be in the outbox, with no failure, before it is worth a word. It leaves time for a sweep.
const latePublish = 15 * time.Second

// stuckPublishes says which messages stay in the outbox and why: those of one instance, or all if ref is zero.
func (c *Client) stuckPublishes(ctx context.Context, ref perdure.Ref) (findings []Finding, err error) {
	inspector, ok := c.store().(store.OutboxInspector)
	if !ok {
		return nil, nil
	}
	stuck, err := inspector.Unpublished(ctx, ref, latePublish)
	for _, u := range stuck {
		o := u.Oldest
		subject := o.Subject
		if o.Lifecycle != "" {
			subject = c.parts().Peer.Subjects.Event(o.Ref.ServiceName(), o.Lifecycle)
		}
		what := fmt.Sprintf("A message of %s for the subject %s has not been published since %s", o.Ref, subject, o.At.UTC().Format(time.RFC3339))
		if u.Count > 1 {
			what += fmt.Sprintf(" (nor have %d later ones)", u.Count-1)
		}
		f := Finding{Code: "unpublished", Text: what + ": " + u.Cause, Advice: "Mend the cause; workers try again every few seconds"}
		if u.Cause == "" {
			f.Text, f.Advice = what+": no worker has tried", "Check that a worker runs, and reaches NATS"
		}
		findings = append(findings, f)
	}
	return findings, err
}

func (c *Client) checkOutbox(ctx context.Context) (checks []Check, err error) {
	findings, err := c.stuckPublishes(ctx, perdure.Ref{})
	for _, f := range findings {
		checks = append(checks, Check{Name: "outbox", Health: Problem, Detail: f.Text + ". " + f.Advice})
	}
	return checks, err
}

// withStuckPublishes puts them after what holds the instance itself up, and before the findings that say that all is well.
func withStuckPublishes(why, stuck []Finding) []Finding {
	well := slices.IndexFunc(why, func(f Finding) bool { return f.Code == "running" || f.Code == "waiting" || f.Code == "completed" })
	if well < 0 {
		well = len(why)
	}
	return slices.Insert(why, well, stuck...)
}
