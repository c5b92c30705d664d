//go:build long

package faults

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/tests/faults/internal/checker"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
)

// pulling is the external service that fetches its commands and steps.
const pulling = "rentals"

// trip starts the flow document, interrupts or cancels some, and waits for the end.
func (u life) trip(ctx context.Context) {
	u.create(ctx, "{}")
	u.think(ctx, 500*time.Millisecond)
	switch u.dice.IntN(4) {
	case 0:
		u.interrupt(ctx)
	case 1:
		_, _ = u.submit(ctx, perdure.Cancel, obliging)
	}
	for pause(ctx, 200*time.Millisecond) {
		if in, err := u.c.Get(ctx, u.ref.ID()); err == nil && in.Status == perdure.Completed {
			return
		}
	}
}

// see notes a step or an undo that has come.
func (w *witness) see(s tasks.Step) {
	e := workload.Effect{Order: s.Ref.Key, Name: s.Step, Key: s.IdempotencyKey, Undone: s.UndoneKey}
	if s.UndoneKey != "" {
		e.Name = "undo " + s.Step
	}
	w.with(e.Order, func(in *checker.Instance) { in.Effects = append(in.Effects, checker.Effect{Effect: e, At: w.now()}) })
}

// reply gives a result that no other has, and notes what give was told.
func (w *witness) reply(s tasks.Step, token string, give func(perdure.JSON) checker.Told) {
	r := checker.Reply{Key: s.IdempotencyKey, Token: token, Ticket: fmt.Sprint(w.tickets.Add(1))}
	r.Told = give(fmt.Appendf(nil, `{"ticket":%q}`, r.Ticket))
	w.with(s.Ref.Key, func(in *checker.Instance) { in.Replies = append(in.Replies, r) })
}

// step is the endpoint for steps. The answer to a promise comes before its 202 about as often as after.
func (w *witness) step(r *http.Request, s tasks.Step) (status int, result perdure.JSON) {
	w.see(s)
	if s.Operation == "book" {
		w.reply(s, "", func(ticket perdure.JSON) checker.Told {
			result = ticket
			return checker.Unsure
		})
		return http.StatusOK, result
	}
	select {
	case w.promised <- s:
		return http.StatusAccepted, nil
	case <-r.Context().Done():
		return http.StatusServiceUnavailable, nil
	}
}

// serve keeps the witness's promises and pulls for it, through the clients and their faults, until ctx ends.
func (l *load) serve(ctx context.Context) {
	for _, c := range l.clients {
		l.services.Go(func() {
			for n := 0; ; n++ {
				select {
				case s := <-l.witness.promised:
					l.services.Go(func() {
						pause(ctx, time.Duration(n%3)*dwell)
						l.complete(ctx, c, s)
					})
				case <-ctx.Done():
					return
				}
			}
		})
		l.services.Go(func() {
			for pause(ctx, dwell) {
				take := client.Take{Service: perdure.ServiceName{Service: pulling}, Max: 4, Wait: 5 * time.Second, Lock: 2 * time.Second}
				bodies, _ := c.TakeTasks(ctx, take)
				for _, body := range bodies {
					l.services.Go(func() { l.work(ctx, c, body) })
				}
			}
		})
	}
}

// complete answers a step twice. A refusal proves that nothing was taken only if no try before it was in doubt.
func (l *load) complete(ctx context.Context, c *client.Client, s tasks.Step) {
	for range 2 {
		l.witness.reply(s, s.Token, func(result perdure.JSON) checker.Told {
			unsure := false
			err := insist(ctx, func() error {
				err := c.CompleteTask(ctx, s.Token, result)
				unsure = unsure || errors.Is(err, perdure.ErrOutcomeUnknown)
				return err
			}, client.ErrTaskLost)
			if err != nil && unsure {
				return checker.Unsure
			}
			return told(err)
		})
	}
}

// work carries out what was pulled. An answer to a command that gets lost costs an attempt, once its lock has run out.
func (l *load) work(ctx context.Context, c *client.Client, body perdure.JSON) {
	var step tasks.Step
	var command consumer.Request
	if json.Unmarshal(body, &step) != nil || json.Unmarshal(body, &command) != nil {
		return // the checker misses what was never answered
	}
	if step.Type == tasks.StepType {
		l.witness.see(step)
		pause(ctx, dwell)
		_ = c.HeartbeatTask(ctx, step.Token)
		l.complete(ctx, c, step)
		return
	}
	switch status, result, hangs := l.witness.control(command); {
	case hangs:
	case status == http.StatusOK:
		_ = c.CompleteTask(ctx, step.Token, result)
	default:
		_ = c.FailTask(ctx, step.Token, client.TaskFailure{Final: status == http.StatusUnprocessableEntity})
	}
}

// results reads back that of each command of the user's own that was carried out.
func (s *storm) results(c *client.Client, in *checker.Instance) map[perdure.ID]int {
	results := map[perdure.ID]int{}
	for _, e := range in.History {
		if e.Event == perdure.EventCommanded {
			command, err := c.Command(s.t.Context(), e.CommandID, in.Ref.ID())
			must(s.t, err)
			var attempt int
			_ = json.Unmarshal(command.Result, &attempt) // none is 0, which the checker refuses
			results[e.CommandID] = attempt
		}
	}
	return results
}
