package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

// shownChanges is how many of a state's changes its row in a table has.
const shownChanges = 5

func statesCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "states REF",
		Short: "List an instance's past states, and what each step changed",
		Long: `List an instance's past states, the oldest first, and last the one that it has now.
The state before each repair is kept, and with the option keep_states the latest
saves too. STEP is where the flow stood, so 'ctl rewind' to that state goes back to
before that step. --json gives each state whole.`,
		Example: `  ctl states orders/17
  ctl states orders/17 --last 3 --json`,
		Args: arguments(1, 1),
	}
	last := cmd.Flags().Uint("last", 0, "list only the latest `N`")
	cmd.RunE = a.targeted(func(ctx context.Context, c backend, id perdure.ID) error {
		var states []perdure.PastState
		for paging := (client.Paging{}); *last == 0 || uint(len(states)) < *last; {
			page, err := c.StatesPage(ctx, id, paging)
			if err != nil {
				return err
			}
			for _, s := range page.Items {
				if !a.json {
					s.State = nil // a table has only the changes
				}
				if *last == 0 || uint(len(states)) < *last {
					states = append(states, s)
				}
			}
			paging.After = page.Next
			if page.Next == "" {
				break
			}
		}
		slices.Reverse(states)
		return listing[perdure.PastState]{
			header: []string{"NUMBER", "AT", "STEP", "MADE BY", "CHANGES"},
			row: func(s perdure.PastState) []string {
				number := strconv.FormatInt(s.Number, 10)
				if s.Current {
					number += " (now)"
				}
				return []string{number, a.exactly(s.At), s.Step, s.MadeBy, changesOf(s)}
			},
		}.print(a, all(states, nil))
	})
	return cmd
}

func changesOf(s perdure.PastState) string {
	var changes []string
	for _, c := range s.Changes[:min(len(s.Changes), shownChanges)] {
		changes = append(changes, strings.TrimPrefix(fmt.Sprintf("%.80s: %.80s -> %.80s", c.Path, c.Before, c.After), ": "))
	}
	if len(s.Changes) > shownChanges {
		changes = append(changes, "and more")
	}
	return strings.Join(changes, ", ")
}

// pastState reads the value of a flag that chooses a past state.
func pastState(flag, value string) (perdure.Rewinding, error) {
	if value == "" {
		return perdure.Rewinding{}, usagef("give the number of a state or the name of a step, as in --%s 3 or --%[1]s charge; 'ctl states' lists them", flag)
	}
	return selector.PastState(value), nil
}

func rewindCommand(a *app) *cobra.Command {
	var to string
	var stateOnly bool
	cmd := a.repair(client.Rewind, "--to NUMBER|STEP", func(string) (perdure.JSON, error) {
		choice, err := pastState("to", to)
		choice.StateOnly = stateOnly
		return client.RewindTo(choice).Argument, err
	}, &cobra.Command{
		Short: "Return suspended instances to a past state",
		Long: `Return suspended flows and durable services to a state that 'ctl states' lists, or
flows to the last one before a step. They stay suspended. Once they are resumed, the
steps from there on run again with new idempotency keys. Nothing is undone, and
messages that were consumed since are not delivered again.`,
		Example: `  ctl rewind orders/17 --to 3 --dry-run
  ctl rewind orders/17 --to 3 --state-only
  ctl rewind --service orders --status suspended --to charge --reason "wrong totals"`,
	})
	cmd.Flags().StringVar(&to, "to", "", "the state's `NUMBER`, or the name of the step to go back to before")
	cmd.Flags().BoolVar(&stateOnly, "state-only", false, "leave the position as it is")
	return cmd
}

func forkCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Short: "Start new instances from past states",
		Long: `Start a new instance from a state that 'ctl states' lists, or from the last one before
a step. The old instance may have completed or failed, and is left as it is. In
NEWKEY, {key} stands for its key, so one fork can be of many. The steps from there
on run with new idempotency keys. --dry-run says which effects that repeats.`,
		Example: `  ctl fork orders/17 17-b --at 3 --dry-run
  ctl fork orders/17 17-b --at charge --to 2 --suspended
  ctl fork --service orders --condition failed '{key}-again' --at charge`,
	}
	flags := addAction(cmd, client.Fork)
	cmd.Use = "fork (REF... | --from FILE | FILTER) NEWKEY --at NUMBER|STEP"
	cmd.Flags().Lookup("reason").Usage = "the `TEXT` that the new instance's history gets"
	cmd.Flags().Lookup("wait").Hidden, cmd.Flags().Lookup("timeout").Hidden = true, true // it is done at once
	at := cmd.Flags().String("at", "", "the state's `NUMBER`, or the name of the step to begin before")
	version := cmd.Flags().Int("to", 0, "the `VERSION` of the new flow, if it is not that of the old one")
	suspended := cmd.Flags().Bool("suspended", false, "have it begin suspended")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 || len(args) == 1 && !flags.byFilter() && flags.from == "" {
			return usagef("fork takes the instances, and then NEWKEY")
		}
		refs, key := args[:len(args)-1], args[len(args)-1]
		if (len(refs) != 1 || flags.children) && !strings.Contains(key, "{key}") {
			return usagef("each fork needs a key of its own; put {key} into NEWKEY, as in '{key}-again'")
		}
		if len(refs) == 1 {
			service, old, _ := strings.Cut(refs[0], "/")
			if bare, isRef := strings.CutPrefix(key, service+"/"); isRef && !strings.HasPrefix(old, service+"/") {
				return usagef("NEWKEY is a key and no ref, since a fork stays in its service; write %s", bare)
			}
		}
		choice, err := pastState("at", *at)
		if err != nil {
			return err
		}
		flags.action.Argument = client.ForkFrom(perdure.Forking{
			Number: choice.Number, Before: choice.Before, Key: key, Version: *version, Suspended: *suspended,
		}).Argument
		return a.apply(cmd, flags, refs)
	}
	return cmd
}
