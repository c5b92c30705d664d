// Counter is a whole worker with one durable service. It takes the flags of the
// stock worker, and starts its own servers if none are set.
//
//	go run ./examples/counter
//	go run ./cmd/ctl call counters/visits add 1
package main

import (
	"context"

	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/worker"
)

type counter struct{ Total int }

func add(_ context.Context, c *counter, n int) (int, error) {
	c.Total += n
	return c.Total, nil
}

func main() {
	counters := service.Define[counter]("counters")
	service.Operation(counters, "add", add, service.Creates)
	worker.Main(counters)
}
