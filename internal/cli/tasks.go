package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

func tasksCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tasks",
		Short: "Take and answer steps and commands, as an external service does",
		Long: `Take and answer steps and commands, as an external service does.
The exit code is 4 for a token whose attempt is over.`,
		Example: `  ctl tasks take billing --wait 30s
  ctl tasks complete "$token" '{"id":17}'`,
	}
	cmd.AddCommand(tasksTakeCommand(a), tasksCompleteCommand(a), tasksFailCommand(a), tasksHeartbeatCommand(a))
	return cmd
}

func tasksTakeCommand(a *app) *cobra.Command {
	var take client.Take
	cmd := &cobra.Command{
		Use:     "take SERVICE",
		Short:   "Lock the work of a service that pulls, and print each task as a line of JSON",
		Example: "  ctl tasks take billing --max 10 --wait 30s",
		Args:    arguments(1, 1),
	}
	duration := func(into *time.Duration) func(string) error {
		return func(value string) (err error) {
			*into, err = moment.Duration(value)
			return err
		}
	}
	cmd.Flags().IntVar(&take.Max, "max", 1, "take at most `N` tasks")
	cmd.Flags().Func("wait", "wait for this `DURATION` while there is none", duration(&take.Wait))
	cmd.Flags().Func("lock", "keep each task for this `DURATION`, from the take and from each heartbeat", duration(&take.Lock))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if take.Max < 1 {
			return usagef("--max is at least 1")
		}
		return a.withService(cmd, args[0], func(ctx context.Context, c backend, name perdure.ServiceName) error {
			take.Service = name
			bodies, err := c.TakeTasks(ctx, take)
			for _, body := range bodies {
				if err := a.printJSON(body); err != nil {
					return err
				}
			}
			return err
		})
	}
	return cmd
}

// answerTask makes a command's request, and says that it is done.
func (a *app) answerTask(cmd *cobra.Command, done string, answer func(context.Context, backend) error) error {
	return a.connected(cmd, func(ctx context.Context, c backend) error {
		if err := answer(ctx, c); err != nil {
			return err
		}
		return a.result(map[string]string{"task": done}, "The task is %s.", done)
	})
}

func tasksCompleteCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "complete TOKEN [JSON]",
		Short:   "Give the result of a task",
		Example: `  ctl tasks complete "$token" '{"id":17}'`,
		Args:    arguments(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			result, err := a.jsonArgument("result", append(args, "null")[1])
			if err != nil {
				return err
			}
			return a.answerTask(cmd, "completed", func(ctx context.Context, c backend) error { return c.CompleteTask(ctx, args[0], result) })
		},
	}
}

func tasksFailCommand(a *app) *cobra.Command {
	var failure client.TaskFailure
	cmd := &cobra.Command{
		Use:     "fail TOKEN",
		Short:   "Fail an attempt at a task",
		Example: `  ctl tasks fail "$token" --code no_credit --message "the card is empty" --final`,
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.answerTask(cmd, "failed", func(ctx context.Context, c backend) error { return c.FailTask(ctx, args[0], failure) })
		},
	}
	cmd.Flags().StringVar(&failure.Code, "code", "", "the error's `CODE`, which handlers match (default error)")
	cmd.Flags().StringVar(&failure.Message, "message", "", "the error's `TEXT`")
	cmd.Flags().BoolVar(&failure.Final, "final", false, "make no other attempt")
	return cmd
}

func tasksHeartbeatCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "heartbeat TOKEN",
		Short:   "Renew the lock or the heartbeat of a task",
		Example: `  ctl tasks heartbeat "$token"`,
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.answerTask(cmd, "renewed", func(ctx context.Context, c backend) error { return c.HeartbeatTask(ctx, args[0]) })
		},
	}
}
