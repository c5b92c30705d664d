// Approval waits for a person to decide on an expense. It reminds them each week, and
// gives up after the fourth.
//
//	go run ./examples/approval
//	go run ./cmd/ctl start expenses/1 --input '{"amount":120}'
//	go run ./cmd/ctl show expenses/1
//	go run ./cmd/ctl send expenses/1 approve '{"by":"ana"}'
package main

import (
	"time"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/worker"
)

const week = 7 * 24 * time.Hour

type expense struct {
	Amount  int    `json:"amount"`
	Asked   int    `json:"asked,omitempty"`
	Outcome string `json:"outcome,omitempty"`
	By      string `json:"by,omitempty"`
}

type decision struct {
	By string `json:"by"`
}

var (
	approve = flow.NewMessage[decision]("approve")
	reject  = flow.NewMessage[decision]("reject")
)

var expenses = flow.Define("expenses", 1, func(f *flow.Builder[expense]) {
	f.While("undecided", func(e *expense) bool { return e.Outcome == "" && e.Asked < 4 }, func(f *flow.Builder[expense]) {
		f.Assign("count", func(e *expense) { e.Asked++ })
		flow.Publish(f, "ask", "expenses.pending", func(e *expense) expense { return *e })

		answer := f.Listen("answer").Timeout(week).OnTimeout(nil)
		flow.On(answer, approve, func(e *expense, d decision) { e.Outcome, e.By = "approved", d.By }, nil)
		flow.On(answer, reject, func(e *expense, d decision) { e.Outcome, e.By = "rejected", d.By }, nil)
	})
	f.If("unanswered", func(e *expense) bool { return e.Outcome == "" }, func(f *flow.Builder[expense]) {
		f.Assign("expire", func(e *expense) { e.Outcome = "expired" })
	})
})

func main() { worker.Main(expenses) }
