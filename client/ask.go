package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/answers"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/store"
)

// ErrUnanswered means that the context ended while a request was stored and not yet answered.
// The flow may still take it. The error also matches that of the context.
var ErrUnanswered = &perdure.Error{Code: "unanswered", Message: "the request has not been answered yet"}

// Ask stores a request for a flow, as [Client.Send] stores a message, and gives its answer once that has
// committed. With s.ID a repeat gets the first answer, for seven days. s.Remember is not used.
//
// A rejection is a [*perdure.OperationError], also for a payload that does not fit. A request that the
// flow's version does not have is [perdure.ErrInvalid]. A flow that is suspended or on hold is not sent the request:
// that is [perdure.ErrSuspended] or [perdure.ErrHeld]. One that stops after it was sent gives the
// same errors, or [perdure.ErrCompleted], and the request stays stored, as it does after [ErrUnanswered].
func (c *Client) Ask(ctx context.Context, s Send) (perdure.JSON, error) {
	return ambient.Intercept(ctx, c.parts().Interceptors, s.work(perdure.WorkAsk), func(ctx context.Context) (perdure.JSON, error) {
		return c.ask(ctx, s)
	})
}

func (c *Client) ask(ctx context.Context, s Send) (answer perdure.JSON, err error) {
	if err := c.parts().Grant.CheckState(); err != nil {
		return nil, err
	}
	ctx, span := tracing.Start(ctx, tracing.Client, "ask", s.Name, perdure.Ref{})
	defer func() { span.End(err) }()
	if err := cmp.Or(perdure.CheckName("request", s.Name), perdure.CheckText("request id", s.ID, perdure.MaxKey)); err != nil {
		return nil, err
	}
	a := asking{c: c, name: s.Name, id: cmp.Or(s.ID, uuid.NewString())}
	mayRepeat := s.ID != ""
	s.ID, s.Remember = answers.Key(a.name, a.id), answers.Keep
	addressed, _, err := s.toSend(ctx, c)
	if err != nil {
		return nil, err
	}
	a.to = addressed.To
	if s.Correlation != nil { // it has been looked up, and must not find another instance the next time
		s.To, s.Name, s.Correlation = addressed.To, addressed.Message.Name, nil
	}
	news := c.watchNews(a.to)
	defer news.stop()

	refusal := a.check(ctx, s.Start)
	if mayRepeat {
		if found, err := a.recall(ctx); found || err != nil {
			return a.answer, err
		}
	}
	if refusal != nil {
		return nil, refusal
	}
	sent, effects, err := c.sendTraced(ctx, runNoter{c.store(), &a.took}, s)
	c.parts().Publisher.Announce(effects)
	if err != nil {
		return nil, err
	}
	a.seen.Ref = cmp.Or(sent.Ref, a.seen.Ref)
	span.SetRef(a.seen.Ref)
	err = news.wait(ctx)
	if err == nil {
		err = news.until(ctx, func() (bool, error) { return a.look(ctx) })
	}
	if err != nil && errors.Is(err, ctx.Err()) {
		return nil, a.unanswered(err)
	}
	return a.answer, err
}

// asking is one call of [Client.Ask].
type asking struct {
	c        *Client
	to       perdure.ID
	name, id string
	seen     perdure.Instance // at the latest look
	// created is that of the one instance that can answer. It is zero for a request that a successor can take over.
	created time.Time
	// took is when the instance was created that was given the request. It is zero after a repeat.
	took   time.Time
	answer perdure.JSON
}

// runNoter is an [ops.Sink] that notes when the instance was created that a send has reached.
type runNoter struct {
	ops.Sink
	created *time.Time
}

func (n runNoter) Send(ctx context.Context, s store.Send) (store.Result, error) {
	r, err := n.Sink.Send(ctx, s)
	*n.created = r.CreatedAt
	return r, err
}

