package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/client"
)

func feedCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "feed REF",
		Short: "Print the progress that a flow has reported",
		Example: `  ctl feed orders/17
  ctl feed orders/17 --after 2 --follow --json`,
		Args: arguments(1, 1),
	}
	after := cmd.Flags().Int64("after", 0, "print only the items after the one with this `NUMBER`")
	follow := cmd.Flags().BoolP("follow", "f", false, "go on with each new item, until the flow ends")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		target, err := client.ParseTarget(args[0])
		if err != nil {
			return err
		}
		if *after < 0 {
			return usagef("--after must be 0 or more")
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			read, last := c.Feed, *after
			if *follow {
				read = c.FollowFeed
			}
			for item, err := range read(ctx, target.ID, last) {
				if err != nil {
					return target.Explain(err)
				}
				if item.Number > last+1 {
					a.note("The feed no longer has the items %d to %d.", last+1, item.Number-1)
				}
				last = item.Number
				err = a.result(item, "%d  %s  %s", item.Number, a.when(item.At), item.Value)
				if err == nil && *follow {
					err = a.out.Flush()
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	return cmd
}
