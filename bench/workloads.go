package main

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/dbos-inc/dbos-transact-golang/dbos"

	"github.com/perdure-dev/perdure/flow"
)

// A workload is one flow, as each system's users would write it. Its input is a size, and so is its result if all went well.
type workload struct {
	ours *flow.Flow[int, int]
	dbos func(dbos.Context, int) (int, error)
	// steps is how many steps of user code a flow of this size runs.
	steps func(size int) int
}

const (
	threeSteps = "orders"
	signalled  = "approvals"
	transcript = "transcripts"
	fanOut     = "batches"
	documented = "shop-orders"
)

var workloads = map[string]workload{
	threeSteps: {ourOrders, dbosOrders, func(int) int { return len(stepNames) }},
	documented: {flow.Named[int, int](documented), dbosShopOrders, func(int) int { return len(stepNames) }},
	signalled:  {ourApprovals, dbosApprovals, func(int) int { return 1 }},
	transcript: {ourTranscripts, dbosTranscripts, func(size int) int { return size }},
	fanOut:     {ourBatches, dbosBatches, func(size int) int { return size }},
}

var ourOrders = flow.DefineFunc(threeSteps, 1, func(int) order { return order{} }, func(f *flow.Builder[order]) {
	for _, name := range stepNames {
		f.Step(name, func(_ context.Context, o *order) error { o.Steps++; return nil })
	}
}, func(o *order) int { return o.Steps })

func dbosOrders(ctx dbos.Context, _ int) (steps int, err error) {
	for _, name := range stepNames {
		steps, err = dbos.RunAsStep(ctx, func(context.Context) (int, error) { return steps + 1, nil }, dbos.WithStepName(name))
		if err != nil {
			break
		}
	}
	return steps, err
}

// An approval waits for a message, runs one step, and gives what the message held.
type approval struct{ Asked, Given int }

var approve = flow.NewMessage[int]("approve")

var ourApprovals = flow.DefineFunc(signalled, 1, func(int) approval { return approval{} }, func(f *flow.Builder[approval]) {
	flow.Receive(f, approve, func(a *approval, amount int) { a.Asked = amount })
	f.Step("pay", func(_ context.Context, a *approval) error { a.Given = a.Asked; return nil })
}, func(a *approval) int { return a.Given })

func dbosApprovals(ctx dbos.Context, _ int) (int, error) {
	amount, err := dbos.Recv[int](ctx, approve.Name(), time.Hour)
	if err != nil {
		return 0, err
	}
	return dbos.RunAsStep(ctx, func(context.Context) (int, error) { return amount, nil }, dbos.WithStepName("pay"))
}

// A chat gains one turn of 2 KiB with each step.
type chat struct {
	Goal  int
	Turns []string
}

// turn is random, so that no side gains by compressing it.
func turn() string {
	const letters = "abcdefghijklmnopqrstuvwxyz ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	text := make([]byte, 2<<10)
	for i := range text {
		text[i] = letters[rand.N(len(letters))]
	}
	return string(text)
}

var ourTranscripts = flow.DefineFunc(transcript, 1, func(goal int) chat { return chat{Goal: goal} }, func(f *flow.Builder[chat]) {
	f.While("talking", func(c *chat) bool { return len(c.Turns) < c.Goal }, func(f *flow.Builder[chat]) {
		f.Step("answer", func(_ context.Context, c *chat) error { c.Turns = append(c.Turns, turn()); return nil })
	})
}, func(c *chat) int { return len(c.Turns) })

func dbosTranscripts(ctx dbos.Context, goal int) (int, error) {
	var turns []string
	for len(turns) < goal {
		next, err := dbos.RunAsStep(ctx, func(context.Context) (string, error) { return turn(), nil }, dbos.WithStepName("answer"))
		if err != nil {
			return 0, err
		}
		turns = append(turns, next)
	}
	return len(turns), nil
}

// A batch keeps both its items and their results.
type batch struct {
	Items   []item
	Results []int
}

type item struct {
	Name           string
	Number, Square int
}

const fanOutWidth = 100

func newBatch(size int) batch {
	b := batch{Items: make([]item, size), Results: make([]int, size)}
	for i := range b.Items {
		b.Items[i] = item{Name: "customer-" + key(i), Number: i + 1}
	}
	return b
}

// correct counts the results that are right.
func (b *batch) correct() (n int) {
	for i, it := range b.Items {
		if b.Results[i] == it.Number*it.Number {
			n++
		}
	}
	return n
}

var ourBatches = flow.DefineFunc(fanOut, 1, newBatch, func(f *flow.Builder[batch]) {
	flow.ForEach(f, "items", func(b *batch) []item { return b.Items }, func(f *flow.Builder[item]) {
		f.Step("square", func(_ context.Context, it *item) error { it.Square = it.Number * it.Number; return nil })
	}).Parallel(fanOutWidth).Collect(func(b *batch, i int, it item) { b.Results[i] = it.Square })
}, (*batch).correct)

func dbosBatches(ctx dbos.Context, size int) (int, error) {
	b := newBatch(size)
	running := make([]<-chan dbos.StepOutcome[int], size)
	for i := range size + fanOutWidth {
		if oldest := i - fanOutWidth; oldest >= 0 {
			outcome := <-running[oldest]
			if outcome.Err != nil {
				return 0, outcome.Err
			}
			b.Results[oldest] = outcome.Result
		}
		if i < size {
			number := b.Items[i].Number
			var err error
			running[i], err = dbos.Go(ctx, func(context.Context) (int, error) { return number * number, nil }, dbos.WithStepName("square"))
			if err != nil {
				return 0, err
			}
		}
	}
	return b.correct(), nil
}
