package cli

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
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
				header: []string{"AT", "EVENT", "COMMAND", "STEP", "TOOK", "ATTEMPT", "ACTOR", "DETAIL"},
				row: func(e perdure.HistoryEntry) []string {
					if e.EndedBy != "" {
						e.Actor, e.Detail = e.EndedBy, "asked for by "+e.Actor+": "+e.Detail
					}
					var took, attempt string
					if e.Attempts > 0 {
						took, attempt = moment.Took(e.Duration), strconv.Itoa(e.Attempts)
					}
					return []string{a.exactly(e.At), string(e.Event), string(e.CommandType), e.Step, took, attempt, e.Actor, e.Detail}
				},
				empty: "Its history is empty.",
			}.print(a, all(c.History(ctx, id)))
		}),
	}
}
