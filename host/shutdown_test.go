package host_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/testenv"
	"github.com/perdure-dev/perdure/internal/teststore"
)

// It is not parallel, since it looks at every goroutine.
func TestShutdownLeavesNoGoroutine(t *testing.T) {
	r := newRig(t, teststore.Memory(t), testenv.NATS(t))
	conn, c, f := r.connect(), newCounters(r), newFlow(r, 1)
	before := goleak.IgnoreCurrent()
	t.Run("a host's life", func(t *testing.T) {
		r := *r
		r.T = t
		n := r.hostWith(host.Config{NATS: conn, Definitions: []host.Definition{c, f}})
		r.wantSum(1)(c.add.Call(r.ctx, n.client, "a", 1))
		f.start().end("1", idle)
		r.must(n.Shutdown(r.ctx))
	})
	r.eventually("its goroutines have ended", func() bool { return goleak.Find(before) == nil })
}
