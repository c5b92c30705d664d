package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/records/timetable"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/text/cron"
	"github.com/perdure-dev/perdure/store"
)

// Overlap says what becomes of a run that is due while the one before has not completed.
type Overlap string

// The rules for an overlap.
const (
	OverlapSkip  Overlap = timetable.Skip  // it does not happen
	OverlapWait  Overlap = timetable.Wait  // it starts when that one completes
	OverlapAllow Overlap = timetable.Allow // it starts all the same
)

// Missed says what becomes of the times that passed while no worker ran or the schedule was paused.
type Missed string

// The rules for missed runs.
const (
	MissedOnce Missed = timetable.Once // the latest runs
	MissedSkip Missed = timetable.Skip // the latest runs if it is at most a minute old
	MissedAll  Missed = timetable.All  // each runs, in order
)

// Schedule starts a flow again and again. Each run has the key NAME-20060102T150405Z, by its time in UTC.
type Schedule struct {
	Name string `json:"name"`
	// Cron is five fields, six with seconds first, or a descriptor such as @daily or @every 90s.
	// A time of day that a change of the clocks skips fires as they jump, and one that is repeated fires once.
	Cron string `json:"cron"`
	// Zone is an IANA name. The default is UTC.
	Zone       string              `json:"zone"`
	Flow       perdure.ServiceName `json:"flow"`
	Input      perdure.JSON        `json:"input,omitempty"`
	Properties map[string]string   `json:"properties,omitempty"`
	// Overlap is OverlapSkip by default, or OverlapWait with MissedAll.
	Overlap Overlap `json:"overlap"`
	// Missed is MissedOnce by default.
	Missed Missed `json:"missed"`
}

// ScheduleStatus is a schedule and how it stands.
type ScheduleStatus struct {
	Schedule
	// Ref is the instance that runs the schedule, and is the parent of its runs.
	Ref perdure.Ref `json:"ref"`
	// Paused is set while that instance is suspended, and Ended once it has completed.
	Paused bool `json:"paused"`
	Ended  bool `json:"ended"`
	// Next is the earliest time that has been neither run nor skipped, so it can lie in the past.
	Next    time.Time   `json:"next,omitzero"`
	Last    time.Time   `json:"last,omitzero"`
	LastRef perdure.Ref `json:"last_ref,omitzero"`
	Runs    int64       `json:"runs"`
	Skipped int64       `json:"skipped"`

	// Upcoming is the first of its times that is still ahead. It is zero while the schedule is paused.
	Upcoming time.Time `json:"upcoming,omitzero"`
	// Late is set while the run of the time Next is overdue.
	Late bool `json:"late"`
	// Why says why it is late, paused or ended, or what will hold up its next run.
	Why string `json:"why,omitempty"`
	// NextTimes holds the next three times that the expression names, and Warnings what looks like a slip. Only SetSchedule gives them.
	NextTimes []time.Time `json:"next_times,omitempty"`
	Warnings  []string    `json:"warnings,omitempty"`
}

