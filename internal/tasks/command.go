package tasks

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/store"
)

// Command is an attempt at a command, as a service that pulls is given it.
type Command struct {
	endpoint.Command
	Token string `json:"token"`
}

// commands takes them from the queue as a consumer does. The taker is no worker, so no lease that ends takes its locks along.
func (t taking) commands(ctx context.Context, most int) (bodies []perdure.JSON, err error) {
	policy := t.policy.For(t.service)
	lock := cmp.Or(t.Lock, policy.Lock)
	attempts, err := t.store.Dequeue(ctx, store.Dequeue{
		Service: t.Service, Batch: most, Lock: lock, Attempts: policy.Attempts, Worker: store.Owner{ID: uuid.New(), Machine: t.Taker},
	})
	for _, a := range attempts {
		t.announce(a.Effects)
		if a.Verdict != store.Taken {
			continue
		}
		token := Token{t.service.ServiceName, claims{
			Kind: pulledCommand, Instance: a.Instance.ID, Key: a.Command.ID, Number: int64(a.Command.Attempts), Fence: int64(a.Token), Lock: lock,
		}}
		body, _ := json.Marshal(Command{endpoint.CommandOf(&a), t.secret.write(token)}) // its argument was checked to be JSON
		bodies = append(bodies, body)
	}
	return bodies, err
}

func (d *Desk) answerCommand(ctx context.Context, t Token, reply interp.Reply) error {
	if !ends(reply) {
		renewer, ok := d.store.(store.CommandRenewer)
		if !ok {
			return perdure.Errorf(perdure.ErrUnsupported, "the lock on a command cannot be renewed, since the store provider lacks store.CommandRenewer; take it with a longer lock")
		}
		return explainLoss(renewer.RenewCommand(ctx, t.Instance, store.Token(t.Fence), t.Lock))
	}
	service, err := d.service(ctx, t.Service, func(perdure.Service) bool { return true })
	if err != nil {
		return err
	}
	policy := d.policy.For(service)
	report := store.Report{InstanceID: t.Instance, Token: store.Token(t.Fence), Code: reply.Code, Message: reply.Message, Attempts: policy.Attempts}
	switch {
	case reply.Final:
		report.Outcome = store.Refusal
	case reply.Code != "":
		report.Outcome, report.Backoff = store.Failure, policy.Wait(int(t.Number))
	case len(reply.Result) > perdure.MaxCommandResult:
		return perdure.Errorf(perdure.ErrInvalid, "the result is %d bytes; the limit for a command is %d", len(reply.Result), perdure.MaxCommandResult)
	default:
		report.Outcome, report.Receipt = store.Success, endpoint.Result(t.Instance, t.Key, reply.Result)
	}
	settled := d.store.Settle(ctx, []store.Report{report})[0]
	d.announce(settled.Effects)
	return explainLoss(settled.Err)
}
