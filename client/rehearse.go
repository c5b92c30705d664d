package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// The dry run of a repair asks workers, since only they have the types and the steps.
const (
	rehearsalsAtOnce = 32
	rehearsalTries   = 3 // a worker that dies takes its questions with it
	rehearsalTimeout = 10 * time.Second
)

// A misfit is a worker's answer that a repair would be refused. Its code is the one that the error log would get.
type misfit struct{ code, message string }

func (m misfit) Error() string { return m.message }

func (m misfit) Unwrap() []error {
	return []error{&perdure.Error{Code: m.code, Message: m.message}, perdure.ErrConflict}
}

// rehearse completes the dry run of those repairs that the queue would accept.
func (b batch) rehearse(ctx context.Context, requests []store.Request, askers []*Outcome) error {
	var records map[perdure.ID]store.Record
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(rehearsalsAtOnce)
	for i, r := range requests {
		o := askers[i]
		if o.Err != nil || !r.Type.Repairs() {
			continue
		}
		if records == nil {
			var err error
			records, err = b.c.parts().Records(ctx, b.ids...)
			if err != nil {
				return err
			}
		}
		command, version := o.Command, records[r.InstanceID].Version
		command.Argument = r.Argument
		if r.Type == perdure.Upgrade {
			_ = json.Unmarshal(r.Argument, &version) // the worker refuses what is no number
		}
		group.Go(func() error {
			reply, err := b.c.askHost(ctx, transport.ControlRequest{Command: command, DryRun: true}, version)
			if b.c.parts().Grant.HidesState() {
				reply.Message = grant.Withheld
			}
			switch {
			case err != nil:
				return fmt.Errorf("the dry run of %s for %s: %w", command.Type, command.Ref, err)
			case reply.Outcome == store.Success:
				o.Detail = reply.Message
			case reply.Code == perdure.ErrNotFound.Code:
				o.Err = o.Target.missing()
			case reply.Outcome == store.Refusal:
				o.Err = misfit{reply.Code, fmt.Sprintf("%s: %s", command.Ref, reply.Message)}
			default:
				return fmt.Errorf("the dry run of %s for %s failed at the worker: %s", command.Type, command.Ref, reply.Message)
			}
			return nil
		})
	}
	return group.Wait()
}

// askHost asks a worker that has this version for a dry run or a fork.
func (c *Client) askHost(ctx context.Context, request transport.ControlRequest, version int) (reply transport.ControlReply, err error) {
	p, service := c.parts(), request.Command.Ref.ServiceName()
	if p.NATS == nil {
		return reply, errors.New("it asks a worker over NATS, and this client has no connection; set the NATS URL")
	}
	for range rehearsalTries {
		askErr := transport.ErrNoResponder
		err = p.Peer.AskHosts(ctx, service, version, func(worker perdure.ID) bool {
			attempt, cancel := context.WithTimeout(ctx, rehearsalTimeout)
			defer cancel()
			reply, askErr = p.Peer.Control(attempt, p.Peer.Subjects.Worker(worker, transport.Control), request)
			return !errors.Is(askErr, transport.ErrNoResponder)
		})
		if err != nil {
			return reply, err
		}
		switch {
		case askErr == nil && reply.Code != transport.CodeOtherDatabase:
			return reply, nil
		case askErr == nil:
			err = errors.New("the worker that answered uses another database; see: ctl doctor")
		case errors.Is(askErr, nats.ErrMaxPayload):
			return reply, perdure.Errorf(perdure.ErrInvalid, "the patch is larger than a NATS message (%d bytes), so it has no dry run", p.NATS.MaxPayload())
		case ctx.Err() != nil:
			return reply, ctx.Err()
		case !p.NATS.IsConnected():
			return reply, errors.New("it asks a worker over NATS, which cannot be reached; try again when it is back")
		case errors.Is(askErr, transport.ErrNoResponder):
			what := service.String()
			if version != 0 {
				what = fmt.Sprintf("version %d of %s", version, service)
			}
			return transport.ControlReply{Outcome: store.Refusal, Code: transport.ErrNoHost.Code, Message: "no worker hosts " + what + "; start one that does"}, nil
		case errors.Is(askErr, transport.ErrUndelivered):
			return reply, askErr
		default:
			err = errors.New("no worker answered in time; try again")
		}
	}
	return reply, err
}
