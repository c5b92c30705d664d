package console_test

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

const (
	// card is in every state, payload, argument and error text of both teams.
	card = "4242-4242"
	// theirMark is in all that is known of the other team's instances and is no state.
	theirMark = "THEIRS"
)

// teamFlow starts a child in a service of neither team, and fails with an error that quotes its state.
func teamFlow(name string) *flow.Flow[order, order] {
	return flow.Define(name, 1, func(f *flow.Builder[order]) {
		flow.Start(f, "acknowledge", receipts, func(o *order) string { return o.Customer })
		f.Step("charge", func(_ context.Context, o *order) error {
			return flow.Permanent(flow.Errorf("card_declined", "the card %s is declined", o.Customer))
		})
		flow.Receive(f, approve, func(o *order, by string) { o.Approved = by })
	})
}

// teams is a worker that has the flows carts, which is ours, and ledgers, which is theirs.
type teams struct {
	*rig
	made int
}

func newTeams(t *testing.T) *teams {
	return &teams{rig: newRig(t, teamFlow("carts"), teamFlow("ledgers"))}
}

// holder gives the means to send requests with a new admin's token that has a grant.
func (w *teams) holder(g client.Grant) func(request, body string, headers ...string) answer {
	w.made++
	_, secret, err := w.c.CreateLimitedToken(w.t.Context(), fmt.Sprint("limited", w.made), client.RoleAdmin, 0, g)
	check(w.t, err)
	return func(request, body string, headers ...string) answer {
		w.t.Helper()
		return w.send(request, body, append(headers, "Authorization", "Bearer "+secret, "Content-Type", "application/x-www-form-urlencoded")...)
	}
}

// subject is what requests are aimed at: an instance that has been through much, and a schedule and a job of its flow.
type subject struct {
	service, key string
	id, job      perdure.ID
	// command waits for its time.
	command perdure.ID
}

// newSubject makes an instance that has failed, and has an unconsumed message, a patch in its history and another in the error log.
func (w *teams) newSubject(service, mark string) subject {
	w.made++
	ctx, s := w.t.Context(), subject{service: service, key: fmt.Sprint("k", w.made)}
	s.id = w.start(service+"/"+s.key, order{Customer: card}, "mark="+mark, "key="+s.key)
	w.awaitCondition(s.id, perdure.OnError)
	later := client.PatchState(perdure.JSON(`{"customer":"` + card + `"}`)).Because(mark)
	later.At = time.Now().Add(time.Hour)
	waiting, refusal := w.c.Submit(ctx, s.id, later)
	check(w.t, refusal)
	s.command = waiting.ID
	_, err := w.c.Send(ctx, client.Send{To: s.id, Name: "approve", Payload: perdure.JSON(`"` + card + `"`)})
	check(w.t, err)
	for _, patch := range []string{`{"items":["` + card + `"]}`, `{"total":"` + card + `"}`} {
		_, err = w.c.Apply(ctx, client.PatchState(perdure.JSON(patch)).Because(mark), client.IDs(s.id), client.ApplyOptions{Wait: true})
		check(w.t, err)
	}
	return s
}

// furnish gives the subject's flow a schedule, a breakpoint and a job that has failed.
func (w *teams) furnish(s *subject, mark string) {
	ctx, name := w.t.Context(), perdure.ServiceName{Service: s.service}
	w.schedule(*s, mark)
	check(w.t, w.c.AddBreakpoint(ctx, client.Breakpoint{ServiceName: name, Key: mark, Step: "charge"}))
	misfit := client.PatchState(perdure.JSON(`{"total":"` + card + `"}`)).Because(mark)
	job, err := w.c.Detach(ctx, misfit, client.Matching(perdure.Filter{Site: perdure.DefaultSite, Service: s.service, Where: `state.customer == "` + card + `"`}), client.DetachOptions{})
	check(w.t, err)
	s.job = job.Ref.ID()
	w.awaitCondition(s.job, perdure.Succeeded)
}

func (w *teams) schedule(s subject, mark string) {
	_, err := w.c.SetSchedule(w.t.Context(), client.Schedule{
		Name: s.key, Cron: "@yearly", Flow: perdure.ServiceName{Service: s.service},
		Input: perdure.JSON(`{"customer":"` + card + `"}`), Properties: map[string]string{"mark": mark},
	})
	check(w.t, err)
	testenv.Eventually(w.t, "the schedule's rest", func() bool {
		d := w.show(s.schedule())
		return len(d.Messages) == 0 && d.Condition == perdure.Idle
	})
}

func (s subject) schedule() perdure.ID {
	return perdure.Ref{Site: perdure.SystemSite, Service: "schedules", Key: s.key}.ID()
}

var placeholder = regexp.MustCompile(`\{\w+\}`)

// aim fills a route's pattern, or a probe, with the names of s. Any other part of a path becomes 1.
func (s subject) aim(text string) string {
	return placeholder.ReplaceAllString(strings.NewReplacer(
		"/jobs/{id}", "/jobs/"+s.job.String(), "{$}", "", "{command}", s.command.String(), "{id}", s.id.String(), "{ref}", s.service+"/"+s.key, "{service}", s.service,
		"{key}", s.key, "{name}", s.key, "{step}", "charge", "{operation}", "add",
	).Replace(text), "1")
}

// facts is all that a request could change of s.
func (w *teams) facts(s subject) string {
	var all []string
	for _, path := range []string{
		"export?service={service}", "instances/{id}/history", "commands?service={service}", "errors?service={service}", "services/{service}",
		"schedules/{name}", "instances/" + s.schedule().String() + "/history", "jobs/{id}", "commands/{command}",
	} {
		all = append(all, w.expect(200, s.aim("GET /v1/"+path), "").body)
	}
	messages, breakpoints := len(w.show(s.id).Messages), strings.Count(w.expect(200, "GET /v1/breakpoints", "").body, s.service)
	return fmt.Sprint(strings.Join(all, "\n"), messages, breakpoints, strings.Count(w.expect(200, "GET /v1/schedules", "").body, s.service))
}

// renewed gives a subject in place of one that a request may have used up.
func (w *teams) renewed(old subject, route gate.Route) subject {
	w.awaitJobs()
	if strings.Contains(route.Path, "schedules") {
		w.made++
		old.key = fmt.Sprint("k", w.made)
		w.schedule(old, "ours")
		return old
	}
	_ = w.c.RemoveBreakpoint(w.t.Context(), client.Breakpoint{ServiceName: perdure.ServiceName{Service: old.service}, Step: "charge"}) // if a request set it
	return w.newSubject(old.service, "ours")
}

func (w *teams) awaitJobs() {
	testenv.Eventually(w.t, "the end of the jobs", func() bool {
		return w.count(perdure.Filter{Site: perdure.SystemSite, Service: "bulk", Status: perdure.Running}) == 0
	})
}
