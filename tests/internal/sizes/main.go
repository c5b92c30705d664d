// Sizes is a worker whose code makes a state, a result or a payload of exactly the size that it is asked for.
package main

import (
	"context"
	"strings"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/worker"
)

// text takes size bytes as JSON.
func text(size int) string { return strings.Repeat("a", size-len(`""`)) }

type blob struct{ T string }

func main() {
	blobs := service.Define[blob]("blobs")
	service.Operation(blobs, "state", func(_ context.Context, b *blob, size int) (service.None, error) {
		b.T = text(size - len(`{"T":}`))
		return service.None{}, nil
	}, service.Creates)
	service.Operation(blobs, "result", func(_ context.Context, _ *blob, size int) (string, error) { return text(size), nil }, service.Creates)
	service.Operation(blobs, "input", func(_ context.Context, _ *blob, s string) (int, error) { return len(s), nil }, service.Creates)
	service.Operation(blobs, strings.Repeat("a", 63), func(_ context.Context, _ *blob, n int) (int, error) { return n, nil }, service.Creates)

	type order struct{ Size int }
	worker.Main(blobs,
		flow.Define("publishes", 1, func(f *flow.Builder[order]) {
			flow.Publish(f, "publish", "sizes", func(o *order) string { return text(o.Size) })
		}),
		flow.Define("waits", 1, func(f *flow.Builder[order]) {
			flow.Receive(f, flow.NewMessage[struct{}]("never"), nil)
			flow.Receive(f, flow.NewMessage[string]("text"), nil)
			flow.Receive(f, flow.NewMessage[string](strings.Repeat("a", 63)), nil)
		}))
}
