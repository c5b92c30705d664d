package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/store"
)

// CustomCommand is the name of a command that an external service declares, with the types of its argument and its result.
//
//	const RotateKeys client.CustomCommand[Rotation, Keys] = "rotate-keys"
type CustomCommand[A, R any] string

// Action gives the command, for [Client.Submit], [Client.Apply] or [Client.Detach].
func (k CustomCommand[A, R]) Action(argument A) (Action, error) {
	if !perdure.CommandType(k).Custom() {
		return Action{}, perdure.Errorf(perdure.ErrInvalid, "%.80q cannot name a command of your own", string(k))
	}
	text, err := json.Marshal(argument)
	if err != nil {
		return Action{}, perdure.Errorf(perdure.ErrInvalid, "the argument of %s: %w", k, err)
	}
	return Action{Verb: Verb(k), Argument: text}, nil
}

// Run submits the command, and waits for its result.
func (k CustomCommand[A, R]) Run(ctx context.Context, c *Client, id perdure.ID, argument A) (result R, _ error) {
	a, err := k.Action(argument)
	if err != nil {
		return result, err
	}
	cmd, err := c.Submit(ctx, id, a)
	if err != nil {
		return result, err
	}
	return k.Wait(ctx, c, cmd)
}

// Wait is [Client.Wait], and gives the result. An empty answer gives the zero value.
func (k CustomCommand[A, R]) Wait(ctx context.Context, c *Client, cmd perdure.Command) (result R, _ error) {
	if err := c.Wait(ctx, cmd); err != nil {
		return result, err
	}
	cmd, err := c.withResult(ctx, cmd)
	if err != nil || len(cmd.Result) == 0 {
		return result, err
	}
	if err := json.Unmarshal(cmd.Result, &result); err != nil {
		return result, fmt.Errorf("%s of %s was carried out, but its result is no %T: %w", k, cmd.Ref, result, err)
	}
	return result, nil
}

// withResult completes a command that has been carried out.
func (c *Client) withResult(ctx context.Context, cmd perdure.Command) (_ perdure.Command, err error) {
	cmd.State, cmd.Until = perdure.CommandDone, time.Time{}
	if !cmd.Type.Custom() || c.parts().Grant.HidesState() {
		return cmd, nil
	}
	cmd.Result, err = payload.Recall(ctx, c.store(), cmd.InstanceID, commands.ResultKey(cmd.ID))
	if errors.Is(err, perdure.ErrNotFound) {
		return cmd, nil
	}
	return cmd, err
}

func (c *Client) checkProvider(a Action) error {
	_, keeps := c.store().(store.CustomCommands)
	switch t := perdure.CommandType(a.Verb); {
	case keeps:
	case t.Custom(): // it may as well be a typing mistake, which has always been ErrInvalid
		return fmt.Errorf("%w (%w)", perdure.Instance{}.Allows(t),
			perdure.Errorf(perdure.ErrUnsupported, "commands of your own need a provider that implements store.CustomCommands"))
	case !a.At.IsZero():
		return perdure.Errorf(perdure.ErrUnsupported, "a command with a time needs a provider that implements store.CustomCommands")
	}
	return nil
}

// checkDeclared refuses a misspelt command before an action on many has begun.
func (c *Client) checkDeclared(ctx context.Context, a Action) error {
	if err := c.checkProvider(a); err != nil {
		return err
	}
	_, err := c.admission(ctx, []store.Request{{Type: perdure.CommandType(a.Verb)}})
	return err
}

// admission gives the rule by which the store would judge the requests. It reads the services only if that needs them.
func (c *Client) admission(ctx context.Context, requests []store.Request) (func(perdure.Instance, perdure.CommandType) error, error) {
	custom := slices.IndexFunc(requests, func(r store.Request) bool { return r.Type.Custom() })
	if custom < 0 {
		return perdure.Instance.Allows, nil
	}
	services, err := c.reads().Services(ctx)
	if err != nil {
		return nil, err
	}
	byName := make(map[perdure.ServiceName]perdure.Service, len(services))
	for _, s := range services {
		byName[s.Canonical()] = s
	}
	return func(i perdure.Instance, t perdure.CommandType) error {
		return commands.Admits(byName[i.Ref.ServiceName()], i, t)
	}, commands.Known(slices.Values(services), requests[custom].Type)
}
