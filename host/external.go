package host

import (
	"context"

	"github.com/perdure-dev/perdure"
)

func (l local) SetExternal(ctx context.Context, external []perdure.ServiceName, options map[perdure.ServiceName]map[perdure.Option]string) error {
	return l.catalog.SetExternal(ctx, l.cfg.Store, l.cfg.Logger, external, options)
}

func (l local) Describe(ctx context.Context) error { return l.member.Describe(ctx) }
