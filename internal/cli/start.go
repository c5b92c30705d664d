package cli

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

func startCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start REF",
		Short: "Create an instance",
		Long:  "Create an instance. Given [site:]service with no key, it generates one.",
		Example: `  ctl start orders/17 --input '{"total":25}' --prop region=eu
  ctl start orders --input @order.json --at 2h`,
		Args: arguments(1, 1),
	}
	var start client.Start
	input := cmd.Flags().String("input", "", "the flow's input, or the first state: `JSON`, @FILE, or - for standard input")
	cmd.Flags().Func("prop", "set the property `NAME=VALUE` (repeatable)", property(&start.Properties))
	reuseFlag(cmd, &start.Reuse)
	cmd.Flags().StringVar(&start.Tenant, "tenant", "", "the `TENANT` whose flow it is; tenants take turns when work has to wait")
	cmd.Flags().IntVar(&start.Priority, "priority", 0, "put a flow ahead of its tenant's others by `N` minutes of waiting, from -100 to 100")
	cmd.Flags().Func("at", "delay a flow's first step until this `TIME`, or by a duration", func(text string) (err error) {
		start.At, err = moment.Parse(text, moment.Ahead)
		return err
	})
	wait := cmd.Flags().Bool("wait", false, "wait until it ends, and print it as ctl await does; --timeout implies this")
	within := timeoutFlag(cmd, 10*time.Minute, "10m")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		start.Ref, err = startRef(args[0])
		if err != nil {
			return err
		}
		if err := perdure.CheckProperties(start.Properties); err != nil {
			return err
		}
		if start.Priority < -perdure.MaxPriority || start.Priority > perdure.MaxPriority {
			return perdure.Errorf(perdure.ErrInvalid, "%d is not a priority; use -%d to %[2]d", start.Priority, perdure.MaxPriority)
		}
		if cmd.Flags().Changed("input") {
			start.Input, err = a.jsonArgument("input", *input)
			if err != nil {
				return err
			}
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			instance, err := c.Start(ctx, start)
			if err != nil {
				return err
			}
			if instance.Kind == "" {
				defer a.note("No worker has registered the service %s yet. If that is a slip, delete the instance.", instance.Ref.ServiceName())
			}
			if !*wait && !cmd.Flags().Changed("timeout") {
				return a.result(instance, "%s", instance.Ref)
			}
			ctx, cancel := within(ctx)
			defer cancel()
			ended, err := c.Await(ctx, instance.ID)
			if err != nil {
				return awaitError(client.Target{ID: instance.ID, Ref: instance.Ref}, err)
			}
			return a.printEnded(ended)
		})
	}
	return cmd
}

func reuseFlag(cmd *cobra.Command, rule *perdure.Reuse) {
	cmd.Flags().Func("reuse", "when to take a key that exists, by `RULE`: never, completed, failed or terminate", func(text string) error {
		*rule = perdure.Reuse(text)
		return rule.Check()
	})
}

func startRef(arg string) (perdure.Ref, error) {
	if strings.Contains(arg, "/") {
		return perdure.ParseRef(arg)
	}
	if _, err := perdure.ParseID(arg); err == nil {
		return perdure.Ref{}, usagef("an id names no service; write [site:]service/key, or the service alone for a generated key")
	}
	name, err := perdure.ParseServiceName(arg)
	return name.Ref(""), err
}
