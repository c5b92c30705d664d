package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
)

func historyCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "history REF",
		Short: "Tell who asked for what, when, why, and how it ended",
		Long: `Tell who asked for what, when, why, and how it ended, the oldest first.
A command that is still in the queue comes last, as "requested".`,
		Example: "  ctl history invoices/inv-7",
		Args:    arguments(1, 1),
		RunE: a.targeted(func(ctx context.Context, c backend, id perdure.ID) error {
			return listing[perdure.HistoryEntry]{
				header: []string{"AT", "EVENT", "COMMAND", "STEP", "ACTOR", "DETAIL"},
				row: func(e perdure.HistoryEntry) []string {
					if e.EndedBy != "" {
						e.Actor, e.Detail = e.EndedBy, "asked for by "+e.Actor+": "+e.Detail
					}
					return []string{a.exactly(e.At), string(e.Event), string(e.CommandType), e.Step, e.Actor, e.Detail}
				},
				empty: "Its history is empty.",
			}.print(a, all(c.History(ctx, id)))
		}),
	}
}
