package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/store"
)

// lookoutAfter is how long a wait lasts before the client's lookout takes it on.
const lookoutAfter = 250 * time.Millisecond

// Ended is an instance that has completed, in whatever way.
type Ended struct {
	perdure.Instance
	// Result is that of a flow that succeeded.
	Result perdure.JSON `json:"result,omitempty"`
}

// Await returns when the instance has completed, or with the error of ctx. It goes on waiting
// while the instance is suspended or the database is away. An instance that is deleted, also
// by the option on_completion, has no result to give: that is [perdure.ErrNotFound].
func (c *Client) Await(ctx context.Context, id perdure.ID) (Ended, error) {
	w := c.watchEnd(id)
	defer w.stop()
	w.subscribe()
	if ended, ok := w.awaitWord(ctx); ok {
		return ended, nil
	}
	return w.await(ctx, true)
}

// Run is [Client.Start] and then [Client.Await], with one read fewer. If the instance
// exists already it awaits that one, so a run with a key is safe to repeat.
func (c *Client) Run(ctx context.Context, s Start) (Ended, error) {
	if s.Ref.Key == "" {
		s.Ref = s.Ref.ServiceName().NewRef()
	}
	w := c.watchEnd(s.Ref.ID())
	defer w.stop()
	started, err := c.start(ctx, s, w)
	if err != nil && !errors.Is(err, perdure.ErrExists) {
		return Ended{}, err
	}
	if w.ended != nil {
		return *w.ended, nil
	}
	w.created, w.seen = started.CreatedAt, started.CreatedAt
	// A flow that began in this process most likely ends here too, and then NATS is not needed.
	missed := started.Token == 0 && w.subscribe()
	return w.await(ctx, err != nil || missed)
}

// endWatch listens for one instance's end: over NATS, and at the host in this process.
type endWatch struct {
	c        *Client
	id       perdure.ID
	sub      *nats.Subscription // nil without NATS
	heard    chan *nats.Msg
	here     <-chan store.Record
	stopHere func()
	created  time.Time // of the instance, if this call started it
	seen     time.Time // when the instance that was last read was created
	ended    *Ended    // set if the host that took the start gave the result too
	// found is the lookout's signal. It is nil until the wait has lasted a while.
	found     <-chan struct{}
	stopFound func()
}

func (c *Client) watchEnd(id perdure.ID) *endWatch {
	w := &endWatch{c: c, id: id, stopHere: func() {}, stopFound: func() {}}
	if host := c.parts().Host; host != nil {
		w.here, w.stopHere = host.WatchEnd(id)
	}
	return w
}

// subscribe reports whether this call was the first.
func (w *endWatch) subscribe() bool {
	if w.heard != nil {
		return false
	}
	w.heard = make(chan *nats.Msg, 1)
	if p := w.c.parts(); p.NATS != nil {
		w.sub, _ = p.NATS.ChanSubscribe(p.Peer.Subjects.Completed(w.id), w.heard) // the polls do without it
	}
	return true
}

// awaitWord puts off the first read of an instance that this client has just started or sent to.
// The read would find it running, and the word of its end may be here in a moment.
func (w *endWatch) awaitWord(ctx context.Context) (Ended, bool) {
	created, ok := w.c.parts().Stirred.JustNow(w.id)
	if !ok || w.sub == nil {
		return Ended{}, false
	}
	w.seen = created
	select {
	case r := <-w.here:
		return Ended{r.Instance, payload.Result(r)}, r.CreatedAt.Equal(created)
	case word := <-w.heard:
		end, ok := w.c.parts().Peer.ReadEnd(ctx, word.Data, created)
		return Ended{end.Instance, end.Result}, ok
	case <-time.After(wordPause):
	case <-ctx.Done():
	}
	return Ended{}, false
}

func (w *endWatch) stop() {
	w.stopHere()
	w.stopFound()
	if w.sub != nil {
		_ = w.sub.Unsubscribe()
	}
}

// nextLook signals when to read the instance unasked, or gives nil once the lookout has it. With no NATS to
// tell of the end, the first looks come quickly.
func (w *endWatch) nextLook(pause *time.Duration) <-chan time.Time {
	if w.found != nil {
		return nil
	}
	*pause = min(2**pause, lookoutAfter)
	if w.heard == nil || w.sub != nil && w.c.parts().NATS.IsConnected() {
		*pause = lookoutAfter
	}
	return time.After(*pause)
}

// await reads the instance whenever it may have ended. likely says that it may have already.
func (w *endWatch) await(ctx context.Context, likely bool) (Ended, error) {
	for pause := shortestPause; ; likely = false {
		if !likely {
			select {
			case r := <-w.here:
				if _, moved, _ := w.movedRun(ctx, r.Instance); !moved && (w.created.IsZero() || r.CreatedAt.Equal(w.created)) {
					return Ended{r.Instance, payload.Result(r)}, nil
				}
				// That was another instance with the same key, and the host tells only once.
				w.subscribe()
				likely = true
			case word := <-w.heard:
				if end, ok := w.c.parts().Peer.ReadEnd(ctx, word.Data, w.seen); ok {
					return Ended{end.Instance, end.Result}, nil
				}
				likely = true
			case <-w.found:
				likely = true
			case <-w.nextLook(&pause):
				w.subscribe()
				if pause == lookoutAfter {
					w.found, w.stopFound = w.c.parts().Lookout.Watch(w.id, w.seen)
					continue
				}
			case <-ctx.Done():
				return Ended{}, ctx.Err()
			}
		}
		r, err := w.c.reads().Load(ctx, store.Load{ID: w.id, SkipBody: !likely})
		if err == nil && r.Status == perdure.Completed && !likely {
			r, err = w.c.reads().Load(ctx, store.Load{ID: w.id})
		}
		if err == nil {
			if earlier, moved, failure := w.movedRun(ctx, r.Instance); moved {
				r, err = earlier, failure
			}
		}
		switch {
		case err == nil && r.Status == perdure.Completed:
			return Ended{r.Instance, payload.Result(r.Record)}, payload.Unopened(r.Record)
		case err != nil && ctx.Err() != nil:
			return Ended{}, ctx.Err()
		case err != nil && !errors.Is(err, perdure.ErrUnavailable):
			return Ended{}, err
		case err == nil && !r.CreatedAt.Equal(w.seen):
			w.stopFound() // the lookout has to be told of this run
			w.seen, w.found, w.stopFound = r.CreatedAt, nil, func() {}
		}
	}
}

// movedRun reads the awaited run, if now is a later one that has taken its key. After an error it counts
// as moved. If the run was deleted instead, the wait is for the new one.
func (w *endWatch) movedRun(ctx context.Context, now perdure.Instance) (earlier store.Result, moved bool, err error) {
	awaited := cmp.Or(w.created, w.seen)
	if awaited.IsZero() || awaited.Equal(now.CreatedAt) {
		return earlier, false, nil
	}
	earlier, err = w.c.reads().Load(ctx, store.Load{ID: family.EarlierRun(now.Ref, awaited).ID()})
	return earlier, !errors.Is(err, perdure.ErrNotFound), err
}
