package tasks

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
)

// Step is an attempt at a step or an undo, as its service is given it.
type Step struct {
	// Type is always "step".
	Type           string       `json:"type"`
	Operation      string       `json:"operation"`
	Input          perdure.JSON `json:"input"`
	Ref            perdure.Ref  `json:"ref"`
	Step           string       `json:"step"`
	Attempt        int          `json:"attempt"`
	IdempotencyKey string       `json:"idempotency_key"`
	// UndoneKey, in an undo, is the idempotency key of the run that it compensates.
	UndoneKey string `json:"undone_key,omitempty"`
	Token     string `json:"token,omitempty"`
}

// StepType is the type of every [Step].
const StepType = "step"

// A Call is an attempt that a flow wants made.
type Call struct {
	Step    Step
	Service perdure.ServiceName
	// Flow and Created tell the instance from any other.
	Flow    perdure.ID
	Created time.Time
	Ticket  interp.Ticket
	// Bounded says that the step has a timeout of its own, which takes the place of the service's.
	Bounded bool
}

// Called is how a call ended. It has a Result or a Later, unless it failed.
type Called struct {
	Result perdure.JSON
	Later  *interp.Later
	// Retry is the service's policy for what follows this attempt.
	Retry interp.Retry
}

// A Caller makes the calls of external steps. It is safe for concurrent use.
type Caller interface {
	Call(ctx context.Context, call Call) (Called, error)
	// Offered is told once a step has been committed for a service to pull.
	Offered(service perdure.ServiceName)
}

type callerKey struct{}

// WithCaller gives a context under which flows make their calls through c.
func WithCaller(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// CallerOf gives the caller that ctx carries, or nil.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}

// RetryOf gives what a policy allows after an attempt.
func RetryOf(p endpoint.Policy, attempt int) interp.Retry {
	wait := p.Wait(attempt)
	return interp.Retry{Attempts: p.Attempts, Delay: wait, Factor: 1, MaxDelay: wait}
}

// Call implements [Caller], with the routes that ctx carries.
func (d *Desk) Call(ctx context.Context, call Call) (called Called, err error) {
	route := endpoint.TableOf(ctx).Route(call.Service)
	service, err := d.service(ctx, call.Service, func(s perdure.Service) bool { return route.Caller != nil || Pulls(s) })
	if err != nil {
		return called, fmt.Errorf("%w: %w", interp.ErrUntried, err)
	}
	policy := d.policy.For(service)
	called.Retry = RetryOf(policy, call.Step.Attempt)
	switch {
	case Pulls(service):
		called.Later = new(interp.Later)
		called.Later.Pulled, err = codec.Marshal("input", &call.Step)
		return called, permanent(err)
	case route.Caller == nil:
		return called, interp.Fail("no_endpoint", "this worker has no endpoint for %s; set endpoint under [services.%s] in the config file of "+
			"each worker that runs the flow, or run: ctl services set %[1]s endpoint=pull", call.Service, call.Service.Service)
	}

	secret, err := d.signer.secret(ctx)
	if err != nil {
		return called, fmt.Errorf("%w: %w", interp.ErrUntried, err)
	}
	call.Step.Token = secret.write(Token{call.Service, stepClaims(pushedStep, call.Flow, call.Created, call.Ticket)})
	body, err := codec.Marshal("input", &call.Step)
	if err != nil {
		return called, permanent(err)
	}
	if !call.Bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, policy.Timeout)
		defer cancel()
	}
	answer, err := route.Caller.Call(ctx, endpoint.Call{ID: call.Step.IdempotencyKey, Body: body, Trace: tracing.Parent(ctx), MaxResult: perdure.MaxState})
	switch {
	case err != nil:
		return called, stepError(call, err)
	case answer.Later:
		called.Later = new(interp.Later)
	default:
		called.Result = resultOf(answer.Body)
	}
	return called, nil
}

func permanent(err error) error {
	if err == nil {
		return nil
	}
	return interp.PermanentError{Err: err}
}

// resultOf reads the body of a success. The effect has happened, so text such as "OK" is no failure: it is a string.
func resultOf(body []byte) perdure.JSON {
	body = bytes.TrimSpace(body)
	switch {
	case len(body) == 0:
		return perdure.JSON("null")
	case codec.CheckJSON("result", body) == nil:
		return body
	}
	text, _ := json.Marshal(string(body)) // a string always can be
	return text
}

// stepError gives a failed call as the interpreter takes it. A body with a code and a message speaks for itself.
func stepError(call Call, err error) error {
	failure, failed := errors.AsType[*endpoint.Failure](err)
	if !failed {
		if errors.Is(err, endpoint.ErrNotSent) {
			return fmt.Errorf("%w: %w", interp.ErrUntried, err)
		}
		return err
	}
	if failure.Code == endpoint.CodeTooLarge { // the effect has happened
		return permanent(interp.Fail(interp.CodeBadResult, "%s.%s: %s", call.Service, call.Step.Operation, failure.Message))
	}
	var own struct{ Code, Message string }
	if json.Unmarshal([]byte(failure.Message), &own) != nil || checkCode(own.Code) != nil {
		own.Code, own.Message = failure.Code, ""
	}
	err = interp.Fail(own.Code, "%s.%s: %s", call.Service, call.Step.Operation, cmp.Or(own.Message, failure.Message))
	switch {
	case failure.Final:
		return permanent(err)
	case failure.Wait > 0:
		return interp.RetryAfterError{Err: err, Wait: failure.Wait}
	}
	return err
}

// checkCode accepts the codes that a service can fail a step with.
func checkCode(code string) error {
	switch code {
	case interp.CodeConflict, interp.CodeBadState, interp.CodeBadResult:
		return perdure.Errorf(perdure.ErrInvalid, "the error code %s is Perdure's own, and says that a step has had its effect; choose another", code)
	}
	return perdure.CheckName("error code", code)
}
