package endpoint

import (
	"context"
	"sync/atomic"

	"github.com/perdure-dev/perdure"
)

// A Route is what one worker's configuration says of a service.
type Route struct {
	// Caller is nil if the service has no address here: it is hosted, pulls its work, or its endpoint is Go code.
	Caller Caller
	// Executor is the consumer.Endpoint that carries out its commands, or nil.
	Executor any
	// Concurrency bounds this worker's attempts at its commands. Zero leaves the default.
	Concurrency int
	// Options are those of the config file.
	Options map[perdure.Option]string
}

// Routes holds them by canonical name.
type Routes map[perdure.ServiceName]Route

// A Table holds a worker's routes, which change while it runs: look one up for each attempt.
// The zero and the nil table are empty.
type Table struct{ routes atomic.Pointer[Routes] }

// All gives the present routes, which must not be changed.
func (t *Table) All() Routes {
	if t == nil || t.routes.Load() == nil {
		return nil
	}
	return *t.routes.Load()
}

// Route gives the zero route for a service that has none.
func (t *Table) Route(name perdure.ServiceName) Route { return t.All()[name.Canonical()] }

// Swap replaces every route at once. Calls that are under way end as they began.
func (t *Table) Swap(routes Routes) { t.routes.Store(&routes) }

type tableKey struct{}

// WithTable gives a context that carries the table. A worker puts its own in those of its steps and its consumer.
func WithTable(ctx context.Context, t *Table) context.Context {
	return context.WithValue(ctx, tableKey{}, t)
}

// TableOf gives the table that ctx carries, or nil.
func TableOf(ctx context.Context) *Table {
	t, _ := ctx.Value(tableKey{}).(*Table)
	return t
}
