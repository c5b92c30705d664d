//go:build long

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/tests/faults/internal/checker"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
)

// A load is a few users, each of whom takes one instance after another through its life.
type load struct {
	witness *witness
	clients []*client.Client
	streams jetstream.JetStream
	serial  atomic.Int64
	// wipes counts the times that NATS has lost its streams.
	wipes atomic.Int64
	// ending is set when no new life is to begin. Those under way go on until their context ends.
	ending atomic.Bool
	users  sync.WaitGroup
	// services counts the goroutines that answer by token and pull. They outlast the users.
	services sync.WaitGroup
}

// mixed has the service of each user.
var mixed = []string{
	"plain", "plain", "booked", external, external, external, "orders", "orders", "orders", "orders", "brief",
	"baskets", "baskets", "baskets", "inboxes", "inboxes", "trips", "trips", pulling,
}

func (l *load) start(ctx context.Context, seed uint64, users []string) {
	if slices.Contains(users, "trips") || slices.Contains(users, pulling) {
		l.serve(ctx)
	}
	for i, name := range users {
		l.users.Go(func() {
			dice := rand.New(rand.NewPCG(seed, uint64(i+1)))
			for n := 0; !l.ending.Load() && ctx.Err() == nil; n++ {
				u := l.life(perdure.ServiceName{Service: name}.Ref(fmt.Sprintf("%s-%d-%d", name, i, n)), dice)
				switch name {
				case external, pulling:
					u.invoice(ctx)
				case "trips":
					u.trip(ctx)
				case "orders":
					u.order(ctx)
				case "baskets":
					u.basket(ctx)
				case "inboxes":
					u.inbox(ctx)
				default:
					u.register(ctx)
				}
			}
		})
	}
}

// A life is one goroutine's dealings with one instance.
type life struct {
	*load
	ref  perdure.Ref
	dice *rand.Rand
	c    *client.Client
}

func (l *load) life(ref perdure.Ref, dice *rand.Rand) life {
	l.witness.with(ref.Key, func(in *checker.Instance) { in.Ref = ref })
	return life{load: l, ref: ref, dice: rand.New(rand.NewPCG(dice.Uint64(), 0)), c: pick(dice, l.clients...)}
}

func pick[T any](dice *rand.Rand, choices ...T) T { return choices[dice.IntN(len(choices))] }

func told(err error) checker.Told {
	switch {
	case err == nil:
		return checker.Accepted
	case errors.Is(err, perdure.ErrOutcomeUnknown):
		return checker.Unsure
	}
	return checker.Refused
}

func (u life) note(change func(*checker.Instance)) { u.witness.with(u.ref.Key, change) }

func (u life) think(ctx context.Context, most time.Duration) bool {
	d := time.Duration(u.dice.Int64N(int64(most)))
	if u.ending.Load() {
		d = 0
	}
	return pause(ctx, d)
}

// insist repeats a request that is safe to repeat, until it succeeds or meets one of the errors.
func insist(ctx context.Context, request func() error, enough ...error) error {
	for {
		err := request()
		if err == nil || slices.ContainsFunc(enough, func(e error) bool { return errors.Is(err, e) }) || !pause(ctx, 200*time.Millisecond) {
			return err
		}
	}
}

func (u life) create(ctx context.Context, input string) {
	_ = insist(ctx, func() error { // the checker misses an instance that never came to be
		_, err := u.c.Start(ctx, client.Start{Ref: u.ref, Input: perdure.JSON(input), Properties: map[string]string{"load": "mixed"}})
		return err
	}, perdure.ErrExists)
}

func (u life) delete(ctx context.Context) {
	unsure := false
	err := insist(ctx, func() error {
		err := u.c.Delete(ctx, u.ref.ID())
		unsure = unsure || told(err) == checker.Unsure
		return err
	}, perdure.ErrNotFound)
	u.note(func(in *checker.Instance) { in.Deleted = err == nil || unsure })
}

func (u life) submit(ctx context.Context, t perdure.CommandType, mood string) (perdure.Command, error) {
	reason := fmt.Sprintf("%s %d %s", t, u.serial.Add(1), mood)
	action := client.Action{Verb: client.Verb(t), Reason: reason}
	if t.Custom() {
		action.Argument = fmt.Appendf(nil, "%q", reason)
	}
	c, err := u.c.Submit(ctx, u.ref.ID(), action)
	u.note(func(in *checker.Instance) {
		in.Commands = append(in.Commands, checker.Command{ID: c.ID, Type: t, Reason: reason, Told: told(err)})
	})
	return c, err
}

