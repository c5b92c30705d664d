package catalog

import (
	"context"
	"log/slog"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// SetExternal replaces the external services, and registers them with the options that the config file now has.
// It checks them all before it writes any. Those of hosted services stay as they were at the start.
func (c *Catalog) SetExternal(ctx context.Context, db store.Provider, log *slog.Logger, external []perdure.ServiceName, file fileOptions) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	alone, err := New(nil, external, file)
	if err != nil {
		return err
	}
	for _, name := range alone.external {
		if c.Hosted()[name] != nil {
			return perdure.Errorf(perdure.ErrInvalid, "%s is hosted and also has an endpoint; remove the endpoint", name)
		}
	}
	if err := alone.Register(ctx, db, log); err != nil {
		return err
	}
	c.external = alone.external
	_ = c.publish(c.Hosted()) // its error is about flows, which have not changed
	return nil
}
