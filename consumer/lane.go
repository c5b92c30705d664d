package consumer

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/store"
)

// A lane executes the commands of one service. Lanes share nothing that can run
// out, so a slow or failing service holds up no other.
type lane struct {
	*Consumer
	service perdure.ServiceName
	stop    context.CancelFunc
	// tried is the worker's policy under the service's options, as of the last survey.
	tried atomic.Pointer[endpoint.Policy]

	// slots holds a token for each command that is being dequeued or executed.
	// Tokens are taken before the dequeue, so no command waits while locked.
	slots   chan struct{}
	inbox   chan delivery
	overdue chan struct{}
	front   front
	// unfed is set while there is no subscription to be had.
	unfed atomic.Bool
	// pulled is set while the service takes its own commands. The lane then only passes their announcements on.
	pulled atomic.Bool
}

func (l *lane) policy() *endpoint.Policy { return l.tried.Load() }

// open gives a service a lane, or brings the one that it has up to date.
func (c *Consumer) open(ctx context.Context, s perdure.Service) {
	service, policy := s.Canonical(), c.cfg.policy().For(s)
	slots := c.cfg.slots(s, c.table.Route(service))
	if l := c.lanes[service]; l != nil {
		l.tried.Store(&policy)
		l.pulled.Store(tasks.Pulls(s))
		if cap(l.slots) == slots {
			return
		}
		l.stop() // its attempts in flight end as they do in a drain
	}
	ctx, stop := context.WithCancel(ctx)
	l := &lane{
		Consumer: c, service: service, stop: stop,
		slots:   make(chan struct{}, slots),
		inbox:   make(chan delivery, min(c.cfg.Batch, slots)),
		overdue: make(chan struct{}, 1),
	}
	l.tried.Store(&policy)
	l.pulled.Store(tasks.Pulls(s))
	c.lanes[service] = l
	c.tasks.Go(func() { l.catchUp(ctx) })
	if c.js != nil {
		c.tasks.Go(func() {
			stopped := make(chan []delivery, 1)
			c.tasks.Go(func() { stopped <- l.dispatch(ctx) })
			rest := l.feed(ctx)
			rest = append(rest, <-stopped...)
			for len(l.inbox) > 0 {
				rest = append(rest, <-l.inbox)
			}
			l.handBack(rest)
		})
	}
}

// acquire waits for a slot, unless ctx ends.
func (l *lane) acquire(ctx context.Context) bool {
	select {
	case l.slots <- struct{}{}:
		if ctx.Err() == nil {
			return true
		}
		l.release(1)
	case <-ctx.Done():
	}
	return false
}

func (l *lane) tryAcquire() bool {
	select {
	case l.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

func (l *lane) release(n int) {
	for range n {
		<-l.slots
	}
}

// dispatch forms batches of the deliveries that are here and have a slot, and
// never waits for more. It gives what it was holding when ctx ended.
func (l *lane) dispatch(ctx context.Context) []delivery {
	for {
		var batch []delivery
		select {
		case d := <-l.inbox:
			batch = append(make([]delivery, 0, 1+len(l.inbox)), d)
		case <-ctx.Done():
			return nil
		}
		l.front.hold(batch[0])
		if !l.acquire(ctx) {
			return batch
		}
		for len(batch) < l.cfg.Batch && len(l.inbox) > 0 && l.tryAcquire() {
			d := <-l.inbox
			// The stream has dropped the earlier of two announcements of one instance.
			if i := slices.IndexFunc(batch, func(b delivery) bool { return b.InstanceID == d.InstanceID }); i >= 0 {
				if d.seq > batch[i].seq {
					batch[i] = d
				}
				l.release(1)
				continue
			}
			batch = append(batch, d)
		}
		l.front.pass(batch[len(batch)-1])
		l.tasks.Go(func() { l.takeAnnounced(ctx, batch) })
	}
}

// takeAnnounced holds a slot for each delivery.
func (l *lane) takeAnnounced(ctx context.Context, batch []delivery) {
	if l.pulled.Load() {
		l.cfg.Publisher.Announce(store.Effects{News: []perdure.ID{tasks.Bell(l.service)}})
		l.release(len(batch))
		for i := range batch {
			l.ack(&batch[i]) // a long poll also looks at the store by itself
		}
		return
	}
	ids := make([]perdure.ID, len(batch))
	for i, d := range batch {
		ids[i] = d.InstanceID
	}
	attempts, expires, err := l.dequeue(ctx, store.Dequeue{Service: l.service, Batch: len(ids), IDs: ids})
	if err != nil {
		// The survey logs an absent store. Keeping the slots a while keeps the lane from spinning through the stream.
		l.log.Debug("cannot take commands", "service", l.service.String(), "error", err)
		_ = pace.Pause(ctx, min(l.cfg.Poll, time.Second))
		l.release(len(batch))
		l.handBack(batch)
		return
	}
	l.release(len(batch) - l.execute(ctx, attempts, batch, expires))
	for i, a := range attempts {
		switch d := &batch[i]; a.Verdict {
		case store.Taken:
		case store.DeadLettered:
			l.terminate(d)
		case store.Waiting:
			wait := a.Command.Until.Sub(a.Now)
			if a.Command.State == perdure.CommandLocked {
				// Its worker may hold an announcement that this one replaced. Then
				// this one must bring the retry, long before the lock would expire.
				wait = min(wait, max(l.policy().Wait(d.count), shortWait))
			}
			l.postpone(d, a.Command, wait)
		default: // a command that was passed over is found by polling, once it can be taken
			l.ack(d)
		}
	}
}

// execute starts an attempt on each command that was locked, and gives their
// number: each keeps its slot. Deliveries is nil or matches attempts.
func (l *lane) execute(ctx context.Context, attempts []store.Attempt, deliveries []delivery, expires time.Time) (taken int) {
	var effects store.Effects
	for i := range attempts {
		a := &attempts[i]
		effects.Add(a.Effects)
		switch a.Verdict {
		case store.Taken:
			taken++
			var d *delivery
			if deliveries != nil {
				d = &deliveries[i]
			}
			l.tasks.Go(func() { l.attempt(ctx, a, d, expires) })
		case store.Applied:
			l.observeSettled(ctx, Observation{Result: Succeeded, Command: a.Command})
		case store.DeadLettered:
			l.observeSettled(ctx, Observation{Result: DeadLettered, Command: a.Command, Code: a.Command.LastCode, Message: a.Command.LastMessage})
		}
	}
	l.cfg.Publisher.Announce(effects)
	return taken
}