// interrupt suspends a hosted instance, and sees to it that it runs again.
func (u life) interrupt(ctx context.Context) {
	_, _ = u.submit(ctx, perdure.Suspend, obliging)
	u.think(ctx, 400*time.Millisecond)
	_ = insist(ctx, func() error { // the checker finds it if it stays suspended
		c, err := u.submit(ctx, perdure.Resume, obliging)
		for err == nil && pause(ctx, 200*time.Millisecond) {
			history, _ := u.c.History(ctx, u.ref.ID())
			switch i := slices.IndexFunc(history, func(e perdure.HistoryEntry) bool { return e.CommandID == c.ID }); {
			case i < 0 || history[i].Event == client.EventRequested:
			case history[i].Event == perdure.EventResumed:
				return nil
			default:
				return errors.New("the resume was not carried out")
			}
		}
		return err
	}, perdure.ErrCompleted)
}

func (u life) invoice(ctx context.Context) {
	u.create(ctx, "{}")
	for range 6 {
		mood := pick(u.dice, obliging, obliging, obliging, obliging, flaky, flaky, broken, refusing, hanging)
		_, _ = u.submit(ctx, pick(u.dice, perdure.Suspend, perdure.Resume, workload.Rotate), mood)
		if u.think(ctx, pick(u.dice, time.Millisecond, 500*time.Millisecond, time.Second)) && u.dice.IntN(6) == 0 {
			c, err := u.c.Withdraw(ctx, u.ref.ID())
			u.note(func(in *checker.Instance) {
				if in.UnsureWithdraw = in.UnsureWithdraw || told(err) == checker.Unsure; err == nil {
					in.Withdrawn = append(in.Withdrawn, c.ID)
				}
			})
		}
	}
	_, _ = u.submit(ctx, pick(u.dice, perdure.Cancel, perdure.Terminate), pick(u.dice, obliging, flaky))
	if u.dice.IntN(4) == 0 {
		u.delete(ctx)
	}
}

func (u life) order(ctx context.Context) {
	doomed := u.dice.IntN(4) == 0
	u.note(func(in *checker.Instance) { in.Doomed = doomed })
	u.create(ctx, fmt.Sprintf(`{"Key":%q,"Doomed":%t}`, u.ref.Key, doomed))
	twist, at := u.dice.IntN(7), 1+u.dice.IntN(workload.ItemsPerOrder)
	for item := 1; item <= workload.ItemsPerOrder && u.think(ctx, 800*time.Millisecond); item++ {
		u.note(func(in *checker.Instance) { in.Sent = append(in.Sent, item) })
		_ = insist(ctx, func() error { // an order that lacks it does not finish
			return workload.Item.SendOnce(ctx, u.c, workload.Orders.At(u.ref.Key), fmt.Sprint(item), item)
		}, perdure.ErrCompleted, perdure.ErrNotFound)
		switch {
		case item != at:
		case twist == 0:
			u.delete(ctx)
			return
		case twist == 1:
			u.interrupt(ctx)
		case twist <= 3:
			_, _ = u.submit(ctx, perdure.Cancel, obliging)
		}
	}
}

func (u life) register(ctx context.Context) {
	u.create(ctx, "{}")
	var callers sync.WaitGroup
	defer callers.Wait()
	for _, c := range slices.Repeat(u.clients, 2) {
		caller := u.life(u.ref, u.dice)
		caller.c = c
		callers.Go(func() {
			for n := 0; n < 20 && !u.ending.Load() && caller.think(ctx, 400*time.Millisecond); n++ {
				// Some callers outlast a frozen worker. Others give up, by a deadline that it knows of or without a word.
				const brief, long = 500 * time.Millisecond, 6 * time.Second
				limited, cancel := context.WithTimeout(ctx, pick(caller.dice, brief, long, long, long))
				whim := time.AfterFunc(pick(caller.dice, brief, long), cancel)
				_ = caller.call(limited, caller.dice.IntN(3) > 0)
				whim.Stop()
				cancel()
			}
		})
	}
	for range 2 {
		u.think(ctx, 3*time.Second)
		u.interrupt(ctx)
	}
	if u.dice.IntN(4) == 0 {
		u.delete(ctx)
	}
}

func (u life) call(ctx context.Context, write bool) (err error) {
	registers := map[string]workload.Registers{"plain": workload.Plain, "booked": workload.Booked, "brief": workload.Brief}[u.ref.Service]
	var answer workload.Answer
	c := checker.Call{Began: u.witness.now()}
	if write {
		c.Put = int(u.serial.Add(1))
		answer, err = registers.Append.Call(ctx, u.c, u.ref.Key, c.Put)
	} else {
		answer, err = registers.Read.Call(ctx, u.c, u.ref.Key, service.None{})
	}
	if c.Got, c.Told, c.Ended = answer.Values, told(err), u.witness.now(); err != nil {
		c.Error = err.Error()
	}
	u.note(func(in *checker.Instance) { in.Calls = append(in.Calls, c) })
	return err
}
