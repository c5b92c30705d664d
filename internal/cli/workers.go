package cli

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func workersCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "workers",
		Short:   "List the live workers",
		Long:    "List the workers whose lease is live. One that was killed stays until its lease expires.",
		Example: "  ctl workers",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withClient(cmd, func(ctx context.Context, c *client.Client) error {
				return listing[perdure.Worker]{
					header: []string{"ID", "MACHINE", "PID", "RELEASE", "STARTED", "RENEWED", "EXPIRES", "SERVES"},
					row: func(w perdure.Worker) []string {
						return []string{
							w.ID.String(), w.Machine, strconv.Itoa(w.PID), w.Release,
							a.when(w.StartedAt), a.when(w.RenewedAt), a.when(w.ExpiresAt), served(w),
						}
					},
					empty: "No worker is running.",
				}.print(a, all(c.Workers(ctx)))
			})
		},
	}
}

func served(w perdure.Worker) string {
	names := make([]string, len(w.Serves))
	for i, s := range w.Serves {
		names[i] = s.String()
		for _, v := range s.Versions {
			if v > 0 {
				names[i] += " v" + strconv.Itoa(v)
			}
		}
	}
	return strings.Join(names, ", ")
}
