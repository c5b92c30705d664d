//go:build restate

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"
)

// serverVariable names the restate-server program.
const serverVariable = "RESTATE_SERVER"

// The server's own ports are free, since the network namespace is the benchmark's.
const restateIngress, restateAdmin = "http://127.0.0.1:8080", "http://127.0.0.1:9070"

func init() {
	beside := func(w remoteFlows) func(context.Context, *rig) (sides, error) {
		return func(_ context.Context, r *rig) (sides, error) {
			w := w.scaled(r)
			return sides{ours: w.side(r, ourEngine), peers: only(w.side(r, restateEngine))}, restateMayRun()
		}
	}
	for _, s := range []scenario{
		{name: "remote-flows", unit: perFlow, atLeast: 3, sides: beside(remoteOrders)},
		{name: "document-flows", unit: perFlow, atLeast: 2, sides: beside(shopOrders)},
		{name: "remote-flow-latency", unit: millis, sides: beside(loneOrders)},
		{name: "remote-signal-latency", unit: millis, sides: beside(loneApprovals)},
		{name: "remote-calls", unit: perCall, atLeast: 6, sides: restateCallSides},
		{name: "transcript", unit: seconds, sides: beside(transcripts)},
		{name: "fan-out", unit: seconds, sides: beside(wideBatch)},
	} {
		s.name, s.peerName = s.name+"-restate", "Restate"
		scenarios = append(scenarios, s)
	}
}

// restateMayRun insists on a network with nothing but loopback, since the server asks the internet for a newer release at each start.
func restateMayRun() error {
	if os.Getenv(serverVariable) == "" {
		return errors.New("set " + serverVariable + " to the path of restate-server; see docs/performance.md")
	}
	interfaces, err := net.Interfaces()
	if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagLoopback == 0 }) {
		return errors.New("the Restate server may run only in a network namespace that has nothing but loopback; see docs/performance.md")
	}
	return err
}

// startRestate starts a server with no data, on its defaults but for four partitions, and serves the handlers to it from this process.
func startRestate(ctx context.Context, c *cleanup) error {
	if err := restateMayRun(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "restate-")
	if err != nil {
		return err
	}
	c.later(func() { _ = os.RemoveAll(dir) })
	server := exec.CommandContext(ctx, os.Getenv(serverVariable))
	server.Dir, server.Stderr = dir, os.Stderr
	server.Env = []string{
		"HOME=" + dir, "RESTATE_BASE_DIR=" + dir, "RESTATE_DEFAULT_NUM_PARTITIONS=4", "RESTATE_LOG_FILTER=error",
		"RESTATE_DISABLE_TELEMETRY=true", "DO_NOT_TRACK=1",
	}
	if err := server.Start(); err != nil {
		return err
	}
	c.later(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
		keepingAlive.CloseIdleConnections()
	})
	handlers, err := serveRestateHandlers(c)
	if err != nil {
		return err
	}
	// It is ready once it has taken the handlers, and enough keys have answered to have met every partition.
	var last error
	err = await(ctx, 200*time.Millisecond, func() (bool, error) {
		_, last = load{Address: restateAdmin}.post(ctx, "/deployments", fmt.Sprintf(`{"uri":%q,"force":true}`, handlers))
		for i := 0; i < 32 && last == nil; i++ {
			_, last = load{Address: restateIngress}.post(ctx, "/accounts/warm-"+key(i)+"/deposit", "0")
		}
		return last == nil, nil
	})
	if err != nil {
		return fmt.Errorf("the Restate server is not ready: %w", errors.Join(err, last))
	}
	return nil
}

func restateEngine(ctx context.Context, _ *rig, w remoteFlows, c *cleanup) (load, string, error) {
	return load{Caller: restateFlows, Name: w.workload, Address: restateIngress}, "", startRestate(ctx, c)
}

func number(answer []byte, err error) (n int, _ error) {
	if err == nil {
		err = json.Unmarshal(answer, &n)
	}
	return n, err
}

var restateFlows = callerNamed("Restate flows", func(_ context.Context, l load, _ *cleanup) (remoteCaller, error) {
	at := func(i int) string { return "/" + l.Name + "/" + key(i) }
	if l.Name != signalled {
		return remoteCaller{request: func(ctx context.Context, i int) error { return l.check(number(l.post(ctx, at(i)+"/run", key(l.Size)))) }}, nil
	}
	return remoteCaller{
		before: func(ctx context.Context, i int) error {
			if _, err := l.post(ctx, at(i)+"/run/send", "0"); err != nil {
				return err
			}
			return await(ctx, time.Millisecond, func() (bool, error) {
				waiting, err := number(l.post(ctx, at(i)+"/waiting", "0"))
				return waiting == 1, err
			})
		},
		request: func(ctx context.Context, i int) error {
			if _, err := l.post(ctx, at(i)+"/approve/send", key(l.Size)); err != nil {
				return err
			}
			return l.check(number(l.ask(ctx, http.MethodGet, "/restate/workflow"+at(i)+"/attach", "")))
		},
	}, nil
})

var restateDeposits = callerNamed("Restate deposits", func(_ context.Context, l load, _ *cleanup) (remoteCaller, error) {
	return remoteCaller{request: func(ctx context.Context, i int) error {
		_, err := l.post(ctx, "/accounts/"+strided(i, l.Size)+"/deposit", "1")
		return err
	}}, nil
})

func restateCallSides(_ context.Context, r *rig) (sides, error) {
	keys, calls := r.size(callKeys), r.size(callCount/2)
	theirs := func(ctx context.Context) (sample, error) {
		var c cleanup
		defer c.close()
		if err := startRestate(ctx, &c); err != nil {
			return sample{}, err
		}
		l := load{Caller: restateDeposits, Address: restateIngress, N: calls, Size: keys}
		var total atomic.Int64
		depositInEach := func(amount string) error {
			total.Store(0)
			return concurrently(ctx, keys, func(ctx context.Context, i int) error {
				balance, err := number(l.post(ctx, "/accounts/"+key(i)+"/deposit", amount))
				total.Add(int64(balance))
				return err
			})
		}
		if err := depositInEach("1"); err != nil {
			return sample{}, err
		}
		result, err := r.remotely(ctx, l)
		return result.sample(), cmp.Or(err, depositInEach("0"), expect("deposits", total.Load(), int64(keys+calls)))
	}
	return sides{ours: depositingRemotely(r, calls, clientTeller), peers: only(theirs)}, restateMayRun()
}
