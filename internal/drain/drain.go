// Package drain lets a worker end the waits of HTTP requests when it drains, so that each still gets an answer.
package drain

import (
	"context"
	"time"
)

type key struct{}

// With gives a context whose waits end with working. Nothing else of it does.
func With(ctx, working context.Context) context.Context {
	return context.WithValue(ctx, key{}, working)
}

// Wait gives a context that ends after d, or when the drain begins.
func Wait(ctx context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, d)
	working, ok := ctx.Value(key{}).(context.Context)
	if !ok {
		return ctx, cancel
	}
	stop := context.AfterFunc(working, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
