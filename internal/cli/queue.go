package cli

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
)

func queueCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "queue [FILTER]",
		Short: "List the commands that have not ended, in queue order",
		Long: `List the commands that have not ended, in queue order.

A command is queued (not tried yet), locked (a worker is executing it) or
pending (tried, and waiting until its next attempt). Those that are delayed
(waiting for their time) come last, and are not counted by --by.`,
		Example: `  ctl queue --service invoices
  ctl queue --by service,state`,
	}
	filter, limit, by := addFilter(cmd), addLimit(cmd.Flags()), addGrouping(cmd, perdure.ByType, perdure.ByState)
	delayed := cmd.Flags().Bool("delayed", false, "list only the commands that wait for their time")
	cmd.MarkFlagsMutuallyExclusive("delayed", "by")
	cmd.RunE = a.filtered(filter, func(ctx context.Context, c backend, f perdure.Filter) error {
		const empty = "No command is in the queue."
		if len(by.fields) > 0 {
			groups, err := c.QueueBy(ctx, f, by.fields...)
			return by.print(a, groups, err, empty)
		}
		commands := thenDelayed(ctx, c, f)
		if *delayed {
			commands = c.Delayed(ctx, f)
		}
		return listing[perdure.Command]{
			header: []string{"REF", "TYPE", "STATE", "ATTEMPTS", "ENQUEUED", "UNTIL", "ACTOR", "LAST ERROR"},
			row: func(q perdure.Command) []string {
				return []string{
					q.Ref.String(), string(q.Type), string(q.State), strconv.Itoa(q.Attempts), a.when(q.EnqueuedAt), a.when(q.Until), q.Actor, q.LastCode,
				}
			},
			empty: empty, limit: *limit,
		}.print(a, commands)
	})
	cmd.AddCommand(withdrawCommand(a))
	return cmd
}
