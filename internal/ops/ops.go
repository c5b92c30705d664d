// Package ops is what the client shares with the console, ctl and the built-in flows: the parts of a
// client, and the reads and walks that are made of them. None of it is in the client's API.
package ops

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/publisher"
	"github.com/perdure-dev/perdure/store"
)

// Parts is what a client is made of. It does not change once the client exists.
type Parts struct {
	Store store.Provider
	// NATS may be nil, or disconnected.
	NATS       *nats.Conn
	NATSDomain string
	Peer       *transport.Peer
	Publisher  *publisher.Publisher
	Caller     *transport.Caller
	Starter    *transport.Starter
	Stirred    *Stirred
	Lookout    *Lookout
	Tasks      *tasks.Desk
	// Host is the one in this process, or nil.
	Host      transport.Local
	Namespace string
	Logger    *slog.Logger
	// Actor is who the history names for this client's writes.
	Actor        string
	Interceptors []perdure.Interceptor
	// Authenticated says that the console's gate has checked who Actor is.
	Authenticated bool
	// Grant limits a client that acts for the holder of a token. It is nil for any other.
	Grant *grant.Grant
	// Outbox, if set, takes the client's Start and Send in place of the store. It is the commit of an operation.
	Outbox Sink
	// Close releases what the client owns. It may be called more than once.
	Close func()
}

// A Sink takes starts and sends in the form that a store does.
type Sink interface {
	Create(context.Context, store.New) (store.Result, error)
	Send(context.Context, store.Send) (store.Result, error)
}

// Handle is embedded in client.Client.
type Handle struct{ held Parts }

func (h *Handle) handle() *Handle { return h }

type holder interface{ handle() *Handle }

// New makes a client.Client, which is C, of its parts.
func New[C any, P interface {
	*C
	holder
}](p Parts) *C {
	c := new(C)
	P(c).handle().held = p
	return c
}

// Of gives the parts of a *client.Client.
func Of(c holder) Parts { return c.handle().held }

// Request gives a command from this client, for no instance yet.
func (p Parts) Request(ctx context.Context, verb string, argument perdure.JSON, reason string) store.Request {
	return payload.WithArgument(store.Request{Type: perdure.CommandType(verb), Reason: reason, Actor: p.Actor, Trace: tracing.Parent(ctx)}, argument)
}

// AsRetry makes a request that of the entry's command again. The reason that it had becomes a note.
func (p Parts) AsRetry(request store.Request, entry perdure.DeadLetter, dryRun bool) store.Request {
	note := request.Reason
	request.Type, request.Argument, request.Reason = entry.CommandType, entry.Argument, entry.Reason
	if _, ok := p.Store.(store.Repeats); ok {
		request.FirstID = cmp.Or(entry.FirstCommandID, entry.CommandID)
	}
	if _, ok := p.Store.(store.NamedCommands); ok {
		request.Retries, request.Note = entry.CommandID, note
	} else if note != "" && !dryRun {
		p.Logger.Warn("the note of a retry is not in the history, since the store provider lacks store.NamedCommands",
			"ref", entry.Ref.String(), "actor", request.Actor, "note", note)
	}
	return request
}

// passing has the codes of what keeps a call from its operation for a while.
var passing = []string{
	transport.ErrNoHost.Code, "overloaded", perdure.ErrUnavailable.Code, perdure.ErrOutcomeUnknown.Code,
	perdure.ErrLocked.Code, perdure.ErrLockLost.Code, perdure.ErrLeaseLost.Code, perdure.ErrHeld.Code, perdure.ErrSuspended.Code,
}

// Unreached reports whether a call failed for a reason that passes, or that an operator ends: no worker, an outage,
// a lock, a hold or a suspension. So did an operation that passed such an error on from a call of its own, as each
// does in a drain. Repeat the call only if that is safe.
func Unreached(err error) bool {
	if slices.Contains(passing, perdure.CodeOf(err)) {
		return true
	}
	if failure, failed := errors.AsType[*perdure.OperationError](err); failed {
		return slices.Contains(passing, failure.Code)
	}
	return err != nil && !errors.Is(err, perdure.ErrInvalid) && !errors.Is(err, perdure.ErrNotFound) && !errors.Is(err, perdure.ErrConflict)
}
