package tasks

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/store"
)

// ErrLost refuses an answer or a heartbeat whose attempt is over. Nothing was changed.
var ErrLost = &perdure.Error{Code: "task_lost"}

func lost(why string) error {
	return perdure.Errorf(ErrLost, "the token is spent: %s. Drop the task; if it is still wanted, it comes again with a new token", why)
}

// answerMemory is for how long a second answer is refused while the flow has not read the first. After that the flow discards it.
const answerMemory = 7 * 24 * time.Hour

// Read gives the token that a text stands for, or [perdure.ErrNotFound].
func (d *Desk) Read(ctx context.Context, text string) (Token, error) {
	secret, err := d.signer.secret(ctx)
	if err != nil {
		return Token{}, err
	}
	return secret.read(text)
}

// Complete ends an attempt in success.
func (d *Desk) Complete(ctx context.Context, t Token, result perdure.JSON) error {
	if len(result) == 0 {
		result = perdure.JSON("null")
	}
	if err := codec.CheckJSON("result", result); err != nil {
		return err
	}
	return d.answer(ctx, t, interp.Reply{Result: result})
}

// Fail ends an attempt in failure. After one that is final there is no other.
func (d *Desk) Fail(ctx context.Context, t Token, code, message string, final bool) error {
	code = cmp.Or(code, interp.CodeError)
	if err := checkCode(code); err != nil {
		return err
	}
	return d.answer(ctx, t, interp.Reply{Code: code, Message: cmp.Or(perdure.CleanText(message), t.Service.String()+" gave no reason"), Final: final})
}

// Heartbeat renews the lock of what was pulled, or the heartbeat of a step that was pushed.
func (d *Desk) Heartbeat(ctx context.Context, t Token) error { return d.answer(ctx, t, interp.Reply{}) }

func ends(r interp.Reply) bool { return r.Result != nil || r.Code != "" }

// answer stores a reply for a step as a message to its flow, if the saved position still expects it.
// The message's id makes it the only answer to its attempt, until the flow has moved on.
func (d *Desk) answer(ctx context.Context, t Token, reply interp.Reply) error {
	if t.Kind == pulledCommand {
		return d.answerCommand(ctx, t, reply)
	}
	reply.Ticket = t.ticket()
	flow, err := ReadFlow(ctx, d.store, t.Instance)
	if err != nil {
		return err
	}
	frame, why := flow.Expects(time.UnixMicro(t.Created), reply.Ticket)
	switch {
	case why != "":
		if t.Kind == pulledStep {
			_, _ = d.endOffer(ctx, t.Offer, t.Fence) // or else its timer ends it
		}
		return lost(why)
	case t.Kind == pulledStep && !ends(reply):
		_, err = d.saveOffer(ctx, store.Save{ID: t.Offer, Revision: t.Fence, Standing: taken(t.Service, flow.now.Add(t.Lock))})
		return explainLoss(err)
	case !ends(reply) && (frame == nil || frame.Later == nil || frame.Later.Heartbeat == 0):
		return nil // no clock is running that it could set back
	}
	send, err := ReplyTo(t.Instance, reply, tracing.Parent(ctx))
	if err != nil {
		return err
	}
	var result store.Result
	if t.Kind == pulledStep {
		result, err = d.endOffer(ctx, t.Offer, t.Fence, send)
	} else {
		result, err = d.store.Send(ctx, send)
	}
	d.announce(result.Effects)
	return explainLoss(err)
}

// explainLoss words the refusals of the store that mean that a token is spent.
func explainLoss(err error) error {
	if refused, ok := errors.AsType[*store.DeliveryError](err); ok {
		err = refused.Err
	}
	switch {
	case errors.Is(err, perdure.ErrDuplicate):
		return lost("it has been answered already")
	case errors.Is(err, perdure.ErrNotFound), errors.Is(err, perdure.ErrCompleted), errors.Is(err, perdure.ErrConflict), errors.Is(err, store.ErrCommandLost):
		return lost("it has been answered already, its lock has expired, or its instance has ended")
	}
	return err
}

// ReplyTo gives the send that brings a flow a reply.
func ReplyTo(flow perdure.ID, reply interp.Reply, trace string) (store.Send, error) {
	data, err := codec.Marshal("result", &reply)
	message := perdure.Message{Name: interp.ReplyMessage, Payload: data, Trace: trace}
	if ends(reply) {
		message.ID = interp.ReplyMessage + ":" + string(reply.Ticket)
	}
	send := payload.Send(flow, message, nil)
	send.Remember = answerMemory
	return send, err
}

// endOffer removes an offer that still has the revision, and makes the sends in the same commit.
func (d *Desk) endOffer(ctx context.Context, id perdure.ID, revision int64, sends ...store.Send) (store.Result, error) {
	return d.saveOffer(ctx, store.Save{ID: id, Revision: revision, Standing: &store.Standing{Condition: perdure.Succeeded}, Sends: sends})
}

// How often, and how far apart, a save is tried of an offer that a worker is looking at.
const (
	offerTries = 40
	offerPause = 50 * time.Millisecond
)

func (d *Desk) saveOffer(ctx context.Context, s store.Save) (store.Result, error) {
	for range offerTries {
		result, err := d.store.Save(ctx, s)
		if !errors.Is(err, perdure.ErrLocked) {
			return result, err
		}
		if err := pace.Pause(ctx, offerPause); err != nil {
			return result, err
		}
	}
	return store.Result{}, perdure.Errorf(perdure.ErrUnavailable, "a worker holds the task, since its lock has run out; try again")
}

// A Flow is an instance as it was read, for what it expects of services.
type Flow struct {
	record store.Record
	held   bool
	// position is nil if the instance is gone.
	position *interp.Position
	now      time.Time
}

// ReadFlow takes no lock. That the instance is not there is no error.
func ReadFlow(ctx context.Context, s store.Provider, id perdure.ID) (Flow, error) {
	loaded, err := s.Load(ctx, store.Load{ID: id})
	if errors.Is(err, perdure.ErrNotFound) {
		return Flow{}, nil
	}
	if err != nil {
		return Flow{}, err
	}
	flow := Flow{record: loaded.Record, held: loaded.Service.Held, now: loaded.Now, position: new(interp.Position)}
	saved, err := payload.Open(loaded.Record)
	flow.record.Body = store.Body{}
	if len(saved.Progress) > 0 { // a state that cannot be read does not matter here
		flow.position, err = interp.Decode(saved.Progress)
	}
	return flow, err
}

// Expects gives the frame of an attempt, if that has been saved, or says why it can no longer be answered.
func (f Flow) Expects(created time.Time, ticket interp.Ticket) (frame *interp.Frame, whyNot string) {
	switch {
	case f.position == nil, !f.record.CreatedAt.Equal(created):
		return nil, "its flow is gone"
	case f.record.Status == perdure.Completed:
		return nil, "its flow has completed (" + string(f.record.Condition) + ")"
	}
	frame, expected := f.position.Expects(ticket)
	if !expected {
		return nil, "its attempt has been answered already, has timed out or was given up"
	}
	return frame, ""
}
