package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

func awaitCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "await REF",
		Short: "Wait until an instance ends or passes a step, and print it",
		Long: `Wait until an instance ends or passes a step, and print it.

The exit code is 5 if it ends without success, 4 if it stops short of what is awaited, and 7 if the time runs out.`,
		Example: `  ctl await orders/17 --unless-suspended
  ctl await orders/17 --step charge --timeout 30s`,
		Args: arguments(1, 1),
	}
	step := cmd.Flags().String("step", "", "wait only until the flow has passed this `STEP`, or is suspended")
	unlessSuspended := cmd.Flags().Bool("unless-suspended", false, "stop waiting if the instance is suspended")
	within := timeoutFlag(cmd, 10*time.Minute, "10m")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		target, err := client.ParseTarget(args[0])
		if err == nil && cmd.Flags().Changed("step") {
			err = perdure.CheckName("step", *step)
		}
		if err != nil {
			return err
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			ctx, cancel := within(ctx)
			defer cancel()
			if *step != "" {
				instance, err := c.AwaitStep(ctx, target.ID, *step)
				if err != nil {
					return awaitError(target, err)
				}
				return a.result(instance, "%s has passed %s", instance.Ref, *step)
			}
			await := c.Await
			if *unlessSuspended {
				await = c.AwaitUnlessSuspended
			}
			ended, err := await(ctx, target.ID)
			if err != nil {
				return awaitError(target, err)
			}
			return a.printEnded(ended)
		})
	}
	return cmd
}

// printEnded prints an instance that has completed, and fails unless it succeeded.
func (a *app) printEnded(ended client.Ended) error {
	if err := a.result(ended, "%s %s", ended.Ref, ended.Condition); err != nil {
		return err
	}
	if ended.Condition != perdure.Succeeded {
		return withExit(exitFailed, errors.New(strings.TrimSuffix(fmt.Sprintf("%s ended as %s: %s", ended.Ref, ended.Condition, ended.Reason), ": ")))
	}
	if a.json || len(ended.Result) == 0 {
		return nil
	}
	return a.printValue(ended.Result)
}

func awaitError(target client.Target, err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return withExit(exitTimeout, fmt.Errorf("the time ran out, and %s goes on; ctl show says where it stands (%w)", target, err))
	}
	return target.Explain(err)
}

// timeoutFlag adds --timeout, and gives the function that applies it to a wait.
func timeoutFlag(cmd *cobra.Command, timeout time.Duration, shown string) func(context.Context) (context.Context, context.CancelFunc) {
	cmd.Flags().Func("timeout", "wait for at most this `DURATION`; 0 for no limit (default "+shown+")", func(value string) (err error) {
		timeout, err = moment.Duration(value)
		return err
	})
	return func(ctx context.Context) (context.Context, context.CancelFunc) {
		if timeout == 0 {
			return context.WithCancel(ctx)
		}
		return context.WithTimeout(ctx, timeout)
	}
}
