// Package flow runs long-lived processes that survive crashes and deploys.
//
// A flow is a Go struct, its state, and a tree of named steps. Each save holds the state
// and the position by step name, and any worker that has the definition goes on from
// there. Nothing is replayed, so steps are ordinary Go:
//
//	var Approve = flow.NewMessage[Approval]("approve")
//
//	var Orders = flow.Define("orders", 1, func(f *flow.Builder[Order]) {
//		f.Step("charge", charge).Retry(flow.Retry{Attempts: 3}).Undo(refund)
//		flow.Receive(f, Approve, recordApproval).Timeout(48 * time.Hour)
//		f.Step("ship", ship)
//	})
//
// Pass the definition to worker.Main to host it. [Flow.Start], [Message.Send] and
// [Flow.Await] work from any process, and package flowtest runs a flow with no server.
//
// A step runs at least once: one that a crash cut short runs again, with the same
// [IdempotencyKey]. The functions that take no context (conditions, assignments and those
// that make or take a payload) may also run again, and must not block or have effects.
package flow
