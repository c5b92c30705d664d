package consumer

import (
	"context"

	"github.com/perdure-dev/perdure/internal/wire"
)

// WithLocal puts a function in the place of the host in this process.
func (cfg Config) WithLocal(local func(context.Context, wire.ControlRequest) wire.ControlReply) Config {
	cfg.local = local
	return cfg
}
