package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func sendCommand(a *app) *cobra.Command {
	var flags sendFlags
	cmd := &cobra.Command{
		Use:   "send REF MESSAGE [JSON]",
		Short: "Send a message to a flow",
		Long: `Send a message to a flow.

The message is stored at once, and kept until the flow reaches a step that receives it.
JSON can also be @FILE, or - for standard input. With --prop, REF is the name of a flow.`,
		Example: `  ctl send orders/17 approve '{"by":"ana"}' --id approval-17
  ctl send orders approve --prop invoice=inv-7
  ctl send orders/18 approve --or-start '{"total":25}'`,
		Args: arguments(2, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			s, explain, err := flags.message(a, cmd, "message", args)
			if err != nil {
				return err
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				sent, err := c.Send(ctx, s)
				if sent.Warning != "" {
					a.note("Warning: %s.", sent.Warning)
				}
				switch {
				case err != nil:
					return explain(err)
				case sent.Duplicate:
					return a.result(sent, "%s has had the message %s already", args[0], s.ID)
				case sent.Started:
					return a.result(sent, "started %s and sent it %s", sent.Ref, s.Name)
				}
				return a.result(sent, "sent %s to %s", s.Name, sent.Ref)
			})
		},
	}
	flags.add(cmd, "an `ID` that the instance takes once, so that the send is safe to repeat")
	return cmd
}

// sendFlags are those of a command whose arguments are REF NAME [JSON], and which sends that to a flow.
type sendFlags struct {
	id, correlation, input string
	reuse                  perdure.Reuse
}

func (f *sendFlags) add(cmd *cobra.Command, idUsage string) {
	cmd.Flags().StringVar(&f.id, "id", "", idUsage)
	cmd.Flags().StringVar(&f.correlation, "prop", "", "send to the one live instance of the flow that has this `NAME=VALUE`")
	cmd.Flags().StringVar(&f.input, "or-start", "", "if there is no such instance, start it with this `JSON` input")
	reuseFlag(cmd, &f.reuse)
}

// message reads the command line. explain words an error by the address as it was typed.
func (f *sendFlags) message(a *app, cmd *cobra.Command, what string, args []string) (s client.Send, explain func(error) error, err error) {
	s = client.Send{Name: args[1], ID: f.id}
	explain = func(err error) error { return err }
	err = perdure.CheckName(what, s.Name)
	if err == nil && len(args) == 3 {
		s.Payload, err = a.jsonArgument("payload", args[2])
	}
	switch byKey, orStart := cmd.Flags().Changed("prop"), cmd.Flags().Changed("or-start"); {
	case err != nil:
	case f.reuse != "" && !orStart:
		err = usagef("--reuse is for a start, so it needs --or-start")
	case byKey && orStart:
		err = usagef("--or-start needs the ref to start, so it does not go with --prop")
	case byKey:
		s.Correlation, err = parseCorrelation(args[0], f.correlation)
	case orStart:
		s.Start = &client.Start{Kind: perdure.KindFlow, Reuse: f.reuse}
		s.Start.Ref, err = perdure.ParseRef(args[0])
		if err == nil {
			s.Start.Input, err = a.jsonArgument("input", f.input)
		}
	default:
		var target client.Target
		target, err = client.ParseTarget(args[0])
		s.To, explain = target.ID, target.Explain
	}
	return s, explain, err
}

func parseCorrelation(flow, pair string) (*client.Correlation, error) {
	name, value, ok := strings.Cut(pair, "=")
	if !ok || strings.Contains(flow, "/") {
		return nil, usagef("to send by a key, write the flow's name and --prop NAME=VALUE")
	}
	service, err := perdure.ParseServiceName(flow)
	return &client.Correlation{Service: service, Property: name, Value: value}, err
}