// SetSchedule adds a schedule, or replaces the one of that name, which keeps its counts and stays
// paused if it was. It is safe to repeat, and needs no worker. Each time fires once, however many workers run.
func (c *Client) SetSchedule(ctx context.Context, s Schedule) (ScheduleStatus, error) {
	plan, err := s.plan()
	if err != nil {
		return ScheduleStatus{}, err
	}
	if err := c.checkSchedule(ctx, s); err != nil {
		return ScheduleStatus{}, err
	}
	now, err := c.store().Now(ctx)
	if err != nil {
		return ScheduleStatus{}, err
	}
	var state timetable.State
	if err := state.Adopt(plan, now); err != nil {
		return ScheduleStatus{}, err
	}
	service, _, err := c.service(ctx, plan.Flow)
	if err != nil {
		return ScheduleStatus{}, err
	}
	if service.Kind != "" && service.Kind != perdure.KindFlow {
		return ScheduleStatus{}, perdure.Errorf(perdure.ErrInvalid, "%s is not a flow, and a schedule starts flows only", plan.Flow)
	}
	first, err := c.builtinInstance(ctx, systemsite.Schedules.Ref(s.Name), state)
	if err != nil {
		return ScheduleStatus{}, err
	}
	text, err := json.Marshal(plan)
	if err != nil {
		return ScheduleStatus{}, err
	}
	detail := fmt.Sprintf("%s at %q in %s; overlap %s, missed %s", plan.Flow, s.Cron, plan.Zone, plan.Overlap, plan.Missed)
	audited := c.parts().Audited(ctx, perdure.AuditEntry{Action: "set-schedule", Site: plan.Flow.Site, Service: plan.Flow.Service, Detail: detail})
	result, err := c.store().Send(audited, payload.Send(first.Ref.ID(), perdure.Message{Name: timetable.Replace, Payload: text}, &first))
	if errors.Is(err, perdure.ErrCompleted) {
		err = perdure.Errorf(perdure.ErrCompleted, "the schedule %s has ended; remove it, and set it again", s.Name)
	}
	if err != nil {
		return ScheduleStatus{}, err
	}
	c.parts().Publisher.Announce(result.Effects)
	status, err := c.Schedule(ctx, s.Name)
	if err != nil {
		return ScheduleStatus{}, err
	}
	status.NextTimes = plan.Upcoming(status.Next, now, 3)
	if service.Kind == "" {
		status.Warnings = []string{fmt.Sprintf("No worker has registered the flow %s yet. If that is a slip, set the schedule again.", plan.Flow)}
	}
	return status, nil
}

func (s Schedule) plan() (timetable.Plan, error) {
	s.Missed = cmp.Or(s.Missed, MissedOnce)
	if s.Missed == MissedAll {
		s.Overlap = cmp.Or(s.Overlap, OverlapWait)
	}
	s.Overlap = cmp.Or(s.Overlap, OverlapSkip)
	standard, err := cron.Standard(s.Cron)
	typed := ""
	if standard != s.Cron {
		typed = s.Cron
	}
	err = cmp.Or(err, perdure.CheckName("schedule", s.Name), s.Flow.Check(), systemsite.Refuse(s.Flow),
		checkJSON("input", s.Input), perdure.CheckProperties(s.Properties))
	switch {
	case err != nil:
	case !slices.Contains([]Overlap{OverlapSkip, OverlapWait, OverlapAllow}, s.Overlap):
		err = perdure.Errorf(perdure.ErrInvalid, "%.80q is not an overlap rule; use skip, wait or allow", s.Overlap)
	case !slices.Contains([]Missed{MissedOnce, MissedSkip, MissedAll}, s.Missed):
		err = perdure.Errorf(perdure.ErrInvalid, "%.80q is not a rule for missed runs; use once, skip or all", s.Missed)
	case s.Missed == MissedAll && s.Overlap == OverlapSkip:
		err = perdure.Errorf(perdure.ErrInvalid, "the overlap rule skip would drop the missed runs that all makes up; use wait or allow")
	}
	return timetable.Plan{
		Cron: standard, Typed: typed, Zone: cmp.Or(s.Zone, "UTC"), Flow: s.Flow.Canonical(), Input: s.Input, Properties: s.Properties,
		Overlap: string(s.Overlap), Missed: string(s.Missed),
	}, err
}

// Schedule reads one schedule, or gives [perdure.ErrNotFound].
func (c *Client) Schedule(ctx context.Context, name string) (ScheduleStatus, error) {
	o, err := c.outlook(ctx)
	if err != nil {
		return ScheduleStatus{}, err
	}
	return c.schedule(ctx, o, name)
}

