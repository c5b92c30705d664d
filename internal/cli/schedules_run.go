package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

func runSchedule(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "run NAME",
		Short:   "Start a run now, whatever the overlap rule and even if the schedule is paused",
		Example: "  ctl schedules run nightly",
		Args:    arguments(1, 1),
	}
	keyed := keyFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			run, err := c.RunSchedule(keyed(ctx), args[0])
			if err != nil {
				return err
			}
			return a.result(run, "%s: started", run.Ref)
		})
	}
	return cmd
}

// keyFlag adds --idempotency-key, and gives the function that passes it to a call with no parameter for it.
func keyFlag(cmd *cobra.Command) func(context.Context) context.Context {
	key := cmd.Flags().String("idempotency-key", "", "a repeat with this `KEY` gives the first answer and does nothing again")
	return func(ctx context.Context) context.Context { return ops.WithKey(ctx, *key) }
}

func backfillSchedule(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backfill NAME --from TIME --to TIME",
		Short: "Run a schedule's times of the past",
		Long: `Run a schedule's times of the past, both ends included, in order.

Each run waits for the one before, unless the overlap rule is allow. A time that
has a run already is passed over. The workers do this as an instance of
system:backfills, which 'ctl show', 'suspend' and 'cancel' take like any other.`,
		Example: `  ctl schedules backfill nightly --from 2027-03-01 --to 2027-04-01
  ctl schedules backfill nightly --from 7d --to 0s`,
		Args: arguments(1, 1),
	}
	var from, to time.Time
	past := func(into *time.Time) func(string) error {
		return func(text string) (err error) {
			*into, err = moment.Parse(text, moment.Ago)
			return err
		}
	}
	cmd.Flags().Func("from", "the first `TIME`, or how long ago it is", past(&from))
	cmd.Flags().Func("to", "the last `TIME`, or how long ago it is", past(&to))
	keyed := keyFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if from.IsZero() || to.IsZero() {
			return usagef("say which times with --from and --to, such as --from 7d --to 0s")
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			b, err := c.BackfillSchedule(keyed(ctx), args[0], from, to)
			if err != nil {
				return err
			}
			return a.result(b, "%s: runs the times of %s (%d), from %s", b.Ref, b.Schedule, b.Times, b.First.Format(time.RFC3339))
		})
	}
	return cmd
}