// check says why the request should not be sent. The instance need not exist if there is a start.
func (a *asking) check(ctx context.Context, start *Start) error {
	r, err := a.c.peek(ctx, a.to)
	if start != nil && (errors.Is(err, perdure.ErrNotFound) || err == nil && start.Reuse.Allows(r.Condition)) {
		r = store.Result{} // it is for a new run to answer
		r.Ref = start.Ref
		r.Service, _, err = a.c.service(ctx, start.Ref.ServiceName())
	}
	if err != nil {
		return err
	}
	a.seen = r.Instance
	if start == nil {
		a.created = r.CreatedAt
	}
	if steps, known := outlineOf(r); known {
		names := slices.Sorted(maps.Keys(interp.Answered(steps)))
		switch {
		case len(names) == 0:
			return perdure.Errorf(perdure.ErrInvalid, "%s answers no request at all; if %s is a message, send it", r.Ref, a.name)
		case !slices.Contains(names, a.name):
			return perdure.Errorf(perdure.ErrInvalid, "%s has no request %s; it answers %s", r.Ref, a.name, quoteSome(names))
		}
	}
	return stopped(r, "and takes no request until it goes on")
}

// look reports whether the wait is over, with the answer or with the reason why there will be none for now.
func (a *asking) look(ctx context.Context) (bool, error) {
	if found, err := a.recall(ctx); found || err != nil {
		return found, err
	}
	r, err := a.c.peek(ctx, a.to)
	switch {
	case errors.Is(err, perdure.ErrNotFound):
		err = perdure.Errorf(perdure.ErrNotFound, "%s was deleted without answering the request %s", a.seen.Ref, a.name)
	case err != nil:
		return false, err
	case a.gaveWay(ctx, r.Instance):
		err = perdure.Errorf(perdure.ErrCompleted, "%s has given way to a new run with the same key, and its answer to %s is not known", r.Ref, a.name)
	case r.Status == perdure.Completed:
		err = perdure.Errorf(perdure.ErrCompleted, "%s completed (%s) without answering the request %s", r.Ref, r.Condition, a.name)
	default:
		a.seen = r.Instance
		err = stopped(r, "and has not answered; "+a.advice())
	}
	if err == nil {
		return false, nil
	}
	// The commit that stopped the flow may have held the answer.
	if found, recallErr := a.recall(ctx); found || recallErr != nil {
		return found, recallErr
	}
	return true, err
}

// gaveWay reports whether the instance that now has the key is a run that does not have the request. A successor
// takes a request over, but a run whose key is used again takes it along to its new key.
func (a *asking) gaveWay(ctx context.Context, now perdure.Instance) bool {
	if !a.created.IsZero() {
		return !a.created.Equal(now.CreatedAt)
	}
	if a.took.IsZero() || a.took.Equal(now.CreatedAt) {
		return false
	}
	_, err := a.c.peek(ctx, family.EarlierRun(now.Ref, a.took).ID())
	return err == nil // after a failure the next look asks again
}

// recall looks for the answer. If it is found, the error is the flow's rejection.
func (a *asking) recall(ctx context.Context) (found bool, err error) {
	stored, err := payload.Recall(ctx, a.c.store(), a.to, answers.Key(a.name, a.id))
	if errors.Is(err, perdure.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	a.answer, err = answers.Read(stored)
	return true, err
}

func (a *asking) advice() string {
	return "the request is stored, so to get its answer ask again with the id " + a.id
}

func (a *asking) unanswered(cause error) error {
	where := ""
	switch {
	case a.seen.Waiting != "":
		where = ", and waits for " + a.seen.Waiting
	case a.seen.Step != "":
		where = ", and is at the step " + a.seen.Step
	}
	return perdure.Errorf(ErrUnanswered, "%s has not answered %s%s (%w); %s", a.seen.Ref, a.name, where, cause, a.advice())
}

// stopped gives the error for a flow that is suspended or on hold, or nil.
func stopped(r store.Result, so string) error {
	switch {
	case r.Status == perdure.Suspended:
		return errSuspended(r.Instance, so)
	case r.Service.Held && r.Status != perdure.Completed:
		return perdure.Errorf(perdure.ErrHeld, "%s is on hold, %s", r.Ref.ServiceName(), so)
	}
	return nil
}

// outlineOf gives the steps of the version that a flow has, or will begin on, if a worker has registered it.
func outlineOf(r store.Result) (steps []interp.Outline, known bool) {
	err := json.Unmarshal(r.Service.Outlines[versionOf(r)], &steps)
	return steps, err == nil
}
