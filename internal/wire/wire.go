// Package wire is what the HTTP API and ctl must agree on, beyond the types of package client.
package wire

import (
	"errors"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// LinesType is the media type of an answer that has one JSON value a line.
const LinesType = "application/x-ndjson"

// The codes of a worker that cannot answer now, where another could.
const (
	// CodeStarting refuses a request, which has had no effect.
	CodeStarting = "starting"
	// CodeDraining ends the stream of an action that has a key.
	CodeDraining = "draining"
)

// Installation says what a URL leads to, and who the caller is there.
type Installation struct {
	Namespace string      `json:"namespace"`
	Release   string      `json:"release" doc:"That of the worker that answered."`
	Name      string      `json:"name" doc:"What the history calls the caller."`
	Role      client.Role `json:"role"`
	Repeats   bool        `json:"repeats" doc:"Whether the store provider remembers the Idempotency-Key of an action."`
}

// Failure is an error that keeps its kinds across the wire.
type Failure struct { //nolint:errname // it is the name of a schema
	Code   string   `json:"code"`
	Detail string   `json:"detail"`
	Kinds  []string `json:"kinds,omitempty" doc:"The broad codes that it also has, such as conflict."`
}

var broadKinds = []*perdure.Error{
	perdure.ErrInvalid, perdure.ErrNotFound, perdure.ErrConflict, perdure.ErrUnavailable, client.ErrDeadLettered, client.ErrStillQueued,
}

// FailureOf gives nil for nil.
func FailureOf(err error) *Failure {
	if err == nil {
		return nil
	}
	f := &Failure{Code: perdure.CodeOf(err), Detail: err.Error()}
	for _, kind := range broadKinds {
		if errors.Is(err, kind) {
			f.Kinds = append(f.Kinds, kind.Code)
		}
	}
	return f
}

func (f *Failure) Error() string { return f.Detail }

// Unwrap gives the error of the failure's own code.
func (f *Failure) Unwrap() error { return &perdure.Error{Code: f.Code, Message: f.Detail} }

// Is matches the broad kinds.
func (f *Failure) Is(target error) bool {
	kind, ok := target.(*perdure.Error)
	return ok && slices.Contains(f.Kinds, kind.Code)
}

// NewToken is a token with its secret, which is given this once.
type NewToken struct {
	Secret string `json:"token"`
	client.Token
}

// AuditRetention is how long the audit log keeps an entry.
type AuditRetention struct {
	Retention string `json:"retention" doc:"A duration such as 90d, or 0 for ever."`
}
