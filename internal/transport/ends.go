package transport

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
)

const (
	// maxCarried bounds an input or a result that goes over NATS to save a trip to the store.
	maxCarried = 32 << 10
	// maxPosting bounds the goroutines that a frozen server can hold up.
	maxPosting = 1024
)

// An End is an instance whose completion has committed. On the wire it is a line of JSON, and then the result.
type End struct {
	Instance perdure.Instance `json:"instance"`
	Result   perdure.JSON     `json:"-"`
	Database string           `json:"database,omitempty"`
}

// Fits reports whether it is small enough to be carried.
func (e End) Fits() bool { return len(e.Result) <= maxCarried }

// post publishes a word that may be lost, and never blocks. It reports false if it had no room even to try.
func (p *Peer) post(subject string, word func(database string) []byte) bool {
	if p.conn == nil {
		return false
	}
	if p.posting.Add(1) > maxPosting {
		p.posting.Add(-1)
		return false
	}
	go func() {
		defer p.posting.Add(-1)
		database, err := p.Database(context.Background())
		payload := word(database)
		if err != nil || p.conn.MaxPayload() < int64(len(payload)) {
			payload = nil // which sends the listener to the store
		}
		p.Notify(subject, payload)
	}()
	return true
}

// TellEnd spares those who await an instance a read of its result. It never blocks.
// If it reports false, they are yet to be told with an empty message.
func (p *Peer) TellEnd(end End) bool {
	return end.Fits() && p.post(p.Subjects.Completed(end.Instance.ID), func(database string) []byte {
		end.Database = database
		return encode(end, end.Result)
	})
}

// ReadEnd reads a message on [Subjects.Completed]. It reports true only for the end of the instance that
// was created at that time in this database: one that was deleted, or one in a copy, has the same id.
func (p *Peer) ReadEnd(ctx context.Context, payload []byte, created time.Time) (end End, ok bool) {
	result, err := decode(payload, &end)
	if err != nil || end.Instance.Status != perdure.Completed || created.IsZero() || !end.Instance.CreatedAt.Equal(created) {
		return End{}, false
	}
	if len(result) > 0 {
		end.Result = result
	}
	other, err := p.IsOther(ctx, end.Database)
	return end, err == nil && !other
}

// TellCarriedOut tells those who wait for a command that its success has committed. It never blocks.
func (p *Peer) TellCarriedOut(command perdure.ID) {
	p.post(p.Subjects.carriedOut(command), func(database string) []byte { return []byte("in " + database) })
}

// WatchCarriedOut listens for [Peer.TellCarriedOut] until ctx ends, and never blocks. The channel is closed
// when the word comes. It may never come, so the store must be polled as well. Without NATS the channel is nil.
func (p *Peer) WatchCarriedOut(ctx context.Context, command perdure.ID) <-chan struct{} {
	if p.conn == nil {
		return nil
	}
	heard := make(chan struct{})
	go func() {
		words := make(chan *nats.Msg, 1)
		sub, err := p.conn.ChanSubscribe(p.Subjects.carriedOut(command), words)
		if err != nil {
			return
		}
		defer func() { _ = sub.Unsubscribe() }() // fails only if the connection has closed
		select {
		case word := <-words:
			if own, err := p.Database(ctx); err == nil && string(word.Data) == "in "+own {
				close(heard)
			}
		case <-ctx.Done():
		}
	}()
	return heard
}
