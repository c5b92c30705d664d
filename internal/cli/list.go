package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
)

func listCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list [FILTER]",
		Short: "List instances, the newest first",
		Example: `  ctl list --service invoices --status suspended
  ctl list --prop region=eu --updated-before 2h --limit 0 --json
  ctl list --service orders --step approve --at-step-for 2d --watch
  ctl list --service orders --where 'state.total > 1000'`,
	}
	filter, limit := addFilter(cmd), addLimit(cmd.Flags())
	addWatch(cmd)
	cmd.RunE = a.filtered(filter, func(ctx context.Context, c backend, f perdure.Filter) error {
		return listing[perdure.Instance]{
			header: []string{"REF", "STATUS", "CONDITION", "CREATED", "UPDATED", "STEP", "REASON"},
			row: func(i perdure.Instance) []string {
				return []string{
					i.Ref.String(), string(i.Status), string(i.Condition), a.when(i.CreatedAt), a.when(i.UpdatedAt), i.Step, brief(noteOf(i)),
				}
			},
			empty: "No instance matches. 'ctl start' and 'ctl import' add them.",
			limit: *limit,
		}.print(a, c.List(ctx, f))
	})
	return cmd
}

// noteOf gives an instance's reason. A job's begins with what the job does, since its ref does not say.
func noteOf(i perdure.Instance) string {
	title := systemsite.TitleOf(i)
	if i.ErrorCode == "panic" {
		i.Reason, _, _ = strings.Cut(i.Reason, "\n") // show has the stack
	}
	if title == "" || i.Reason == "" {
		return title + i.Reason
	}
	return title + ": " + i.Reason
}

// filtered gives the RunE of a command that takes a FILTER and no arguments.
func (a *app) filtered(flags *filterFlags, do func(context.Context, backend, perdure.Filter) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		if _, err := flags.get(); err != nil {
			return err
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			return a.watched(ctx, cmd, func() error {
				f, _ := flags.get() // afresh for each look, since a duration moves with the clock
				return a.scanning(ctx, f, counterFor(c, cmd.Name()), func(ctx context.Context) error { return do(ctx, c, f) })
			})
		})
	}
}
