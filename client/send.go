package client

import (
	"context"
	"errors"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/correlation"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/store"
)

// Send describes a message for a flow. Exactly one of To, Correlation and Start says where it goes.
type Send struct {
	To          perdure.ID
	Correlation *Correlation
	// Start sends to the instance at Start.Ref, and starts it in the same commit if there is none.
	Start *Start

	Name    string
	Payload perdure.JSON
	// ID, if set, makes the send safe to repeat: an instance takes one id once.
	ID string
	// Remember is how long ID is remembered, even if the instance is deleted on completion.
	// Zero is as long as the instance.
	Remember time.Duration
}

// Correlation picks the one running or suspended instance of a flow that has a property.
// It finds only what has committed. If a round or a branch registered it, the message goes there.
type Correlation struct {
	Service         perdure.ServiceName
	Property, Value string
}

// Sent says what became of a message.
type Sent struct {
	InstanceID perdure.ID `json:"instance_id"`
	// Ref may be zero for a duplicate.
	Ref perdure.Ref `json:"ref,omitzero"`
	// Started is set if the send started the instance.
	Started bool `json:"started"`
	// Duplicate is set if the instance had taken this id already, and nothing was stored.
	Duplicate bool `json:"duplicate"`
	// Warning is set if the flow never receives a message of this name, or its type lacks a field of the
	// payload. The message is stored all the same, since a later build may take it.
	Warning string `json:"warning,omitempty"`
}

// Send stores a message, which the flow takes when it reaches a step that receives it. It waits
// for no lock and needs no worker. The error is [perdure.ErrNotFound], [perdure.ErrCompleted], or
// [perdure.ErrConflict] if the instance is no flow or a correlation matches more than one.
func (c *Client) Send(ctx context.Context, s Send) (Sent, error) {
	if outbox := c.parts().Outbox; outbox != nil {
		sent, _, err := c.send(ctx, outbox, s)
		return sent, err
	}
	sent, effects, err := c.send(ctx, c.store(), s)
	c.parts().Publisher.Announce(effects)
	return sent, err
}

// Send is [Client.Send] within the transaction.
func (tx *Tx) Send(ctx context.Context, s Send) (Sent, error) {
	sent, effects, err := tx.c.send(ctx, tx.store, s)
	tx.effects.Add(effects)
	return sent, err
}

// work describes s to an interceptor.
func (s Send) work(kind perdure.WorkKind) perdure.Work {
	work := perdure.Work{Kind: kind, Name: s.Name}
	if s.Start != nil {
		work.Ref = s.Start.Ref
	}
	return work
}

func (c *Client) send(ctx context.Context, w ops.Sink, s Send) (sent Sent, effects store.Effects, err error) {
	sent, err = ambient.Intercept(ctx, c.parts().Interceptors, s.work(perdure.WorkSend), func(ctx context.Context) (sent Sent, err error) {
		sent, effects, err = c.sendTraced(ctx, w, s)
		return sent, err
	})
	return sent, effects, err
}

func (c *Client) sendTraced(ctx context.Context, w ops.Sink, s Send) (sent Sent, _ store.Effects, err error) {
	ctx, span := tracing.Start(ctx, tracing.Producer, "send", s.Name, perdure.Ref{})
	defer func() {
		span.SetRef(sent.Ref)
		span.End(err)
	}()
	request, ref, err := s.toSend(ctx, c)
	if err != nil {
		return Sent{}, store.Effects{}, err
	}
	result, err := w.Send(ctx, request)
	switch {
	case errors.Is(err, perdure.ErrDuplicate):
		return Sent{InstanceID: request.To, Ref: ref, Duplicate: true}, store.Effects{}, nil
	case err != nil:
		return Sent{}, store.Effects{}, err
	}
	c.parts().Stirred.Note(result.Instance)
	return Sent{InstanceID: request.To, Ref: result.Ref, Started: result.Created, Warning: s.warning(result)}, result.Effects, nil
}

// toSend checks s and finds its instance, whose ref it also gives if that is known.
func (s Send) toSend(ctx context.Context, c *Client) (request store.Send, ref perdure.Ref, err error) {
	if err := perdure.CheckName("message", s.Name); err != nil {
		return request, ref, err
	}
	if s.Name == interp.ReplyMessage {
		return request, ref, perdure.Errorf(perdure.ErrInvalid, "the message name %s is Perdure's own; a step is answered by its token", s.Name)
	}
	if err := checkJSON("payload", s.Payload); err != nil {
		return request, ref, err
	}
	to, message := s.To, perdure.Message{Name: s.Name, ID: s.ID, Payload: s.Payload, Trace: tracing.Parent(ctx)}
	var start *store.New
	switch direct := s.To != (perdure.ID{}); {
	case direct && s.Correlation == nil && s.Start == nil:
	case !direct && s.Correlation != nil && s.Start == nil:
		if err := c.parts().Grant.Check(s.Correlation.Service); err != nil {
			return request, ref, err
		}
		var found perdure.Instance
		found, err = correlation.Key(*s.Correlation).Find(ctx, c.store())
		ref, to, message.Name = found.Ref, found.Ref.ID(), correlation.Key(*s.Correlation).Name(s.Name, found)
	case !direct && s.Correlation == nil && s.Start != nil:
		var n store.New
		n, err = s.Start.toNew(ctx, c)
		start, ref, to = &n, n.Ref, n.Ref.ID()
	default:
		err = perdure.Errorf(perdure.ErrInvalid, "a message needs one address: set To, Correlation or Start")
	}
	request = payload.Send(to, message, start)
	request.Remember = s.Remember
	return request, ref, err
}
