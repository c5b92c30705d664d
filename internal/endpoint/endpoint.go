// Package endpoint calls external services, over HTTP or NATS, for commands and for steps alike.
package endpoint

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// A Target says where an endpoint is, and how to prove to it who calls.
type Target struct {
	// Address is an http or https URL, or "nats:" and a subject.
	Address string
	// Secrets each sign every call. There are two while one replaces the other.
	Secrets []string
	// Bearer is sent in the header Authorization.
	Bearer string
	// TLS has the private CA and the client certificate of an https address. It may be nil.
	TLS *tls.Config
}

// A Caller makes one attempt at a call. It is safe for concurrent use.
type Caller interface {
	// Call gives a [*Failure] or [ErrNotSent] unless the endpoint answered with success.
	Call(ctx context.Context, call Call) (Answer, error)
	// Uses reports whether calls go through that connection.
	Uses(conn *nats.Conn) bool
}

// A Call is one request.
type Call struct {
	// ID is the webhook-id, which is the same on every attempt.
	ID   string
	Body []byte
	// Trace is a W3C traceparent, or "".
	Trace  string
	Header map[string]string
	// MaxResult is the longest body that a success may have. With 0 the body is not wanted, and the status alone decides.
	MaxResult int
}

// An Answer is a success.
type Answer struct {
	// Body is as the endpoint sent it, and so need not be JSON.
	Body []byte
	// Later is set for the status 202, with which an endpoint promises its result.
	Later bool
}

// The codes of failures, besides "http_" or "nats_" and a status.
const (
	CodeTimeout     = "timeout"
	CodeUnreachable = "unreachable"
	CodeTooLarge    = "result_too_large"
)

// A Failure is a failed attempt. Its message is clean text, with the target's secrets taken out.
type Failure struct { //nolint:errname // named for the failed attempt that it records
	Code, Message string
	// Final says that another attempt is of no use.
	Final bool
	// Wait is what the answer's Retry-After asks for, or 0.
	Wait time.Duration
}

func (f *Failure) Error() string { return f.Message }

// ErrNotSent means that nobody can have seen the call, so it costs no attempt.
var ErrNotSent = errors.New("NATS is not connected")

// New checks the target, and makes no connection yet. Only a subject needs conn.
func New(target Target, conn *nats.Conn) (Caller, error) {
	if subject, ok := strings.CutPrefix(target.Address, "nats:"); ok {
		return newNATS(conn, subject, target)
	}
	return newHTTP(target)
}

// TooLarge refuses a result for good, since the same call would give the same one again.
func TooLarge(limit int) *Failure {
	return &Failure{Code: CodeTooLarge, Final: true, Message: fmt.Sprintf("the endpoint succeeded, but its result is over the limit of %d bytes", limit)}
}

func (a Answer) within(limit int) (Answer, error) {
	if len(a.Body) > limit {
		return Answer{}, TooLarge(limit)
	}
	return a, nil
}
