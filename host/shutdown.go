package host

import (
	"context"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
)

const (
	// quickDrain is how long idle instances keep their locks in the hope that one write will free them all.
	quickDrain = 200 * time.Millisecond
	// lastWrites bounds each thing that is still done after the deadline.
	lastWrites = 2 * time.Second
)

func (h *parts) Drain(ctx context.Context) {
	h.stopTaking()
	briefly(ctx, h.table.UnloadIdle)
}

func (h *parts) stopTaking() {
	h.table.StopTaking()
	h.server.stopHosting()
}

func (h *parts) Shutdown(ctx context.Context) error {
	if h.shutDown.Swap(true) {
		return nil
	}
	h.stopTaking()
	quick, cancel := context.WithTimeout(ctx, quickDrain)
	defer cancel()
	if !h.table.AwaitRest(quick) {
		h.Drain(ctx)
		if !h.table.AwaitRest(ctx) {
			h.cfg.Logger.Warn("the shutdown deadline has passed; what is still running will resume from its last save")
		}
	}
	unlock := h.table.DropAll(perdure.Errorf(model.ErrLost, "the worker has shut down"))
	briefly(ctx, func(ctx context.Context) {
		h.table.HandBack(ctx)
		unlock(ctx)
		if len(h.catalog.Hosted()) > 0 {
			h.checkChanges(ctx) // in a rollback this may be the last worker that can make bodies whole
		}
	})

	h.tasks.Stop()
	err := h.leave(ctx)
	h.server.answerLast()
	briefly(ctx, func(context.Context) { h.tasks.Wait() })
	h.server.peer.Close()
	h.server.flush()
	return err
}

// leave records a clean stop, and ends the lease. It does not wait long for the first, which is still of use if it comes later.
func (h *parts) leave(ctx context.Context) error {
	if h.Owner().ID == (perdure.ID{}) {
		return nil
	}
	soon, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastWrites)
	defer cancel()
	await(soon, func() { h.member.LeaveRoster(context.WithoutCancel(ctx)) })

	result := make(chan error, 1)
	briefly(ctx, func(ctx context.Context) { result <- h.member.Resign(ctx) })
	err := error(perdure.ErrUnavailable)
	select {
	case err = <-result:
	default:
	}
	if err != nil {
		return fmt.Errorf("end the lease: %w", err)
	}
	return nil
}

// briefly gives fn the time that ctx has left, and at least [lastWrites].
func briefly(ctx context.Context, fn func(context.Context)) {
	extended, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	least := time.AfterFunc(lastWrites, func() {
		select {
		case <-ctx.Done():
			cancel()
		case <-extended.Done():
		}
	})
	defer least.Stop()
	await(extended, func() { fn(extended) })
}

// await waits for fn until ctx ends. A write that has begun does not heed its context, and has a timeout of its own.
func await(ctx context.Context, fn func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		fn()
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}
