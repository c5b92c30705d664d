package binding

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/clientcore"
)

const (
	// lanes is how many deliveries a worker commits at once. Those for one instance share a lane.
	lanes     = 64
	readAhead = 256
	ackWait   = 30 * time.Second
	// maxPending counts the messages that wait for another attempt too, so it is large: they must not starve the rest.
	maxPending = 100_000
	heartbeat  = 5 * time.Second
	// retryPause comes before another try at the stream or the store, and doubles for an instance that is missing.
	retryPause   = time.Second
	longestPause = time.Minute
)

// Run consumes until ctx ends, and then finishes the deliveries under way. All workers share one
// durable consumer. It waits for a stream that is missing, and makes a consumer that has vanished anew.
func (b *Binding) Run(ctx context.Context, c *client.Client) {
	log := clientcore.Of(c).Logger.With("trigger", b.Name, "subject", b.Subject)
	for said := ""; ; {
		consumer, err := b.consumer(ctx, clientcore.Of(c))
		if err == nil {
			log.Info("the trigger takes messages", "stream", consumer.CachedInfo().Stream)
			said, err = "", b.consume(ctx, c, consumer)
		}
		if ctx.Err() == nil && err.Error() != said {
			said = err.Error()
			log.Warn("the trigger cannot take messages; it goes on trying", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryPause):
		}
	}
}

func (b *Binding) consumer(ctx context.Context, parts clientcore.Parts) (jetstream.Consumer, error) {
	js, err := jetstream.New(parts.NATS)
	if err != nil {
		return nil, err
	}
	stream := b.Stream
	if stream == "" {
		if stream, err = js.StreamNameBySubject(ctx, b.Subject); err != nil {
			return nil, fmt.Errorf("looking for a stream that covers the subject, which is yours to create: %w", err)
		}
	}
	cfg := jetstream.ConsumerConfig{
		Durable: "perdure-" + parts.Namespace + "~" + b.Name, FilterSubject: b.Subject,
		AckPolicy: jetstream.AckExplicitPolicy, AckWait: ackWait, MaxAckPending: maxPending,
	}
	if b.OnlyNew {
		cfg.DeliverPolicy = jetstream.DeliverNewPolicy
	}
	if b.Ordered {
		cfg.MaxAckPending = 1
	}
	if present, err := js.Consumer(ctx, stream, cfg.Durable); err == nil { // where it began cannot change
		was := present.CachedInfo().Config
		was.FilterSubject, was.MaxAckPending = cfg.FilterSubject, cfg.MaxAckPending
		cfg = was
	}
	return js.CreateOrUpdateConsumer(ctx, stream, cfg)
}

// A parcel is one delivery of a message, and what routing made of it.
type parcel struct {
	raw      jetstream.Msg
	message  Message
	attempt  int
	delivery Delivery
	err      error
}

// consume always returns an error.
func (b *Binding) consume(ctx context.Context, c *client.Client, consumer jetstream.Consumer) error {
	messages, err := consumer.Messages(jetstream.PullMaxMessages(readAhead), jetstream.PullHeartbeat(heartbeat))
	if err != nil {
		return err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Drain)() // what was read ahead is then handed back

	var queues [lanes]chan parcel
	var running sync.WaitGroup
	defer running.Wait()
	for i := range queues {
		queues[i] = make(chan parcel, readAhead/lanes)
		defer close(queues[i])
		running.Go(func() {
			for p := range queues[i] {
				b.handle(ctx, c, p)
			}
		})
	}
	for seed := maphash.MakeSeed(); ; {
		raw, err := messages.Next()
		if err != nil {
			return err
		}
		meta, err := raw.Metadata()
		if err != nil {
			return err
		}
		p := parcel{raw: raw, attempt: int(min(meta.NumDelivered, 1<<20)), message: Message{
			ID:      fmt.Sprintf("%d-%x", meta.Sequence.Stream, meta.Timestamp.UnixNano()),
			Subject: raw.Subject(), Header: raw.Headers(), Data: raw.Data(),
		}}
		p.delivery, p.err = b.route(p.message)
		queues[maphash.String(seed, p.delivery.addressee())%lanes] <- p
	}
}

// handle answers the stream. An answer that is lost only causes a redelivery, which has no effect.
func (b *Binding) handle(ctx context.Context, c *client.Client, p parcel) {
	if ctx.Err() != nil {
		_ = p.raw.Nak()
		return
	}
	code, err := codeUndecodable, p.err
	if err == nil {
		err = b.deliver(ctx, c, p.message, p.delivery)
		code = perdure.CodeOf(err)
	}
	switch {
	case p.err == nil && errors.Is(err, perdure.ErrNotFound) && p.attempt < cmp.Or(b.Attempts, defaultAttempts):
		// The instance may be about to start, from another subject.
		_ = p.raw.NakWithDelay(min(retryPause<<min(p.attempt-1, 10), longestPause))
		return
	case p.err != nil || refused(err):
		err = b.setAside(ctx, c, p.message, code, err)
	}
	if err == nil {
		_ = p.raw.Ack()
		return
	}
	if ctx.Err() == nil {
		clientcore.Of(c).Logger.Warn("a message stays in its stream for now", "trigger", b.Name, "error", err)
	}
	_ = p.raw.NakWithDelay(retryPause)
}
