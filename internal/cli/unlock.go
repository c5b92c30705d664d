package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func unlockCommand(a *app) *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "unlock REF --force",
		Short: "Take an instance's lock from its owner",
		Long: `Take an instance's lock from its owner, who can then never save.

Whatever the owner had not saved is lost. A lock that expires, or that a lease
holds, falls by itself; this is for one that does not, or not soon enough.`,
		Example: `  ctl unlock carts/alice --force`,
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := client.ParseTarget(args[0])
			if err != nil {
				return err
			}
			if !force {
				return usagef("the owner of %s would lose whatever it has not saved; add --force to go ahead", target)
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				before, err := c.ForceUnlock(ctx, target.ID)
				if err != nil {
					return target.Explain(err)
				}
				report := struct {
					ID       perdure.ID  `json:"id"`
					Ref      perdure.Ref `json:"ref"`
					Unlocked bool        `json:"unlocked"`
					Owner    perdure.ID  `json:"owner,omitzero"`
				}{before.ID, before.Ref, before.Owner != perdure.ID{}, before.Owner}
				if !report.Unlocked {
					return a.result(report, "%s was not locked", before.Ref)
				}
				return a.result(report, "unlocked %s; its owner was %s on %s", before.Ref, before.Owner, before.Machine)
			})
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "go ahead, whoever holds the lock")
	return cmd
}
