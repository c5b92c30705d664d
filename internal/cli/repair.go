package cli

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

const repairWaits = `

It waits for the result, since the next command would overwrite one that is
still queued. A repair that does not fit changes nothing, and goes to the error
log. --dry-run asks a worker, and says what would change or why it would not.`

// repair is action for a repair. If the verb has an operand, that is the last argument.
func (a *app) repair(verb client.Verb, operand string, argument func(string) (perdure.JSON, error), cmd *cobra.Command) *cobra.Command {
	flags := addAction(cmd, verb)
	flags.options.Wait = true
	wait := cmd.Flags().Lookup("wait")
	wait.DefValue, wait.Usage = "true", "wait until each command has ended; --wait=false only queues them"
	cmd.Long += repairWaits
	var round string
	if verb != client.Upgrade && verb != client.Rewind {
		cmd.Flags().StringVar(&round, "round", "", "act in the open round of a for-each that has this `LABEL`")
	}
	if operand != "" {
		cmd.Use = string(verb) + " (REF... | --from FILE | FILTER) " + operand
	}
	cmd.RunE = func(cmd *cobra.Command, refs []string) (err error) {
		var last string
		if operand != "" && !strings.HasPrefix(operand, "-") {
			if len(refs) == 0 || len(refs) == 1 && !flags.byFilter() && flags.from == "" {
				return usagef("%s takes the instances, and then %s", verb, operand)
			}
			refs, last = refs[:len(refs)-1], refs[len(refs)-1]
			if last == "-" && flags.from == "-" {
				return usagef("standard input can hold the refs or %s, but not both", operand)
			}
		}
		flags.action.Argument, err = argument(last)
		if err != nil {
			return err
		}
		flags.action = flags.action.InRound(round)
		if err := a.apply(cmd, flags, refs); err != nil {
			return err
		}
		switch {
		case flags.options.DryRun:
		case flags.detach:
			a.note("Let the job complete before you resume: a new command overwrites a queued %s.", verb)
		case !flags.options.Wait:
			a.note("A new command overwrites a queued %s. Look at 'ctl queue' before you resume.", verb)
		}
		return nil
	}
	return cmd
}

func patchCommand(a *app) *cobra.Command {
	var expect string
	cmd := a.repair(client.Patch, "JSON", func(arg string) (perdure.JSON, error) {
		patch, err := a.jsonArgument("patch", arg)
		if err != nil || expect == "" {
			return patch, err
		}
		if arg == "-" && expect == "-" {
			return nil, usagef("standard input can hold the patch or the expected state, but not both")
		}
		seen, err := a.jsonArgument("expected state", expect)
		return client.PatchStateFrom(seen, patch).Argument, err
	}, &cobra.Command{
		Short: "Change the state of suspended instances",
		Long: `Change the state of suspended flows and durable services by a JSON merge patch:
an object with the fields to set, where null clears one. A worker checks the
result against the Go type. JSON can also be @FILE, or - for standard input.

A patch replaces a list whole, so one that was made by looking at the state can
undo what a colleague changed since. With --expect it is refused in that case.`,
		Example: `  ctl patch orders/17 '{"total":30}' --reason "wrong price"
  ctl patch --service orders --error no_currency '{"currency":"EUR"}' --dry-run
  ctl show orders/17 --json | jq .state > seen.json
  ctl patch orders/17 '{"items":["desk"]}' --expect @seen.json`,
	})
	cmd.Flags().StringVar(&expect, "expect", "", "patch only if the whole state is still this `JSON`, @FILE or -")
	return cmd
}

func skipCommand(a *app) *cobra.Command {
	return a.repair(client.Skip, "", func(string) (perdure.JSON, error) { return nil, nil }, &cobra.Command{
		Short: "Pass over the failed step of suspended flows",
		Long: `Pass over the failed step of suspended flows. They stay suspended, and go on
after that step when they are resumed.`,
		Example: `  ctl skip orders/17 --reason "charged by hand"
  ctl skip --service orders --condition error --step notify --yes`,
	})
}

func gotoCommand(a *app) *cobra.Command {
	return a.repair(client.Goto, "STEP", func(step string) (perdure.JSON, error) { return client.GotoStep(step).Argument, nil }, &cobra.Command{
		Short: "Move suspended flows to a step",
		Long: `Move suspended flows to a step. They stay suspended, and go on there when they
are resumed. After a move back, finished steps run again with new idempotency
keys. A move that would break a scope's rules is refused.`,
		Example: `  ctl goto orders/17 ship --reason "approved by phone"
  ctl goto --service orders --status suspended --step approve ship --dry-run`,
	})
}

func upgradeCommand(a *app) *cobra.Command {
	var to string
	cmd := a.repair(client.Upgrade, "--to VERSION", func(string) (perdure.JSON, error) {
		version, err := strconv.Atoi(strings.TrimPrefix(to, "v"))
		if err != nil {
			return nil, usagef("give the new version's number, as in --to 2; 'ctl services' shows those that workers have")
		}
		return client.UpgradeTo(version).Argument, nil
	}, &cobra.Command{
		Short: "Move flows to another version",
		Long: `Move flows, running or suspended, to another version. Steps are matched by name,
with the renames and the state conversion that the new version supplies. A step
that is running finishes first.`,
		Example: `  ctl upgrade orders/17 --to 2
  ctl upgrade --service orders --version 1 --status running --to 2 --dry-run`,
	})
	cmd.Flags().StringVar(&to, "to", "", "the `VERSION` to move to")
	return cmd
}

// warnOfRepairs says so if a command is about to overwrite repairs that no worker has taken yet.
func (a *app) warnOfRepairs(verb client.Verb, repairs []perdure.Group) {
	for _, g := range repairs {
		a.note("Warning: %s still queued. An instance has one command at a time, so %s overwrites that, and the %s is then never done.",
			counted(g.Count, g.Values[0]+" command"), verb, g.Values[0])
	}
}
