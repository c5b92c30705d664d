package host

import (
	"context"
	"errors"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
)

func (l local) HostDocuments(source model.Documents) {
	l.documents, l.member.Documents = source, true
}

// loadDocuments takes in the documents before the host has a lease, so that it begins with all its flows.
func (h *parts) loadDocuments(ctx context.Context) error {
	if h.documents == nil {
		return nil
	}
	services, err := h.cfg.Store.Services(ctx)
	if err != nil {
		return err
	}
	return h.takeDocuments(ctx, services)
}

// takeDocuments adds the documents that are new or changed. The lease tells of one only when the host can run it.
func (h *parts) takeDocuments(ctx context.Context, services []perdure.Service) error {
	if h.documents == nil || h.table.Stopping() {
		return nil
	}
	return h.documents(ctx, services, func(stored perdure.Service, specs []*model.Spec) error {
		s, err := h.catalog.AddDocuments(specs, stored, h.cfg.Logger)
		if err == nil {
			err = h.catalog.RegisterFlow(ctx, h.cfg.Store, h.cfg.Logger, s)
		}
		if errors.Is(err, perdure.ErrInvalid) {
			h.cfg.Logger.Warn("a flow document cannot be hosted", "service", stored.ServiceName, "error", err)
			return nil
		}
		if err != nil || h.Owner().ID == (perdure.ID{}) {
			return err
		}
		if err := h.server.listenFor(s); err != nil {
			return err
		}
		h.table.UnloadReplaced(ctx, s)
		h.poller.strays.again.Store(true)
		h.poller.strays.look.Raise()
		return h.member.Describe(ctx)
	})
}
