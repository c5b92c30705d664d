package cli

import (
	"context"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// pauseTimeout is how long a pause or a resume of a schedule is waited for.
const pauseTimeout = time.Minute

func schedulesCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "schedules",
		Short: "List the schedules, with their next and last run",
		Long: `List the schedules, with their next and last run.

A schedule is the instance system:schedules/NAME, so 'ctl history' tells when it
fired and why it did not, and 'ctl list --parent' finds its runs.`,
		Example: `  ctl schedules
  ctl schedules set nightly reports --cron "30 2 * * *" --zone Europe/Berlin`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				return listing[client.ScheduleStatus]{
					header: []string{"NAME", "FLOW", "CRON", "ZONE", "STATE", "NEXT", "LAST", "RUNS", "SKIPPED", "WHY"},
					row: func(s client.ScheduleStatus) []string {
						return []string{
							s.Name, s.Flow.String(), s.Cron, s.Zone, scheduleState(s), a.when(s.Upcoming), a.when(s.Last),
							strconv.FormatInt(s.Runs, 10), strconv.FormatInt(s.Skipped, 10), a.scheduleTrouble(s),
						}
					},
					empty: "There are no schedules.",
				}.print(a, all(c.Schedules(ctx)))
			})
		},
	}
	cmd.AddCommand(
		setSchedule(a),
		editSchedule(a),
		steerSchedule(a, "pause", "Stop a schedule from firing until it is resumed"),
		steerSchedule(a, "resume", "Let a schedule fire again; its rule for missed runs applies to the pause"),
		runSchedule(a),
		backfillSchedule(a),
		removeSchedule(a),
	)
	return cmd
}

func scheduleState(s client.ScheduleStatus) string {
	switch {
	case s.Ended:
		return "ended"
	case s.Paused:
		return "paused"
	}
	return "active"
}

func (a *app) scheduleTrouble(s client.ScheduleStatus) string {
	if s.Late {
		return "late, due " + a.when(s.Next) + ": " + s.Why
	}
	return s.Why
}

func setSchedule(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "set NAME FLOW --cron EXPRESSION",
		Aliases: []string{"add"},
		Short:   "Add a schedule, or replace the one of that name",
		Long: `Add a schedule, or replace the one of that name. It prints the next three times.

When the clocks change, a time of day that is skipped fires as they jump, and one
that is repeated fires the first time. A schedule of every hour follows elapsed time.`,
		Example: `  ctl schedules set nightly reports --cron "30 2 * * *" --zone Europe/Berlin
  ctl schedules set sweep sweeps --cron "@every 5m" --input '{"depth":2}' --overlap wait`,
		Args: arguments(2, 2),
	}
	var s client.Schedule
	flags := cmd.Flags()
	flags.StringVar(&s.Cron, "cron", "", "the cron `EXPRESSION`: five fields, six with seconds first, or such as @daily or @every 90s")
	flags.StringVar(&s.Zone, "zone", "UTC", "the IANA time `ZONE` that it is read in")
	input := flags.String("input", "", "each run's input: `JSON`, @FILE, or - for standard input")
	flags.Func("prop", "give each run the property `NAME=VALUE` (repeatable)", property(&s.Properties))
	flags.Func("overlap", "the `RULE` while the run before has not completed: skip (default), wait or allow", overlapInto(&s.Overlap))
	flags.Func("missed", "the `RULE` for times that passed in an outage or a pause: once (default), skip or all", missedInto(&s.Missed))

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		s.Name = args[0]
		if s.Cron == "" {
			return usagef(`say when with --cron, such as --cron "30 2 * * *"`)
		}
		s.Flow, err = perdure.ParseServiceName(args[1])
		if err != nil {
			return err
		}
		if flags.Changed("input") {
			s.Input, err = a.jsonArgument("input", *input)
			if err != nil {
				return err
			}
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			old, missing := c.Schedule(ctx, s.Name)
			status, err := c.SetSchedule(ctx, s)
			if err != nil {
				return err
			}
			if missing == nil {
				defer a.noteDropped(cmd, old.Schedule)
			}
			return a.printSchedule(status)
		})
	}
	return cmd
}

func overlapInto(rule *client.Overlap) func(string) error {
	return oneOf(rule, "an overlap rule; use skip, wait or allow", client.OverlapSkip, client.OverlapWait, client.OverlapAllow)
}

func missedInto(rule *client.Missed) func(string) error {
	return oneOf(rule, "a rule for missed runs; use once, skip or all", client.MissedOnce, client.MissedSkip, client.MissedAll)
}

func (a *app) printSchedule(s client.ScheduleStatus) error {
	for _, warning := range s.Warnings {
		defer a.note("%s", warning)
	}
	if s.Paused || s.Ended {
		return a.result(s, "%s: %s", s.Name, scheduleState(s))
	}
	if err := a.result(s, "%s: starts %s next at %s", s.Name, s.Flow, a.exactly(s.Upcoming)); err != nil || a.json {
		return err
	}
	zone, err := time.LoadLocation(s.Zone)
	if err != nil {
		return err
	}
	for _, at := range s.NextTimes {
		a.say("  %s  %s", at.UTC().Format(time.RFC3339), at.In(zone).Format("Mon 2 Jan 15:04:05 MST"))
	}
	return nil
}

func steerSchedule(a *app, verb, short string) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " NAME", Short: short, Example: "  ctl schedules " + verb + " nightly", Args: arguments(1, 1)}
	reason := cmd.Flags().String("reason", "", "the `TEXT` that the history gets")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			wait := pauseTimeout
			if workers, err := c.Workers(ctx); err == nil && len(workers) == 0 {
				wait = 0
			}
			if err := c.SteerSchedule(ctx, args[0], verb == "pause", *reason, wait); err != nil {
				return err
			}
			if wait == 0 {
				a.note("No worker is running, so the %s is queued until one starts.", verb)
			}
			status, err := c.Schedule(ctx, args[0])
			if err != nil {
				return err
			}
			return a.result(status, "%s: %s", status.Name, scheduleState(status))
		})
	}
	return cmd
}

func removeSchedule(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "remove NAME",
		Short:   "Remove a schedule; runs that have started go on",
		Example: "  ctl schedules remove nightly",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				if err := c.RemoveSchedule(ctx, args[0]); err != nil {
					return err
				}
				return a.result(map[string]string{"name": args[0]}, "%s: removed", args[0])
			})
		},
	}
}
