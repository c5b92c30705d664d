package consumer

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/usercode"
	"github.com/perdure-dev/perdure/store"
)

// The waits of a command that was handed back untried.
const (
	shortWait = 100 * time.Millisecond
	longWait  = time.Second
)

// An outcome is how an attempt went, before the store has heard of it.
type outcome struct {
	kind          store.Outcome
	code, message string
	// saved is set when a host has recorded the success itself.
	saved bool
	// result is that of a command of the user's own.
	result *store.Receipt
	// wait is the least time for which no worker may take the command. For an
	// untried one, recall is when it is announced again, if that is later.
	wait, recall time.Duration
}

func failed(code, format string, args ...any) outcome {
	return outcome{kind: store.Failure, code: code, message: fmt.Sprintf(format, args...)}
}

func untried(wait, recall time.Duration) outcome {
	return outcome{kind: store.Untried, wait: wait, recall: recall}
}

// attempt executes a locked command, records the outcome, frees the slot and
// answers the delivery, if there is one. The lock lasts at least until expires.
func (l *lane) attempt(ctx context.Context, a *store.Attempt, d *delivery, expires time.Time) {
	// The slot is free once the outcome is recorded and the call has returned, so
	// that even an endpoint that ignores its deadline is bounded.
	var holders atomic.Int32
	holders.Store(1)
	letGo := func() {
		if holders.Add(-1) == 0 {
			l.release(1)
		}
	}

	ctx, span := beginSpan(ctx, a.Command)
	var out outcome
	var took time.Duration
	switch start := time.Now(); {
	case a.Command.Ref.ServiceName() != l.service:
		l.observe(Observation{Result: Garbage, Message: "the instance belongs to " + a.Command.Ref.ServiceName().String()})
		l.terminate(d)
		d, out = nil, untried(0, 0)
	case ctx.Err() != nil || !start.Before(expires):
		out = untried(0, 0)
	default:
		holders.Add(1)
		out = l.guard(ctx, a, min(l.policy().Timeout, expires.Sub(start)), letGo)
		took = time.Since(start)
	}

	o := Observation{Result: Succeeded, Command: a.Command, Code: perdure.CleanText(out.code), Message: perdure.CleanText(out.message), Duration: took}
	var err error
	if !out.saved {
		err = l.settle(ctx, a, out, &o, expires)
	}
	letGo()
	endSpan(span, o, err)

	switch {
	case err != nil:
		l.log.Warn("cannot record an attempt; it counts as failed once its lock expires", "ref", a.Command.Ref.String(), "error", err)
		l.postpone(d, a.Command, shortWait)
		return
	case o.Result == Succeeded:
		l.ack(d)
	case o.Result == DeadLettered:
		l.terminate(d)
	default:
		l.postpone(d, a.Command, max(o.Retry, out.recall))
	}
	l.observe(o)
}

// settle reports to the store, and completes o with its answer. It keeps trying
// while the lock lasts, since a lost report makes the endpoint see the command again.
func (l *lane) settle(ctx context.Context, a *store.Attempt, out outcome, o *Observation, expires time.Time) error {
	report := store.Report{
		InstanceID: a.Command.InstanceID, Token: a.Token, Outcome: out.kind,
		Code: o.Code, Message: o.Message, Backoff: out.wait, Attempts: l.policy().Attempts, Receipt: out.result,
	}
	if out.kind == store.Failure {
		report.Backoff = max(out.wait, l.policy().Wait(a.Command.Attempts))
	}
	for {
		settled := l.cfg.Store.Settle(context.WithoutCancel(ctx), []store.Report{report})[0]
		switch {
		case settled.Err == nil:
			l.cfg.Publisher.Announce(settled.Effects)
			o.Result = resultOf(settled.Verdict, out.kind)
			if settled.Verdict == store.Waiting {
				o.Retry = report.Backoff
			}
			return nil
		case errors.Is(settled.Err, store.ErrCommandLost):
			o.Result = Superseded
			return nil
		case !errors.Is(settled.Err, perdure.ErrUnavailable) && !errors.Is(settled.Err, perdure.ErrStatementTimeout),
			time.Now().After(expires) || pace.Pause(ctx, 5*shortWait) != nil:
			return settled.Err
		}
	}
}

// guard gives the outcome of the call within the timeout, whatever the call does,
// and runs returned once the call has. A drain does not interrupt it.
func (l *lane) guard(ctx context.Context, a *store.Attempt, timeout time.Duration, returned func()) outcome {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	result := make(chan outcome, 1)
	go func() {
		var out outcome
		if p := usercode.Run(func() { out = l.call(ctx, a) }); p != nil {
			out = failed(CodePanic, "%s", strings.TrimPrefix(p.Message, "panic: "))
			l.log.Error("an endpoint panicked", "ref", a.Command.Ref.String(), "panic", out.message, "stack", p.Stack)
		}
		returned()
		result <- out
	}()
	select {
	case out := <-result:
		if out.kind != store.Failure || ctx.Err() == nil {
			return out
		}
	case <-ctx.Done():
	}
	return failed(CodeTimeout, "no answer within %s", timeout.Round(time.Millisecond))
}

func (l *lane) call(ctx context.Context, a *store.Attempt) outcome {
	switch e := l.endpointOf(l.service); {
	case a.Instance.Kind.Hosted():
		return l.callHost(ctx, a)
	case e != nil:
		return callEndpoint(ctx, e, a)
	case a.Instance.Kind == perdure.KindExternal: // another worker has just registered it, or this one has lost its endpoint
		return untried(shortWait, 0)
	}
	setting := "endpoint"
	if l.service.Site != perdure.DefaultSite {
		setting = fmt.Sprintf("site = %q and endpoint", l.service.Site)
	}
	return failed(CodeNoEndpoint, "no worker serves %s; set %s under [services.%s] in a worker's config file, "+
		"or start a worker that hosts it, then run: ctl errors retry --site %s --service %[3]s",
		l.service, setting, l.service.Service, l.service.Site)
}

func callEndpoint(ctx context.Context, e Endpoint, a *store.Attempt) outcome {
	answering, ok := e.(answerer)
	if !ok || !a.Command.Type.Custom() {
		return outcomeOf(e.Execute(ctx, requestOf(ctx, a)))
	}
	answer, err := answering.answer(ctx, requestOf(ctx, a))
	if err != nil {
		return outcomeOf(err)
	}
	return outcome{kind: store.Success, result: endpoint.Result(a.Command.InstanceID, a.Command.ID, answer)}
}

func outcomeOf(err error) outcome {
	if err == nil {
		return outcome{kind: store.Success}
	}
	if errors.Is(err, endpoint.ErrNotSent) {
		return untried(longWait, 0)
	}
	out := failed(CodeError, "%v", err)
	if delayed, ok := errors.AsType[delayedError](err); ok {
		out.wait = delayed.wait
	}
	if f, ok := errors.AsType[*Failure](err); ok {
		if f.Code != "" {
			out.code = f.Code
		}
		if f.Final {
			out.kind = store.Refusal
		}
	}
	return out
}
