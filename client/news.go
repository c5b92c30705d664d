package client

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// The pauses between two looks at a flow whose news NATS should bring. A suspension is found only by looking.
const (
	shortestListen = 25 * time.Millisecond
	longestListen  = time.Second
)

// newsWatch paces the looks at one flow. NATS cuts a pause short when the flow answers a request,
// adds to its feed or ends. That only saves time: whoever watches reads the store either way.
type newsWatch struct {
	conn  *nats.Conn // may be nil
	subs  []*nats.Subscription
	heard chan *nats.Msg
	pause time.Duration
}

func (c *Client) watchNews(id perdure.ID) *newsWatch {
	p := c.parts()
	w := &newsWatch{conn: p.NATS, heard: make(chan *nats.Msg, 1)}
	if w.conn == nil {
		return w
	}
	for _, subject := range []string{p.Peer.Subjects.News(id), p.Peer.Subjects.Completed(id)} {
		// A callback, since a full channel would make the connection report a slow consumer.
		sub, err := w.conn.Subscribe(subject, func(m *nats.Msg) {
			select {
			case w.heard <- m:
			default:
			}
		})
		if err == nil {
			w.subs = append(w.subs, sub)
		}
	}
	return w
}

func (w *newsWatch) stop() {
	for _, sub := range w.subs {
		_ = sub.Unsubscribe() // it fails only once the connection has closed
	}
}

// wait returns when it is time to look again, or with the error of ctx.
func (w *newsWatch) wait(ctx context.Context) error {
	if len(w.subs) > 0 && w.conn.IsConnected() {
		w.pause = min(max(2*w.pause, shortestListen), longestListen)
	} else {
		w.pause = min(max(2*w.pause, shortestPause), longestPause)
	}
	select {
	case <-w.heard:
		w.pause = 0
	case <-time.After(w.pause):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// until calls look now and after each pause, until it is done or fails. It goes on while the database is away.
func (w *newsWatch) until(ctx context.Context, look func() (done bool, err error)) error {
	for {
		done, err := look()
		switch {
		case done:
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil && !errors.Is(err, perdure.ErrUnavailable):
			return err
		}
		if err := w.wait(ctx); err != nil {
			return err
		}
	}
}

// peek reads an instance without its body.
func (c *Client) peek(ctx context.Context, id perdure.ID) (store.Result, error) {
	return c.reads().Load(ctx, store.Load{ID: id, SkipBody: true})
}

// errSuspended says where and why an instance is suspended, and then what follows from that.
func errSuspended(i perdure.Instance, so string) error {
	where, why := "", string(i.Condition)
	if i.Step != "" {
		where = " at " + i.Step
	}
	if i.Reason != "" {
		why += ": " + i.Reason
	}
	return perdure.Errorf(perdure.ErrSuspended, "%s is suspended%s (%s), %s", i.Ref, where, why, so)
}
