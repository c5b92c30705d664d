package host

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
)

const (
	changesCheck = time.Second
	// longestFold bounds one check, so that its answer is heard while a long backlog of bodies is still being made whole.
	longestFold = 5 * time.Second
)

// watchChanges keeps it up to date whether saves may be changes. They may not while a worker of an earlier release runs.
// At the same pace it looks at the encryption keys.
func (h *parts) watchChanges() {
	keys := keyWatch{parts: h}
	for range pace.Repeat(h.tasks, changesCheck) {
		ctx, cancel := context.WithTimeout(h.tasks, longestFold)
		keys.check(ctx)
		h.checkChanges(ctx)
		cancel()
		if h.cfg.OnDemand {
			return
		}
	}
}

// checkChanges also has the store make bodies whole for such a worker. After an error saves
// are whole, which is always right, and the next check goes on with what is left.
func (h *parts) checkChanges(ctx context.Context) {
	if keeper, ok := h.cfg.Store.(store.ChangeKeeper); ok {
		allowed, err := keeper.AllowChanges(ctx, h.cfg.Store)
		h.changesAllowed.Store(allowed && err == nil)
	}
}
