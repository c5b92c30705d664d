package cli

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func errorsCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "errors [FILTER]",
		Short: "List the commands that were given up, the latest first",
		Long: `List the error log: the commands that were given up, the latest first.

Instances that suspended themselves on an error are found with
'ctl list --condition error', and grouped with 'ctl count --by error,step'.`,
		Example: `  ctl errors --service invoices
  ctl errors --by code,step`,
	}
	filter, limit, by := addFilter(cmd), addLimit(cmd.Flags()), addGrouping(cmd, "code", perdure.ByType)
	cmd.RunE = a.filtered(filter, func(ctx context.Context, c backend, f perdure.Filter) error {
		const empty = "No command is in the error log."
		if len(by.fields) > 0 {
			groups, err := c.ErrorsBy(ctx, f, by.fields...)
			return by.print(a, groups, err, empty)
		}
		return listing[perdure.DeadLetter]{
			header: []string{"REF", "COMMAND", "CODE", "ATTEMPTS", "LAST ATTEMPT", "MACHINE", "MESSAGE"},
			row: func(d perdure.DeadLetter) []string {
				return []string{
					d.Ref.String(), string(d.CommandType), d.Code, strconv.Itoa(d.Attempts), a.when(d.LastAttemptAt), d.Machine, brief(d.Message),
				}
			},
			empty: empty, limit: *limit,
		}.print(a, c.Errors(ctx, f))
	})
	cmd.AddCommand(a.action(client.Retry, &cobra.Command{
		Short: "Queue again the commands that were given up",
		Long:  "Queue again the commands that were given up. Each keeps the reason that it had.",
		Example: `  ctl errors retry invoices/inv-7 --wait
  ctl errors retry --error http_503 --yes`,
	}), a.action(client.Dismiss, &cobra.Command{
		Short: "Take entries out of the error log, without trying them again",
		Long: `Take entries out of the error log, without trying their commands again. It also works on a
completed instance. The history of each records who did it, and why.`,
		Example: `  ctl errors dismiss invoices/inv-7 --reason "suspended by hand"
  ctl errors dismiss --status completed --yes`,
	}))
	return cmd
}
