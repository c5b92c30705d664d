package resident

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/records/turns"
)

// quietSweep is the pause between two sweeps of the lines while there are none, and no flow here has a limit by key.
const quietSweep = time.Minute

// newDesk gives nil for a provider that has no lines.
func (e *env) newDesk() *turns.Desk {
	provider, ok := e.Store.(turns.Store)
	if !ok {
		return nil
	}
	return turns.New(turns.Config{
		Store: provider, Rule: e.Catalog.Rule, Announce: e.announce, Logger: e.Log, NoSweeps: e.OnDemand,
		Worker:  func() perdure.ID { return e.Lease.Owner().ID },
		Hosts:   func(name perdure.ServiceName) bool { return e.Catalog.Hosted()[name] != nil },
		Drained: func(perdure.ServiceName) { e.PollNow.Raise() },
		Go:      func(fn func(context.Context)) { e.Tasks.Go(func() { fn(e.Tasks) }) },
	})
}

// sweepLines looks after the lines of limits by key, at the pace of the poll, until the host stops.
func (t *Table) sweepLines() {
	e := t.env
	var swept time.Time
	var busy bool // the last sweep found a line, or there were limits that may have made one since
	for range pace.Repeat(e.Tasks, e.Poll) {
		if e.desk == nil || t.Stopping() {
			return
		}
		limited := e.Catalog.HasLimits()
		if !busy && !limited && time.Since(swept) < quietSweep {
			continue
		}
		found, err := e.desk.Sweep(e.Tasks)
		if err == nil { // the poll reports a store that is away
			swept, busy = time.Now(), found || limited
		}
		if e.OnDemand {
			return
		}
	}
}

// StepEnded implements [model.Meter].
func (f *flowDriver) StepEnded(step string, took time.Duration) {
	if f.env.StepEnded != nil {
		f.env.StepEnded(f.service.Name, step, took)
	}
}

// TimerFired implements [model.Meter].
func (f *flowDriver) TimerFired(late time.Duration) {
	if f.env.TimerFired != nil {
		f.env.TimerFired(f.service.Name, late)
	}
}
