package consumer

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
)

// maxCatchUpBatches is how many dequeues a lane has in flight while it takes from the store.
const maxCatchUpBatches = 16

// front tracks how far along the queue the stream has come. Announcements arrive
// in about the order of the queue, so an overdue command that the stream has gone
// past was never announced, while one that it has not reached is only waiting its turn.
type front struct {
	mu sync.Mutex
	// enqueuedAt is that of the latest command to be delivered in its turn.
	enqueuedAt time.Time
	// waiting is set while that delivery waits for a slot, and more if others follow it.
	waiting, more bool
	movedAt       time.Time
}

func (f *front) hold(d delivery) { f.note(d, true) }
func (f *front) pass(d delivery) { f.note(d, false) }

func (f *front) note(d delivery, waiting bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	inTurn := d.count == 1 && !d.EnqueuedAt.IsZero()
	if inTurn {
		f.enqueuedAt = d.EnqueuedAt
	}
	f.more = d.more && (inTurn || f.more)
	f.waiting = waiting && (inTurn || f.more)
	f.movedAt = time.Now()
}

func (f *front) reset() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.waiting, f.more = false, false
}

// willBring reports whether the stream, still at work, has yet to get well past enqueuedAt.
func (f *front) willBring(enqueuedAt time.Time, grace time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	atWork := f.waiting || f.more && time.Since(f.movedAt) < grace
	return atWork && enqueuedAt.After(f.enqueuedAt.Add(-grace))
}

// unannounced reports whether to take from the store a command that has been due for so long.
func (l *lane) unannounced(enqueuedAt time.Time, overdue time.Duration) bool {
	if !l.reachable() {
		// Calling an endpoint that is behind the same connection would only use up attempts.
		e, ok := l.endpointOf(l.service).(remote)
		return !ok || !e.Uses(l.cfg.NATS)
	}
	if until := l.eagerUntil.Load(); until != nil && time.Now().Before(*until) {
		return true
	}
	grace := 2 * l.cfg.Poll
	return l.unfed.Load() || overdue > grace && !l.front.willBring(enqueuedAt, grace)
}

// review starts a catch-up if the backlog calls for one.
func (l *lane) review(b store.Backlog) {
	if b.Due && l.unannounced(b.DueSince, b.Overdue) {
		pace.Signal(l.overdue)
	}
}

// catchUp takes the oldest commands straight from the store, for as long as they
// are unannounced. It begins with one batch, which is all that a single lost
// announcement takes away from the stream, and doubles while it finds more.
func (l *lane) catchUp(ctx context.Context) {
	for {
		select {
		case <-l.overdue:
		case <-ctx.Done():
			return
		}
		for width := 1; l.takeRound(ctx, width); {
			width = min(2*width, maxCatchUpBatches)
		}
		select {
		case <-l.overdue: // it told of what has just been taken
		default:
		}
	}
}

// takeRound runs width dequeues at once, and reports whether to go on.
func (l *lane) takeRound(ctx context.Context, width int) bool {
	var round sync.WaitGroup
	var done atomic.Bool
	for range width {
		if done.Load() || !l.acquire(ctx) {
			done.Store(true)
			break
		}
		slots := 1
		for slots < l.cfg.Batch && l.tryAcquire() {
			slots++
		}
		round.Go(func() {
			if !l.takeOldest(ctx, slots) {
				done.Store(true)
			}
		})
	}
	round.Wait()
	return !done.Load()
}

// takeOldest holds that many slots, and reports whether more unannounced commands may follow.
func (l *lane) takeOldest(ctx context.Context, slots int) bool {
	attempts, expires, err := l.dequeue(ctx, store.Dequeue{Service: l.service, Batch: slots})
	if err != nil {
		l.log.Warn("cannot take commands; trying again", "service", l.service.String(), "error", err)
	}
	l.release(slots - l.execute(ctx, attempts, nil, expires))
	if len(attempts) < slots {
		return false
	}
	last := &attempts[len(attempts)-1]
	return l.unannounced(last.Command.EnqueuedAt, last.Now.Sub(last.Command.EnqueuedAt))
}
