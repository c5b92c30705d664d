package consumer

import (
	"context"
	"encoding/json"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/store"
)

// Endpoint executes the commands of an external service.
type Endpoint interface {
	// Execute gives nil for success. Any error or panic is a failed attempt; a
	// [*Failure] chooses its code, and can refuse the command for good.
	//
	// It is called concurrently, and should return when ctx ends. Delivery is at
	// least once, so it may see a command again even after it has succeeded.
	Execute(ctx context.Context, request Request) error
}

// Request is a command as an endpoint sees it. As JSON it is the body of an HTTP or NATS call.
type Request struct {
	// CommandID is the same on every attempt.
	CommandID perdure.ID `json:"command_id"`
	// FirstCommandID is set if the command was retried from the error log, which gives it a new
	// CommandID each time. It is the CommandID that the command had at first.
	FirstCommandID perdure.ID          `json:"first_command_id,omitzero"`
	Type           perdure.CommandType `json:"type"`
	// Attempt counts from 1.
	Attempt    int        `json:"attempt"`
	Reason     string     `json:"reason"`
	InstanceID perdure.ID `json:"instance_id"`
	Key        string     `json:"key"`
	// Properties is the instance's [perdure.Instance.PropertyBag].
	Properties map[string]string `json:"properties"`
	// Trace is the W3C traceparent of this attempt or, if the worker makes no spans, of
	// whoever issued the command. It may be empty. The context of the call holds the same.
	Trace string `json:"-"`
	// Argument is that of a command of the user's own, if it was given one.
	Argument perdure.JSON `json:"argument,omitempty"`
}

func requestOf(ctx context.Context, a *store.Attempt) Request {
	request := Request(endpoint.CommandOf(a))
	request.Trace = tracing.Parent(ctx)
	return request
}

// An answerer is an endpoint whose answer can be kept, as the result of a command of the user's own.
type answerer interface {
	answer(ctx context.Context, request Request) ([]byte, error)
}

// ResultFunc is [Func] for a service with commands of its own. As JSON, the result of such a command is kept for whoever asked.
type ResultFunc[R any] func(ctx context.Context, request Request) (R, error)

// Execute calls f, and drops the result.
func (f ResultFunc[R]) Execute(ctx context.Context, request Request) error {
	_, err := f(ctx, request)
	return err
}

func (f ResultFunc[R]) answer(ctx context.Context, request Request) ([]byte, error) {
	result, err := f(ctx, request)
	if err != nil {
		return nil, err
	}
	answer, err := json.Marshal(result)
	switch {
	case err != nil:
		return nil, &Failure{Code: CodeError, Final: true, Message: "the endpoint succeeded, but its result cannot be JSON: " + err.Error()}
	case len(answer) > perdure.MaxCommandResult:
		return nil, failureOf(endpoint.TooLarge(perdure.MaxCommandResult))
	}
	return answer, nil
}

// Func makes an [Endpoint] of a function.
type Func func(ctx context.Context, request Request) error

// Execute calls f.
func (f Func) Execute(ctx context.Context, request Request) error { return f(ctx, request) }

// The codes of failed attempts, besides "http_" or "nats_" and a status, and [perdure.CodeLockExpired].
const (
	CodeError       = "error"       // an error that names no code
	CodeRefused     = "refused"     // from [Refuse]
	CodePanic       = "panic"       // the endpoint panicked
	CodeTimeout     = "timeout"     // no answer in time
	CodeUnreachable = "unreachable" // the call did not get through
	CodeNoEndpoint  = "no_endpoint" // no worker has registered the service
	CodeNoHost      = "no_host"     // no worker has the code that a repair needs
)

// Failure is an error with a code for the error log.
type Failure struct { //nolint:errname // named for the failed attempt that it records
	Code    string
	Message string
	// Final sends the command to the error log at once.
	Final bool
}

func (f *Failure) Error() string { return f.Message }

// Refuse gives the error with which an endpoint turns a command down for good.
func Refuse(message string) error { return &Failure{Code: CodeRefused, Message: message, Final: true} }
