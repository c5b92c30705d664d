// Package handle holds the type that applications know as host.Host. It stands apart so
// that a client or a consumer can be given a host without linking one.
package handle

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/records/roster"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// A Host forwards to the host proper. Package host documents its methods.
type Host struct {
	methods
	local Local
}

type methods interface {
	Start(ctx context.Context) error
	Drain(ctx context.Context)
	Shutdown(ctx context.Context) error
	Owner() store.Owner
	Serves() []perdure.Served
	Loaded() int
	Wake(wakes []store.Wake)
}

// Local is a host as the client and the consumer of its own process reach it, without NATS.
type Local interface {
	transport.Local
	// Control carries out a locked command, and removes it in the same commit.
	Control(context.Context, transport.ControlRequest) transport.ControlReply
	// Load says how much the host has taken on.
	Load() roster.Load
}

// New makes the handle of a host.
func New(public methods, local Local) *Host { return &Host{public, local} }

// LocalOf gives what only Perdure's own packages may call.
func LocalOf(h *Host) Local { return h.local }

// HostDocuments makes a host of package host run the stored flow documents. Call it before Start.
func HostDocuments(h *Host, source model.Documents) {
	h.local.(interface{ HostDocuments(model.Documents) }).HostDocuments(source)
}

// Reloadable is a host of package host, whose external services can change while it runs.
type Reloadable interface {
	// SetExternal replaces Config.External and the options of those services, and registers them.
	SetExternal(context.Context, []perdure.ServiceName, map[perdure.ServiceName]map[perdure.Option]string) error
	// Describe tells the store what the host serves now.
	Describe(context.Context) error
}

// ReloadableOf is for a host of package host.
func ReloadableOf(h *Host) Reloadable { return h.local.(Reloadable) }
