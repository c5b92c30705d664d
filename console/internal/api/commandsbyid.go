package api

import (
	"context"
	"errors"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

func (s *server) commandsByID() {
	add(s, route{at: "GET /v1/commands/delayed", id: "listDelayedCommands", role: read, summary: "List the commands that wait for their time"},
		listDelayed)
	add(s, route{at: "GET /v1/commands/{command}", id: "showCommand", role: read, summary: "Look a command up, with its result if it has one"},
		func(ctx context.Context, c *client.Client, in *OneCommand) (*reply[perdure.Command], error) {
			return answer(c.Command(ctx, in.id, in.instance))
		})
	add(s, route{at: "DELETE /v1/commands/{command}", id: "withdrawCommandByID", role: operate, summary: "Withdraw a command that is delayed or in the queue"},
		func(ctx context.Context, c *client.Client, in *OneCommand) (*reply[perdure.Command], error) {
			return answer(c.WithdrawCommand(ctx, in.id, in.instance))
		})
}

func listDelayed(ctx context.Context, c *client.Client, in *struct {
	selector.Selector
	Instance string `query:"instance" doc:"The id or ref of the only instance to list those of."`
	After    string `query:"after" doc:"The next of the page before."`
	Limit    int    `query:"limit" minimum:"1" maximum:"5000" default:"50"`
},
) (*reply[perdure.Page[perdure.Command]], error) {
	f, err := in.Filter()
	if err == nil && in.Instance != "" {
		f.IDs = make([]perdure.ID, 1)
		f.IDs[0], err = perdure.ParseID(in.Instance)
	}
	if err != nil {
		return nil, err
	}
	return paged(c.DelayedPage(ctx, f, client.Paging{After: in.After, Limit: in.Limit}))
}

// OneCommand names a command in the path.
type OneCommand struct {
	Command  string `path:"command" doc:"The command's id."`
	Instance string `query:"instance" doc:"Its instance's id or ref. A command of your own, and one that was delayed, need none."`

	id, instance perdure.ID
}

// Resolve implements huma.Resolver.
func (o *OneCommand) Resolve(huma.Context) []error {
	var err error
	o.id, err = uuid.Parse(o.Command)
	if err != nil || o.Instance == "" {
		return refuse("path.command", err)
	}
	o.instance, err = perdure.ParseID(o.Instance)
	return refuse("query.instance", err)
}

// withResult completes a command that has been carried out.
func withResult(ctx context.Context, c *client.Client, cmd perdure.Command) (perdure.Command, error) {
	ended, err := c.Command(ctx, cmd.ID, cmd.InstanceID)
	if err != nil && !errors.Is(err, perdure.ErrNotFound) { // its instance may have been deleted since
		return cmd, err
	}
	cmd.State, cmd.Until, cmd.EndedAt, cmd.Result = perdure.CommandDone, time.Time{}, ended.EndedAt, ended.Result
	return cmd, nil
}

// timeAhead is a time, or a duration from now.
type timeAhead struct{ time time.Time }

// Schema implements huma.SchemaProvider.
func (timeAhead) Schema(huma.Registry) *huma.Schema { return &huma.Schema{Type: huma.TypeString} }

func (t *timeAhead) UnmarshalText(text []byte) (err error) {
	t.time, err = moment.Parse(string(text), moment.Ahead)
	return err
}
