package cli

import (
	"context"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// distance matches the end of a time in a finding, and how far that is from now.
var distance = regexp.MustCompile(`Z, (in [\dhms]+( days)?|[\dhms]+( days)? ago)`)

func showCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show REF",
		Short: "Say why an instance is not moving, and show all of it",
		Example: `  ctl show invoices/inv-7 --watch
  ctl show orders/17 --json | jq .state`,
		Args: arguments(1, 1),
	}
	addWatch(cmd)
	cmd.RunE = a.targeted(func(ctx context.Context, c backend, id perdure.ID) error {
		return a.watched(ctx, cmd, func() error {
			d, err := c.Show(ctx, id)
			if err != nil {
				return err
			}
			a.watchIsOver = d.Status == perdure.Completed
			if cmd.Flags().Changed("watch") && (a.json || !a.terminal.out) {
				for i := range d.Why { // the passing of time is no change
					d.Why[i].Text = distance.ReplaceAllString(d.Why[i].Text, "Z")
				}
			}
			if a.json {
				return a.printJSON(d)
			}
			return a.printDetails(d)
		})
	})
	return cmd
}

// targeted gives the RunE of a command whose first argument is a REF.
func (a *app) targeted(do func(context.Context, backend, perdure.ID) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		target, err := client.ParseTarget(args[0])
		if err != nil {
			return err
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			return target.Explain(do(ctx, c, target.ID))
		})
	}
}

func (a *app) printDetails(d client.Details) error {
	for _, finding := range d.Why {
		a.say("%s", finding.Text)
		switch {
		case finding.Command != "":
			a.say("  %s: %s", finding.Advice, finding.Command)
		case finding.Advice != "":
			a.say("  %s", finding.Advice)
		}
	}
	a.say("")

	t := table{a: a}
	optional := func(name, value string) {
		if value != "" {
			t.add(name, value)
		}
	}
	t.add("ref", d.Ref.String())
	t.add("id", d.ID.String())
	optional("kind", string(d.Kind))
	if d.Version != 0 {
		t.add("version", strconv.Itoa(d.Version))
	}
	t.add("status", string(d.Status)+" ("+string(d.Condition)+")")
	stack := ""
	if d.ErrorCode == "panic" {
		_, stack, _ = strings.Cut(d.Reason, "\n")
	}
	if stack == "" { // otherwise the findings have the message
		optional("reason", d.Reason)
	}
	optional("error", d.ErrorCode)
	optional("step", d.Step)
	optional("at step since", a.exactly(d.StepSince))
	optional("waiting for", d.Waiting)
	optional("next timer", a.exactly(d.NextTimer))
	optional("tenant", d.Tenant)
	if d.Priority != 0 {
		t.add("priority", strconv.Itoa(d.Priority))
	}
	optional("parent", idText(d.Parent))
	t.add("owner", idText(d.Owner))
	optional("lock expires", a.exactly(d.LockExpires))
	t.add("machine", d.Machine)
	t.add("created", a.exactly(d.CreatedAt))
	t.add("updated", a.exactly(d.UpdatedAt))
	for _, name := range slices.Sorted(maps.Keys(d.Properties)) {
		t.add("property", name+"="+d.Properties[name])
	}
	for _, c := range d.Delayed {
		t.add("delayed", string(c.Type)+" at "+a.exactly(c.At)+", as "+c.ID.String())
	}
	for _, m := range d.Messages {
		t.add("message", m.Name+", sent "+a.when(m.SentAt)+": "+brief(string(m.Payload)))
	}
	if err := t.flush(); err != nil {
		return err
	}

	if stack != "" {
		a.say("")
		a.say("stack")
		for line := range strings.SplitSeq(stack, "\n") {
			a.say("  %s", strings.ReplaceAll(line, "\t", "    "))
		}
	}
	if len(d.Result) > 0 {
		a.say("")
		a.say("result")
		if err := a.encode(d.Result, "  "); err != nil {
			return err
		}
	}
	a.say("")
	a.say("state")
	if d.StateError != "" {
		a.say("(%s)", d.StateError)
		return nil
	}
	return a.encode(d.State, "  ")
}

// exactly gives a time in full, and on a terminal also how long ago it was.
func (a *app) exactly(t time.Time) string {
	if t.IsZero() || !a.terminal.out {
		return a.when(t)
	}
	return t.UTC().Format(time.RFC3339) + " (" + a.when(t) + ")"
}

func idText(id perdure.ID) string {
	if id == (perdure.ID{}) {
		return ""
	}
	return id.String()
}
