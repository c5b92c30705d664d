//go:build restate

package main

import (
	"log/slog"
	"net"
	"net/http"
	"time"

	restate "github.com/restatedev/sdk-go"
	"github.com/restatedev/sdk-go/server"
)

// serveRestateHandlers serves the workloads as Restate's users would write them, and gives their URL.
func serveRestateHandlers(c *cleanup) (string, error) {
	workflow := func(name string, run restate.WorkflowHandlerFn[int, int]) restate.ServiceDefinition {
		return restate.NewWorkflow(name).Handler("run", restate.NewWorkflowHandler(run))
	}
	handler, err := server.NewRestate().WithLogger(slog.DiscardHandler, true).
		Bind(workflow(documented, restateOrders)). // the handlers are the service, so its steps need no further call
		Bind(workflow(threeSteps, restateOrders)).Bind(workflow(transcript, restateTranscripts)).Bind(workflow(fanOut, restateBatches)).
		Bind(restate.NewWorkflow(signalled).Handler("run", restate.NewWorkflowHandler(restateApprovals)).
			Handler("waiting", restate.NewWorkflowSharedHandler(restateWaiting)).Handler("approve", restate.NewWorkflowSharedHandler(restateApprove))).
		Bind(restate.NewObject(accounts.Service).Handler("deposit", restate.NewObjectHandler(restateDeposit))).Handler()
	if err != nil {
		return "", err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	s := &http.Server{Handler: handler, Protocols: new(http.Protocols), ReadHeaderTimeout: time.Minute}
	s.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = s.Serve(listener) }() // it ends with Close
	c.later(func() { _ = s.Close() })
	return "http://" + listener.Addr().String(), nil
}

func restateOrders(ctx restate.WorkflowContext, _ int) (steps int, _ error) {
	for _, name := range stepNames {
		next, err := restate.Run(ctx, func(restate.RunContext) (int, error) { return steps + 1, nil }, restate.WithName(name))
		if err != nil {
			return 0, err
		}
		steps = next
	}
	return steps, nil
}

func restateApprovals(ctx restate.WorkflowContext, _ int) (int, error) {
	restate.Set(ctx, "waiting", 1)
	amount, err := restate.Promise[int](ctx, approve.Name()).Result()
	if err != nil {
		return 0, err
	}
	return restate.Run(ctx, func(restate.RunContext) (int, error) { return amount, nil }, restate.WithName("pay"))
}

func restateWaiting(ctx restate.WorkflowSharedContext, _ int) (int, error) {
	return restate.Get[int](ctx, "waiting")
}

func restateApprove(ctx restate.WorkflowSharedContext, amount int) (int, error) {
	return amount, restate.Promise[int](ctx, approve.Name()).Resolve(amount)
}

func restateTranscripts(ctx restate.WorkflowContext, goal int) (int, error) {
	var turns []string
	for len(turns) < goal {
		next, err := restate.Run(ctx, func(restate.RunContext) (string, error) { return turn(), nil }, restate.WithName("answer"))
		if err != nil {
			return 0, err
		}
		turns = append(turns, next)
	}
	return len(turns), nil
}

func restateBatches(ctx restate.WorkflowContext, size int) (int, error) {
	b := newBatch(size)
	running := make([]restate.RunAsyncFuture[int], size)
	for i := range size + fanOutWidth {
		if oldest := i - fanOutWidth; oldest >= 0 {
			square, err := running[oldest].Result()
			if err != nil {
				return 0, err
			}
			b.Results[oldest] = square
		}
		if i < size {
			n := b.Items[i].Number
			running[i] = restate.RunAsync(ctx, func(restate.RunContext) (int, error) { return n * n, nil }, restate.WithName("square"))
		}
	}
	return b.correct(), nil
}

func restateDeposit(ctx restate.ObjectContext, amount int) (int, error) {
	a, err := restate.Get[account](ctx, "account")
	if err != nil {
		return 0, err
	}
	balance := a.deposit(amount)
	restate.Set(ctx, "account", a)
	return balance, nil
}
