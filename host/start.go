package host

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/internal/usercode"
	"github.com/perdure-dev/perdure/store"
)

func (h *server) onStart(msg *nats.Msg) {
	h.serve(func() {
		usercode.GrowStackToSave()
		if err := h.peer.AnswerStart(h.tasks, msg, h.startFor); errors.Is(err, transport.ErrGarbage) {
			h.drop(msg)
		}
	})
}

// startFor creates a flow for a client in another process, as it would for one in this. It gives
// no reason for a failure: the client then writes the start itself, and the store tells it.
func (h *server) startFor(ctx context.Context, request transport.Handover) transport.Started {
	name := request.Ref.ServiceName()
	_, fenced := h.cfg.Store.(store.Repeats)
	if s := h.catalog.Hosted()[name]; !fenced || s == nil || s.Kind != perdure.KindFlow || systemsite.Refuse(name) != nil {
		return transport.Started{}
	}
	var ended <-chan store.Record
	if request.Linger > 0 {
		var stop func()
		ended, stop = h.table.WatchEnd(request.Ref.ID())
		defer stop()
	}
	created, err := h.table.Create(store.WithOnce(ctx, request.Once()), request.New())
	if err != nil {
		return transport.Started{InDoubt: errors.Is(err, perdure.ErrOutcomeUnknown) || errors.Is(err, perdure.ErrDuplicate)}
	}
	if ended != nil && created.Token != 0 && keepsResults(created.Service) {
		select {
		case r := <-ended:
			if end := endOf(r); r.CreatedAt.Equal(created.CreatedAt) && end.Fits() {
				return transport.Started{Instance: &end.Instance, Result: end.Result}
			}
		case <-time.After(min(request.Linger, transport.MaxLinger)):
		case <-ctx.Done():
		}
	}
	return transport.Started{Instance: &created.Instance}
}
