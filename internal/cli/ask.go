package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"
)

func askCommand(a *app) *cobra.Command {
	var flags sendFlags
	cmd := &cobra.Command{
		Use:   "ask REF REQUEST [JSON]",
		Short: "Send a request to a flow, and print its answer",
		Long: `Send a request to a flow, and print its answer.

JSON can also be @FILE, or - for standard input. With --prop, REF is the name of a flow.
The exit code is 5 if the flow rejects the request, 4 if it is suspended or has ended, and 7 if
the time runs out. The request then stays stored: ask again with the same --id for its answer.`,
		Example: `  ctl ask orders/17 address '{"city":"Oslo"}' --id move-1
  ctl ask orders/18 address '{"city":"Oslo"}' --or-start '{"total":25}'`,
		Args: arguments(2, 3),
	}
	flags.add(cmd, "a repeat with this `ID` gets the first answer and changes nothing")
	within := timeoutFlag(cmd, time.Minute, "1m")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, explain, err := flags.message(a, cmd, "request", args)
		if err != nil {
			return err
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			ctx, cancel := within(ctx)
			defer cancel()
			answer, err := c.Ask(ctx, s)
			if exitCode(err) == exitNotFound { // and not a rejection that has the same code
				return explain(err)
			}
			if err != nil {
				return err
			}
			return a.printValue(answer)
		})
	}
	return cmd
}
