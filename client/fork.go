package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// Fork is the verb of [ForkFrom]. It queues no command.
const Fork = Verb(transport.Fork)

// ForkFrom starts a new instance from a past state of a flow or a durable service, which may have completed, and
// is left as it is. It is for [Client.Apply] and [Client.Detach]. A worker that hosts the version does the work, so
// it needs NATS. The outcome's Detail names the new instance, and tells which effects it will repeat.
func ForkFrom(from perdure.Forking) Action {
	argument, _ := json.Marshal(from) // it always can be
	return Action{Verb: Fork, Argument: argument}
}

func (b batch) fork(ctx context.Context, a Action) error {
	if payload.PastKeeper(b.c.store()) == nil {
		return payload.ErrNoPast
	}
	records, err := b.c.parts().Records(ctx, b.ids...)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(rehearsalsAtOnce)
	for i, id := range b.ids {
		o := &b.outcomes[i]
		record, exists := records[id]
		if !exists {
			o.Err = o.Target.missing()
			continue
		}
		o.Target.Ref = record.Ref
		group.Go(func() error {
			o.Detail, o.Err = b.forkOnce(ctx, a, record.Instance)
			return nil
		})
	}
	return group.Wait()
}

// forkOnce follows [store.WithOnce], which a store does not do for a fork. The receipt comes after the
// effect, so the request's id makes the worker know a repeat that falls between the two.
func (b batch) forkOnce(ctx context.Context, a Action, source perdure.Instance) (string, error) {
	once, keyed := store.OnceFrom(ctx)
	if !keyed {
		return b.askToFork(ctx, a, source, uuid.New())
	}
	_, err := b.c.store().Receipt(ctx, once.Book, source.ID.String())
	if !errors.Is(err, perdure.ErrNotFound) {
		return "", cmp.Or(err, error(perdure.ErrDuplicate))
	}
	detail, err := b.askToFork(ctx, a, source, uuid.NewSHA1(once.Book, source.ID[:]))
	if err != nil {
		return "", err
	}
	answer, _ := json.Marshal(store.Answer{Request: once.Request, Ref: source.Ref}) // it always can be
	receipt := store.Receipt{Key: source.ID.String(), Keep: once.Keep}
	receipt.Result = answer
	repeats, _ := b.c.store().(store.Repeats) // the ledger has checked that
	return detail, repeats.KeepReceipts(ctx, once.Book, []store.Receipt{receipt})[0]
}

func (b batch) askToFork(ctx context.Context, a Action, source perdure.Instance, id perdure.ID) (string, error) {
	var asked perdure.Forking
	_ = json.Unmarshal(a.Argument, &asked) // the action has been checked
	switch {
	case !source.Kind.Hosted() || source.Site == perdure.SystemSite:
		return "", perdure.Errorf(perdure.ErrConflict, "%s is no flow or durable service of yours, so it has no past states", source.Ref)
	case asked.Version != 0 && source.Kind != perdure.KindFlow:
		return "", perdure.Errorf(perdure.ErrConflict, "%s is not a flow, so it has no versions", source.Ref)
	}
	command := perdure.Command{
		ID: id, InstanceID: source.ID, Ref: source.Ref, Type: transport.Fork, Argument: a.Argument, Reason: a.Reason, Actor: b.c.parts().Actor,
	}
	audit, _ := store.AuditFrom(ctx)
	audit.Action, audit.Detail = string(Fork), fmt.Sprintf("of %s, from %s", source.Ref, a.wayBack())
	reply, err := b.c.askHost(ctx, transport.ControlRequest{Command: command, DryRun: true, Create: !b.dryRun, Audit: &audit}, cmp.Or(asked.Version, source.Version))
	if reply.Outcome == store.Refusal && reply.Code != perdure.ErrExists.Code && b.c.parts().Grant.HidesState() {
		reply.Message = grant.Withheld // it may quote the state
	}
	if reply.Outcome == store.Success && b.c.parts().Grant.HidesState() {
		reply.Message, _, _ = strings.Cut(reply.Message, ", from ") // which leaves the new instance's ref
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("the fork of %s: %w", source.Ref, err)
	case reply.Outcome == store.Success:
		return reply.Message, nil
	case reply.Code == perdure.ErrNotFound.Code:
		return "", Target{source.ID, source.Ref}.missing()
	case reply.Code == transport.ErrNoHost.Code && asked.Version == 0 && source.Kind == perdure.KindFlow:
		reply.Message += ", or fork it to another version"
	case reply.Outcome != store.Refusal:
		return "", fmt.Errorf("the fork of %s failed at the worker: %s", source.Ref, reply.Message)
	}
	return "", misfit{reply.Code, fmt.Sprintf("%s: %s", source.Ref, reply.Message)}
}
