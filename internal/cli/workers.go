package cli

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func workersCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "workers",
		Short: "List the live workers, and tell of those that are frozen or were killed",
		Long: `List the workers whose lease is live. A note follows for each that does not answer,
and for each that was lost in the last day: killed, or frozen past its lease.
--all lists those too, with the state of each and what it left.`,
		Example: `  ctl workers
  ctl workers --all`,
	}
	every := cmd.Flags().Bool("all", false, "also list the workers that were lost, and how each stands")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			workers, err := c.WorkerStatuses(ctx)
			if *every {
				return a.workerStates().print(a, all(workers, err))
			}
			leased := slices.DeleteFunc(slices.Clone(workers), func(w client.WorkerStatus) bool { return w.State == client.WorkerLost })
			if err := a.workerLeases().print(a, all(leased, err)); err != nil || a.json {
				return err
			}
			a.noteUnwell(workers)
			return nil
		})
	}
	return cmd
}

func (a *app) workerLeases() listing[client.WorkerStatus] {
	return listing[client.WorkerStatus]{
		header: []string{"ID", "MACHINE", "PID", "RELEASE", "STARTED", "RENEWED", "EXPIRES", "SERVES", "LOAD"},
		row: func(w client.WorkerStatus) []string {
			return []string{
				w.ID.String(), w.Machine, strconv.Itoa(w.PID), w.Release,
				a.when(w.StartedAt), a.when(w.RenewedAt), a.when(w.ExpiresAt), served(w.Worker), w.Load.String(),
			}
		},
		empty: "No worker is running.",
	}
}

func (a *app) workerStates() listing[client.WorkerStatus] {
	return listing[client.WorkerStatus]{
		header: []string{"ID", "MACHINE", "PID", "STATE", "STARTED", "RENEWED", "DETAIL"},
		row: func(w client.WorkerStatus) []string {
			return []string{w.ID.String(), w.Machine, strconv.Itoa(w.PID), string(w.State), a.when(w.StartedAt), a.when(w.RenewedAt), w.Detail}
		},
		empty: "No worker is running, and none was lost in the last day.",
	}
}

func (a *app) noteUnwell(workers []client.WorkerStatus) {
	const most = 5
	unwell := slices.DeleteFunc(workers, func(w client.WorkerStatus) bool { return w.State == client.WorkerLive })
	for _, w := range unwell[:min(len(unwell), most)] {
		a.note("The worker with pid %d on %s is %s (last seen %s). %s", w.PID, w.Machine, w.State, a.when(w.RenewedAt), w.Detail)
	}
	if len(unwell) > most {
		a.note("And %d more; --all lists them.", len(unwell)-most)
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
