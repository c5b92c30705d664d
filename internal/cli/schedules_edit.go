package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func editSchedule(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "edit NAME",
		Short: "Change a schedule, and keep whatever is not named",
		Example: `  ctl schedules edit nightly --cron "0 3 * * *"
  ctl schedules edit nightly --prop team=billing --prop region=`,
		Args: arguments(1, 1),
	}
	var given client.Schedule
	flags := cmd.Flags()
	flags.Func("flow", "the `FLOW` to start", func(text string) (err error) {
		given.Flow, err = perdure.ParseServiceName(text)
		return err
	})
	flags.StringVar(&given.Cron, "cron", "", "the cron `EXPRESSION`")
	flags.StringVar(&given.Zone, "zone", "", "the IANA time `ZONE` that it is read in")
	input := flags.String("input", "", "each run's input: `JSON`, @FILE, or - for standard input")
	flags.Func("prop", "give each run the property `NAME=VALUE`, or with no value remove it (repeatable)", property(&given.Properties))
	flags.Func("overlap", "the `RULE` while the run before has not completed: skip, wait or allow", overlapInto(&given.Overlap))
	flags.Func("missed", "the `RULE` for times that passed in an outage or a pause: once, skip or all", missedInto(&given.Missed))

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if flags.Changed("input") {
			given.Input, err = a.jsonArgument("input", *input)
			if err != nil {
				return err
			}
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			status, err := c.Schedule(ctx, args[0])
			if err != nil {
				return err
			}
			status, err = c.SetSchedule(ctx, edited(status.Schedule, given))
			if err != nil {
				return err
			}
			return a.printSchedule(status)
		})
	}
	return cmd
}

// edited gives s with the fields that are set in given.
func edited(s, given client.Schedule) client.Schedule {
	s.Flow, s.Cron, s.Zone = cmp.Or(given.Flow, s.Flow), cmp.Or(given.Cron, s.Cron), cmp.Or(given.Zone, s.Zone)
	s.Overlap, s.Missed = cmp.Or(given.Overlap, s.Overlap), cmp.Or(given.Missed, s.Missed)
	if given.Input != nil {
		s.Input = given.Input
	}
	properties := map[string]string{}
	maps.Copy(properties, s.Properties)
	for name, value := range given.Properties {
		properties[name] = value
		if value == "" {
			delete(properties, name)
		}
	}
	s.Properties = properties
	return s
}

// noteDropped warns of what a schedule had before it was set again, and was not given this time.
func (a *app) noteDropped(cmd *cobra.Command, old client.Schedule) {
	var dropped []string
	for _, field := range []struct {
		flag, words string
		had         bool
	}{
		{"zone", "the zone " + old.Zone, old.Zone != "UTC"},
		{"input", "the input " + brief(string(old.Input)), len(old.Input) > 0},
		{"prop", "the properties " + brief(strings.TrimPrefix(fmt.Sprint(old.Properties), "map")), len(old.Properties) > 0},
	} {
		if field.had && !cmd.Flags().Changed(field.flag) {
			dropped = append(dropped, field.words)
		}
	}
	if len(dropped) > 0 {
		a.note("This replaced the whole schedule, which had %s. To change only a part: ctl schedules edit %s", strings.Join(dropped, ", "), old.Name)
	}
}
