package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

func callCommand(a *app) *cobra.Command {
	var request client.Call
	var values map[string]string
	timeout := time.Minute
	cmd := &cobra.Command{
		Use:   "call REF OPERATION [JSON]",
		Short: "Run an operation of a durable service, and print its result",
		Long: `Run an operation of a durable service, and print its result.

The input is JSON, @FILE, or - for standard input. The exit code is 5 if the
operation returns an error, which leaves the state as it was.`,
		Example: `  ctl call carts/alice add '{"sku":"a","qty":1}'
  ctl call carts/alice checkout --idempotency-key order-17`,
		Args: arguments(2, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := client.ParseTarget(args[0])
			if err != nil {
				return err
			}
			if timeout <= 0 {
				return usagef("--timeout must be more than 0")
			}
			request.Ref, request.Operation = target.Ref, args[1]
			if len(args) > 2 {
				request.Input, err = a.jsonArgument("input", args[2])
				if err != nil {
					return err
				}
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				if request.Ref == (perdure.Ref{}) {
					instance, err := c.Get(ctx, target.ID)
					if err != nil {
						return target.Explain(err)
					}
					request.Ref = instance.Ref
				}
				ctx, cancel := context.WithTimeout(ctx, timeout)
				defer cancel()
				for name, value := range values {
					ctx = perdure.WithValue(ctx, name, value)
				}
				result, err := c.Call(ctx, request)
				if perdure.CodeOf(err) == perdure.ErrOutcomeUnknown.Code {
					return withExit(exitOther, err) // the database may be well
				}
				if err != nil {
					return err
				}
				return a.printValue(result)
			})
		},
	}
	cmd.Flags().StringVar(&request.IdempotencyKey, "idempotency-key", "", "a repeated call with this `KEY` gives the first result and changes nothing")
	cmd.Flags().Func("value", "give the operation the value `NAME=VALUE`, such as a tenant (repeatable)", property(&values))
	cmd.Flags().Func("timeout", "give up after this `DURATION` (default 1m)", func(value string) (err error) {
		timeout, err = moment.Duration(value)
		return err
	})
	return cmd
}
