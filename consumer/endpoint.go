package consumer

import (
	"context"

	"github.com/perdure-dev/perdure"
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
}

func requestOf(ctx context.Context, a *store.Attempt) Request {
	return Request{
		CommandID: a.Command.ID, FirstCommandID: a.Command.FirstID,
		Type: a.Command.Type, Attempt: a.Command.Attempts, Reason: a.Command.Reason,
		InstanceID: a.Instance.ID, Key: a.Instance.Key, Properties: a.Instance.PropertyBag(), Trace: tracing.Parent(ctx),
	}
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
