package host

import (
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
)

const (
	duePage = 256
	// pollRest keeps a stream of requests for a poll from becoming a stream of queries.
	pollRest = 20 * time.Millisecond
)

// A poller finds the work that no message told the host of.
type poller struct {
	*parts
	// now asks for an early poll.
	now    routine.Signal
	agenda agenda
	strays strays
}

func newPoller(h *parts) *poller {
	return &poller{
		parts: h, now: routine.NewSignal(),
		agenda: agenda{epoch: time.Now(), earlier: routine.NewSignal()},
		strays: strays{left: routine.NewSignal(), look: routine.NewSignal()},
	}
}

// ticks comes at the pace of the regular poll, if there is one.
func (p *poller) ticks() <-chan time.Time {
	if p.cfg.OnDemand {
		return nil
	}
	return time.Tick(p.cfg.Poll)
}

func (p *poller) start() {
	p.tasks.Go(p.poll)
	p.tasks.Go(p.keepAgenda)
	p.tasks.Go(p.keepStrays)
}

func (p *poller) poll() {
	ticks := p.ticks()
	for failing := false; ; {
		err := p.readServices()
		flows := slices.DeleteFunc(slices.Clone(p.catalog.Serves()), func(s perdure.Served) bool { return s.Kind != perdure.KindFlow })
		if err == nil && len(flows) > 0 {
			err = p.takeDue(flows)
		}
		if err != nil && !failing && p.tasks.Err() == nil {
			p.cfg.Logger.Warn("the store could not be polled; trying on", "error", err)
		}
		failing = err != nil
		if pace.Pause(p.tasks, pollRest) != nil {
			return
		}
		select {
		case <-ticks:
			p.table.Audit()
		case <-p.now:
		case <-p.tasks.Done():
			return
		}
	}
}

func (p *poller) readServices() error {
	asked := time.Now()
	services, err := p.cfg.Store.Services(p.tasks)
	for _, stored := range services {
		if s := p.catalog.Hosted()[stored.Canonical()]; s != nil {
			p.table.Observe(s, stored, asked)
		}
	}
	if err != nil {
		return err
	}
	if err := p.takeDocuments(p.tasks, services); err != nil && p.tasks.Err() == nil {
		p.cfg.Logger.Warn("the flow documents could not be taken in; trying on", "error", err) // other flows must not wait for them
	}
	return nil
}

// takeDue wakes a page of the flows that are due. The scheduler fetches the rest.
func (p *poller) takeDue(flows []perdure.Served) error {
	if p.table.Stopping() {
		return nil
	}
	due, err := p.cfg.Store.Due(p.tasks, store.DueQuery{Flows: flows, Owner: p.Owner().ID, Limit: duePage})
	p.scheduler.Offer(due, duePage)
	return err
}
