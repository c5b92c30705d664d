package cli

import (
	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/client"
)

func suspendCommand(a *app) *cobra.Command {
	return a.action(client.Suspend, &cobra.Command{
		Short: "Stop instances until they are resumed",
		Long: `Stop instances until they are resumed. A step that is running may finish: the
condition is "draining" until it has. On a suspended instance it replaces the reason.`,
		Example: `  ctl suspend invoices/inv-7 --reason audit --wait
  ctl suspend --service invoices --status running --prop region=eu --dry-run
  ctl suspend --from refs.csv`,
	})
}

func resumeCommand(a *app) *cobra.Command {
	return a.action(client.Resume, &cobra.Command{
		Short: "Let suspended instances run again",
		Long:  "Let suspended instances run again. A flow tries its failed step anew. A running instance is left as it is.",
		Example: `  ctl resume invoices/inv-7
  ctl resume --service orders --condition error --yes --wait`,
	})
}

func cancelCommand(a *app) *cobra.Command {
	return a.action(client.Cancel, &cobra.Command{
		Short: "End instances after their handlers and compensation",
		Example: `  ctl cancel orders/17 --reason "customer asked"
  ctl cancel --service orders --status running --created-before 30d`,
	})
}

func terminateCommand(a *app) *cobra.Command {
	return a.action(client.Terminate, &cobra.Command{
		Short:   "End instances at once, with no handlers",
		Example: "  ctl terminate orders/17 --reason duplicate --wait",
	})
}

func deleteCommand(a *app) *cobra.Command {
	return a.action(client.Delete, &cobra.Command{
		Short: "Remove instances now, with their history",
		Long: `Remove instances now, whatever lock they have, each with its command, its entry
in the error log and its history. Nothing is queued, and no endpoint is told.
Only an entry in the audit log remains. 'ctl export' makes an archive first.`,
		Example: `  ctl delete invoices/inv-7
  ctl delete --status completed --updated-before 90d`,
	})
}
