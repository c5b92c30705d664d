package cli

import (
	"context"
	"strconv"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

func commandCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Short: "Send a command that an external service declares",
		Long: `Send a command that an external service declares under "commands". It takes the
same path as suspend, and changes no status. With --wait it prints the answer.
The argument is JSON, @FILE, or - for standard input.

With a filter or --from, leave the REF out.`,
		Example: `  ctl command billing/eu rotate-keys '{"keep":2}' --wait
  ctl command billing/eu rotate-keys --at 2h
  ctl command rotate-keys --service billing --yes --detach`,
	}
	f := addAction(cmd, client.Suspend) // whose flags it has
	f.answers = true
	cmd.Use, cmd.Args = "command REF NAME [JSON] | NAME [JSON] FILTER", arguments(1, 3)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var refs []string
		if !f.byFilter() && f.from == "" {
			refs, args = args[:1], args[1:]
		}
		if len(args) == 0 || len(args) > 2 {
			return usagef("give a ref or a filter, then the command's name, and then its JSON if it takes any")
		}
		if t := perdure.CommandType(args[0]); !t.Custom() && t.Done() == "" {
			return usagef("%.80q cannot be the name of a command; it begins with a letter, and has letters, digits, - and _", args[0])
		}
		f.action.Verb = client.Verb(args[0])
		if len(args) == 2 {
			f.action.Argument, err = a.jsonArgument("argument", args[1])
			if err != nil {
				return err
			}
		}
		return a.apply(cmd, f, refs)
	}
	cmd.AddCommand(commandShowCommand(a))
	return cmd
}

// addTime adds the flag of a command that can wait.
func (f *actionFlags) addTime(cmd *cobra.Command) {
	cmd.Flags().Func("at", "delay it until this `TIME`, or for a duration; 'ctl queue' lists it meanwhile", func(value string) (err error) {
		f.action.At, err = moment.Parse(value, moment.Ahead)
		return err
	})
}

// phrased gives a verb as it stands before its object.
func phrased(v client.Verb) client.Verb {
	if perdure.CommandType(v).Custom() {
		return "send " + v + " to"
	}
	return v
}

// answerObject is an [outcomeObject] whose result is the endpoint's answer.
type answerObject struct {
	outcomeObject
	Outcome client.Result `json:"outcome"`
	Result  perdure.JSON  `json:"result,omitempty"`
}

func (o outcomeObject) withAnswer() answerObject {
	object := answerObject{outcomeObject: o, Outcome: o.Result}
	if o.Result == client.Done {
		object.Result = perdure.JSON("null")
		if len(o.Command.Result) > 0 {
			object.Result = o.Command.Result
		}
	}
	return object
}

func commandShowCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "show ID [REF]",
		Short: "Say where a command stands, and show its result",
		Long: `Say where a command stands, and show its result. For 30 days a command of your
own, and one that was delayed, are found by the id alone. Any other needs its REF.`,
		Example: "  ctl command show 019b2c3d-5e6f-7a80-9b1c-2d3e4f506172",
		Args:    arguments(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := uuid.Parse(args[0])
			if err != nil {
				return usagef("%.80q is not the id of a command", args[0])
			}
			var instance perdure.ID
			if len(args) == 2 {
				instance, err = perdure.ParseID(args[1])
				if err != nil {
					return err
				}
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				found, err := c.Command(ctx, id, instance)
				if err != nil {
					return err
				}
				return a.printCommand(found)
			})
		},
	}
}

func (a *app) printCommand(c perdure.Command) error {
	if a.json {
		return a.printJSON(c)
	}
	attempts := ""
	if c.Attempts > 0 {
		attempts = strconv.Itoa(c.Attempts)
	}
	t := table{a: a}
	for _, row := range [][2]string{
		{"id", c.ID.String()}, {"ref", c.Ref.String()}, {"type", string(c.Type)}, {"state", string(c.State)},
		{"actor", c.Actor}, {"reason", c.Reason}, {"argument", brief(string(c.Argument))}, {"asked", a.exactly(c.EnqueuedAt)},
		{"at", a.exactly(c.At)}, {"attempts", attempts}, {"ended", a.exactly(c.EndedAt)}, {"code", c.LastCode}, {"message", c.LastMessage},
	} {
		if row[1] != "" {
			t.add(row[0], row[1])
		}
	}
	if err := t.flush(); err != nil || len(c.Result) == 0 {
		return err
	}
	a.say("")
	a.say("result")
	return a.encode(c.Result, "  ")
}
