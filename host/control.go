package host

import (
	"context"
	"errors"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/resident"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// Control carries out a locked command for the consumer in this process, and removes it in the same commit.
func (h *server) Control(ctx context.Context, r transport.ControlRequest) transport.ControlReply {
	return h.control(ctx, r, true)
}

func (h *server) control(ctx context.Context, r transport.ControlRequest, mayForward bool) transport.ControlReply {
	s := h.catalog.Hosted()[r.Command.Ref.ServiceName()]
	switch {
	case s == nil:
		return transport.ControlReply{Outcome: store.Untried}
	case r.Command.Type.Repairs():
		return h.repair(ctx, s, r, mayForward)
	case r.Command.Type == transport.Fork:
		detail, err := h.table.Fork(ctx, s, r)
		if err != nil {
			return replyTo(err)
		}
		return transport.ControlReply{Outcome: store.Success, Message: perdure.CleanText(detail)}
	case r.DryRun:
		return replyTo(resident.RefusalError{Cause: perdure.Errorf(perdure.ErrInvalid, "only a repair has a dry run at a host")})
	}
	return replyTo(h.table.Execute(ctx, s, r.Command, r.Token))
}

// repair carries out a repair here, or at the instance's owner. The reply to a dry run has the detail as its message.
func (h *server) repair(ctx context.Context, s *catalog.Service, r transport.ControlRequest, mayForward bool) transport.ControlReply {
	if r.Command.Argument == nil && !r.DryRun {
		page, err := h.cfg.Store.Commands(ctx, store.Query{Filter: perdure.Filter{IDs: []perdure.ID{r.Command.InstanceID}}})
		if err != nil {
			return replyTo(err)
		}
		if len(page.Items) == 0 || page.Items[0].ID != r.Command.ID {
			return replyTo(store.ErrCommandLost)
		}
		r.Command.Argument = page.Items[0].Argument
	}
	if r.DryRun {
		var repaired model.Repaired
		loaded, err := h.cfg.Store.Load(ctx, store.Load{ID: r.Command.InstanceID})
		if err == nil {
			repaired, err = h.table.PlanRepair(ctx, s, r.Command, loaded.Record)
		}
		if err != nil {
			return replyTo(err)
		}
		return transport.ControlReply{Outcome: store.Success, Message: perdure.CleanText(repaired.Detail)}
	}

	err := h.table.Repair(ctx, s, r.Command, r.Token)
	if locked, ok := errors.AsType[*perdure.LockedError](err); ok && mayForward && h.Connected() {
		// The owner either carries it out or, lacking the code, lets go of the instance.
		if reply, err := h.peer.Control(ctx, h.peer.Subjects.Worker(locked.Owner, transport.Control), r); err == nil && reply.Outcome != store.Untried {
			return reply
		}
		err = h.table.Repair(ctx, s, r.Command, r.Token)
	}
	return replyTo(err)
}

func replyTo(err error) transport.ControlReply {
	if err == nil {
		return transport.ControlReply{Outcome: store.Success}
	}
	reply := transport.ControlReply{Outcome: store.Failure, Code: perdure.CodeOf(err), Message: perdure.CleanText(err.Error())}
	if reply.Code == "" {
		reply.Code = "host"
	}
	if _, refused := errors.AsType[resident.RefusalError](err); refused {
		reply.Outcome = store.Refusal
		return reply
	}
	for _, moved := range []error{model.ErrLost, perdure.ErrLocked, perdure.ErrLeaseLost, perdure.ErrNotFound, resident.ErrStopping, resident.ErrFull} {
		if errors.Is(err, moved) {
			reply.Outcome = store.Untried
		}
	}
	return reply
}
