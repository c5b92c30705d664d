package storecore

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// KeepsStepTimes implements store.StepTimes.
func (*Store) KeepsStepTimes() {}

// otherSteps ends the step's name in Row.TimedStep. No clean text has one. After it come the flow's other
// open steps, with their times, as JSON. So a flow that only shows another branch for a while keeps its time.
const otherSteps = "\r"

// timed reports whether StepSince is about Step. A worker of the first release changes Step, and not TimedStep.
func (r *Row) timed() bool {
	name, _, _ := strings.Cut(r.TimedStep, otherSteps)
	return name == r.Step
}

// AtStepSince gives [perdure.Instance.StepSince]. Failing better, the last update is the latest that it can be.
func (r *Row) AtStepSince() time.Time {
	switch {
	case r.Step == "" || r.Status == perdure.Completed:
		return time.Time{}
	case r.timed():
		return r.StepSince
	}
	return r.UpdatedAt
}

// adoptStep keeps the time of a step that was not timed, before an update moves it.
func (r *Row) adoptStep() {
	if !r.timed() {
		r.TimedStep, r.StepSince = r.Step, r.UpdatedAt
	}
}

// timeStep follows a save that has set the step. One that it has finished and come round to again begins anew.
func (w *work) timeStep(r *Row, s *store.Save) {
	was, others, _ := strings.Cut(r.TimedStep, otherSteps)
	var earlier map[string]time.Time
	if others != "" {
		_ = json.Unmarshal([]byte(others), &earlier) // without them, those steps begin anew
	}
	wasSince := r.StepSince
	since := func(step string) time.Time {
		for _, e := range s.History {
			if e.Step == step && (e.Event == "step" || e.Event == "received" || e.Event == "timer") {
				return w.now()
			}
		}
		if step == was {
			return wasSince
		}
		return cmp.Or(earlier[step], w.now())
	}
	r.TimedStep, r.StepSince = r.Step, since(r.Step)
	if s.Standing.OtherSteps == "" {
		return
	}
	open := map[string]time.Time{}
	for step := range strings.FieldsSeq(clean(s.Standing.OtherSteps)) {
		open[step] = since(step)
	}
	text, _ := json.Marshal(open) // the times are the store's own
	r.TimedStep += otherSteps + string(text)
}
