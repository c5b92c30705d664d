package client

import (
	"context"
	"fmt"

	"github.com/perdure-dev/perdure"
)

// SetKind makes a name into another kind of service, for all workers and for the instances that it
// has. A worker that has the name as any other kind refuses to start.
//
// The error is [perdure.ErrConflict] while such a worker is live and, without force, while the
// service has instances that are not completed: the new kind may make no sense of their state.
func (c *Client) SetKind(ctx context.Context, name perdure.ServiceName, kind perdure.Kind, force bool) error {
	if !kind.Hosted() && kind != perdure.KindExternal {
		return perdure.Errorf(perdure.ErrInvalid, "%.40q is not a kind; use flow, service or external", kind)
	}
	if name.Site == perdure.SystemSite {
		return perdure.Errorf(perdure.ErrInvalid, "%s is Perdure's own, and keeps its kind", name)
	}
	s, err := c.Service(ctx, name)
	if err != nil || s.Kind == kind {
		return err
	}
	workers, err := c.Workers(ctx)
	if err != nil {
		return err
	}
	if other := otherKind(workers, name, kind); other != "" {
		return perdure.Errorf(perdure.ErrConflict, "a live worker has %s as the kind %s; stop the workers that do first", name, other)
	}
	if live := s.Running + s.Suspended; live > 0 && !force {
		return perdure.Errorf(perdure.ErrConflict,
			"%s has instances that are not completed (%d); end or delete them first, or force the change if they are of the kind %s", name, live, kind)
	}
	return c.changeService(ctx, name, "set-kind", fmt.Sprintf("set kind=%s", kind), func(s *perdure.Service) { s.Kind = kind })
}

// otherKind gives a kind other than this one as which some worker has the service, or "".
func otherKind(workers []perdure.Worker, name perdure.ServiceName, kind perdure.Kind) perdure.Kind {
	for _, served := range servers(workers, name) {
		if served.Kind != kind {
			return served.Kind
		}
	}
	return ""
}
