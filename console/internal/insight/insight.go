// Package insight reads what only the console shows, and so is no part of the client's API. It changes nothing.
package insight

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/unconfirmed"
	"github.com/perdure-dev/perdure/internal/telemetry/activity"
	"github.com/perdure-dev/perdure/store"
)

// Period counts what all workers together did in one [activity.Span].
type Period struct {
	Start    time.Time `json:"start"`
	Commands int64     `json:"commands" doc:"Commands that were carried out."`
	Saves    int64     `json:"saves" doc:"Commits of hosted instances."`
	Failures int64     `json:"failures" doc:"Failed attempts at commands, steps and saves."`
}

// Activity gives the last half hour, the oldest period first. It reads one row. The counts are for
// people, not for accounts: they lag by a few seconds, and a worker that is killed loses its latest.
func Activity(ctx context.Context, c *client.Client) ([]Period, error) {
	if g := ops.Of(c).Grant; g.Narrow() { // they are not kept by service
		return nil, g.CheckUnlimited()
	}
	recent, err := activity.Recent(ctx, ops.Of(c).Store)
	periods := make([]Period, len(recent))
	for i, p := range recent {
		periods[i] = Period{time.Unix(p.Start, 0).UTC(), p.Commands, p.Saves, p.Failures}
	}
	return periods, err
}

// Backlog gives, for each service that has commands, the age of the one at the front. It is cheap enough to poll.
func Backlog(ctx context.Context, c *client.Client) (map[perdure.ServiceName]time.Duration, error) {
	backlog, err := ops.Of(c).Reads().Backlog(ctx)
	ages := make(map[perdure.ServiceName]time.Duration, len(backlog))
	for _, b := range backlog {
		ages[b.Service.Canonical()] = b.Age
	}
	return ages, err
}

// LatestItems gives the end of a flow's feed, the latest first. A provider that keeps no feeds has none.
func LatestItems(ctx context.Context, c *client.Client, i perdure.Instance, limit int) ([]perdure.FeedItem, error) {
	if i.Kind != perdure.KindFlow || ops.Of(c).Grant.HidesState() {
		return nil, nil
	}
	items, err := payload.Feed(unconfirmed.Allow(ctx), ops.Of(c).Store, store.FeedQuery{ID: i.ID, CreatedAt: i.CreatedAt, Limit: limit, Latest: true})
	if errors.Is(err, perdure.ErrUnsupported) || payload.Unreadable(err) { // the page says why of the state
		return nil, nil
	}
	slices.Reverse(items)
	return items, err
}

// markStopped is where a flow was cut short.
const markStopped interp.Mark = "stopped"

// Flow is how an instance stands in its flow. It is zero for any other kind of instance.
type Flow struct {
	// Diagram has the steps, each with its mark. It is empty for a version that no worker has registered.
	Diagram []interp.Outline
	// Failing names the step or the undo that a skip would pass over, if there is one.
	Failing    string
	Cancelling bool
}

// ReadFlow needs no worker.
func ReadFlow(ctx context.Context, c *client.Client, id perdure.ID) (Flow, error) {
	r, err := ops.Of(c).Reads().Load(ctx, store.Load{ID: id})
	if err != nil || r.Kind != perdure.KindFlow {
		return Flow{}, err
	}
	position, err := interp.Decode(payload.Position(r.Record))
	if err != nil {
		position = new(interp.Position) // a flow that has not run has none
	}
	flow := Flow{Cancelling: r.CancelRequested || position.Cancelling}
	if f := position.Failing(); f != nil && (r.Status == perdure.Suspended || r.Status == perdure.Running && f.Phase == interp.Retrying) {
		flow.Failing = f.Name()
	}
	service, err := Registered(ctx, c, r.Ref.ServiceName())
	outlines := service.Outlines
	if len(outlines) == 0 {
		return flow, err
	}
	var steps []interp.Outline
	if json.Unmarshal(outlines[cmp.Or(r.Version, slices.Max(slices.Collect(maps.Keys(outlines))))], &steps) == nil {
		marks := position.Diagram()
		if r.Status == perdure.Suspended && marks[r.Step] == "" {
			marks[r.Step] = interp.MarkCurrent // where a resume goes on after a skip
		}
		mark(steps, marks, position.FailedRounds(), r.Status == perdure.Completed)
		flow.Diagram = steps
	}
	return flow, nil
}

func mark(steps []interp.Outline, marks map[string]interp.Mark, rounds map[string][]string, completed bool) {
	for i := range steps {
		step := &steps[i]
		step.Mark, step.FailedRounds = marks[step.Name], rounds[step.Name]
		if completed && step.Mark == interp.MarkCurrent {
			step.Mark = markStopped
		}
		for _, b := range step.Blocks {
			mark(b.Steps, marks, rounds, completed)
		}
	}
}
