package host

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/resident"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/records/timers"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/transport"
)

// Call runs an operation of a durable service, here or at the instance's owner.
func (h *server) Call(ctx context.Context, r transport.Request) (final transport.Reply) {
	s := h.catalog.Hosted()[r.Ref.ServiceName()]
	if s == nil || s.Kind != perdure.KindService {
		return transport.Refuse(transport.ErrNoHost)
	}
	d := s.Newest()
	operation, ok := d.Spec.Operations[r.Operation]
	if !ok {
		return transport.Refuse(perdure.Errorf(perdure.ErrInvalid, "%s has no operation %s; use one of %v",
			s.Name, r.Operation, slices.DeleteFunc(slices.Sorted(maps.Keys(d.Spec.Operations)), func(name string) bool { return name == timers.Operation })))
	}

	ctx, span := tracing.Start(ctx, tracing.Server, "operation", r.Operation, r.Ref)
	defer func() { span.End(final.Err()) }()

	id, unsure := r.Ref.ID(), false
	var setback time.Time
	for attempt := 0; ; attempt++ {
		result, err := h.table.Invoke(ctx, s, id, r, operation)
		if err == nil {
			return transport.Reply{Result: result, Owner: h.ownerOf(id)}
		}
		if setback.IsZero() {
			setback = time.Now()
		}
		reply := transport.Refuse(err)
		pause, retry := pace.Delay(attempt), false
		locked, isLocked := errors.AsType[*perdure.LockedError](err)
		switch onLocked := d.Settings().OnLocked; {
		case reply.Failure != nil:
			reply.Owner = h.ownerOf(id)
		case errors.Is(err, perdure.ErrOutcomeUnknown):
			reply.Verdict = transport.VerdictOf(r.Route != transport.Direct, true)
		case errors.Is(err, resident.ErrStopping), errors.Is(err, resident.ErrFull), ctx.Err() != nil:
			reply.Verdict = transport.TryAgain
		case errors.Is(err, perdure.ErrDuplicate):
			r.MayHaveRun()
			retry = true
		case errors.Is(err, model.ErrLost), errors.Is(err, perdure.ErrExists), errors.Is(err, perdure.ErrLeaseLost):
			retry = true
		case !isLocked || onLocked == "fail":
		case r.Route == transport.Forwarded:
			reply.Verdict = transport.TryAgain
		case onLocked == "forward":
			forwarded := r
			forwarded.Route = transport.Forwarded
			answer := h.peer.Call(ctx, locked.Owner, forwarded)
			retry = answer.Verdict.CanRetry()
			if !retry {
				reply = answer
			}
			if answer.Verdict.MayHaveRun() {
				unsure = true
				r.MayHaveRun()
			}
		case onLocked == "retry":
			pause, retry = pace.Interval, true
		default:
			retry = true
		}
		if !retry || time.Since(setback) > pace.Patience || pace.Pause(ctx, pause) != nil {
			canRetry := reply.Verdict.CanRetry() || retry && (unsure || ctx.Err() != nil)
			reply.Verdict = transport.VerdictOf(canRetry, unsure || reply.Verdict.MayHaveRun())
			return reply
		}
	}
}

// ownerOf gives this host's id if it has the instance in memory.
func (h *server) ownerOf(id perdure.ID) perdure.ID {
	if !h.table.Has(id) {
		return perdure.ID{}
	}
	return h.Owner().ID
}