func (c *Client) schedule(ctx context.Context, o outlook, name string) (ScheduleStatus, error) {
	ref := systemsite.Schedules.Ref(name)
	// The messages are read first: one that is consumed in between is then applied twice, which changes nothing.
	pending, err := payload.Messages(ctx, c.store(), store.MessageQuery{ID: ref.ID(), Names: []string{timetable.Replace}, Limit: store.MaxPage})
	if err != nil {
		return ScheduleStatus{}, systemsite.ExplainSchedule(name, err)
	}
	stored, err := c.Load(ctx, ref.ID())
	if err != nil {
		return ScheduleStatus{}, systemsite.ExplainSchedule(name, err)
	}
	var s timetable.State
	if err := json.Unmarshal(stored.State, &s); err != nil {
		return ScheduleStatus{}, err
	}
	instance := stored.Instance
	for _, m := range pending {
		s.Receive(m)
	}
	if !c.parts().Grant.Covers(s.Plan.Flow) { // it is being given to another flow
		return ScheduleStatus{}, systemsite.ExplainSchedule(name, perdure.ErrNotFound)
	}
	status := ScheduleStatus{
		Schedule: Schedule{
			Name: name, Cron: cmp.Or(s.Plan.Typed, s.Plan.Cron), Zone: s.Plan.Zone, Flow: s.Plan.Flow, Input: s.Plan.Input, Properties: s.Plan.Properties,
			Overlap: Overlap(s.Plan.Overlap), Missed: Missed(s.Plan.Missed),
		},
		Ref: ref, Paused: instance.Status == perdure.Suspended, Ended: instance.Status == perdure.Completed,
		Last: s.Last, LastRef: s.LastRef, Runs: s.Runs, Skipped: s.Skipped,
	}
	if !status.Ended {
		status.Next = s.Next
	}
	err = c.forecast(ctx, o, &status, instance)
	return status, err
}

// Schedules lists the schedules by name.
func (c *Client) Schedules(ctx context.Context) ([]ScheduleStatus, error) {
	o, err := c.outlook(ctx)
	if err != nil {
		return nil, err
	}
	var all []ScheduleStatus
	for instance, err := range c.List(ctx, perdure.Filter{Site: perdure.SystemSite, Service: systemsite.Schedules.Service}) {
		if err != nil {
			return nil, err
		}
		switch s, err := c.schedule(ctx, o, instance.Key); {
		case err == nil:
			all = append(all, s)
		case errors.Is(err, perdure.ErrNoKey): // it must not hide the others
			all = append(all, ScheduleStatus{
				Schedule: Schedule{Name: instance.Key}, Ref: instance.Ref, Why: "it cannot be read here: " + err.Error(),
				Paused: instance.Status == perdure.Suspended, Ended: instance.Status == perdure.Completed,
			})
		case !errors.Is(err, perdure.ErrNotFound):
			return nil, err
		}
	}
	slices.SortFunc(all, func(a, b ScheduleStatus) int { return cmp.Compare(a.Name, b.Name) })
	return all, nil
}

// PauseSchedule submits a command that suspends the schedule. Runs that have started go on.
func (c *Client) PauseSchedule(ctx context.Context, name, reason string) (perdure.Command, error) {
	cmd, err := c.Suspend(ctx, systemsite.Schedules.Ref(name).ID(), reason)
	return cmd, systemsite.ExplainSchedule(name, err)
}

// ResumeSchedule submits a command that resumes the schedule. Its [Missed] rule applies to the pause.
func (c *Client) ResumeSchedule(ctx context.Context, name, reason string) (perdure.Command, error) {
	cmd, err := c.Resume(ctx, systemsite.Schedules.Ref(name).ID(), reason)
	return cmd, systemsite.ExplainSchedule(name, err)
}

// RemoveSchedule deletes a schedule. No run starts after it returns, and those that have started go on.
func (c *Client) RemoveSchedule(ctx context.Context, name string) error {
	return systemsite.ExplainSchedule(name, c.Delete(ctx, systemsite.Schedules.Ref(name).ID()))
}

// builtinInstance describes a new instance of a built-in flow.
func (c *Client) builtinInstance(ctx context.Context, ref perdure.Ref, state any) (store.New, error) {
	if ref.ServiceName() == systemsite.Schedules {
		ctx = tracing.Detach(ctx) // or every run, for years, would be of one trace
	}
	text, err := json.Marshal(state)
	return store.New{
		Ref: ref, Kind: perdure.KindFlow, Body: payload.Input(ref, text),
		Actor: c.parts().Actor, Trace: tracing.Parent(ctx),
	}, err
}
