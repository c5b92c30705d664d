package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/wire"
)

// patience is how long a wait lasts before ctl looks for the reason.
const patience = 2 * time.Second

// actionFlags are the flags that every action takes.
type actionFlags struct {
	selectionFlags
	action  client.Action
	options client.ApplyOptions
	each    bool

	detach, children bool
	// answers is set for "ctl command", whose JSON gives the name result to the endpoint's answer.
	answers bool
}

// action makes cmd apply a verb to REF... | --from FILE | FILTER | --all.
func (a *app) action(verb client.Verb, cmd *cobra.Command) *cobra.Command {
	flags := addAction(cmd, verb)
	cmd.RunE = func(cmd *cobra.Command, refs []string) error { return a.apply(cmd, flags, refs) }
	return cmd
}

func addAction(cmd *cobra.Command, verb client.Verb) *actionFlags {
	cmd.Use = string(verb) + " REF... | --from FILE | FILTER"
	cmd.Args = arguments(0, math.MaxInt)
	f := &actionFlags{action: client.Action{Verb: verb}, options: client.ApplyOptions{Timeout: 10 * time.Minute}}
	flags := cmd.Flags()
	if verb == client.Withdraw {
		flags.StringVar(&f.action.Reason, "reason", "", "the `TEXT` that the audit log gets")
	} else {
		flags.StringVar(&f.action.Reason, "reason", "", "the `TEXT` that the history and the endpoint get")
		flags.BoolVar(&f.options.Wait, "wait", false, "wait until each command has ended")
		flags.Func("timeout", "wait, for at most this `DURATION`; 0 for no limit (default 10m)", func(value string) (err error) {
			f.options.Wait = true
			f.options.Timeout, err = moment.Duration(value)
			return err
		})
	}
	if verb == client.Dismiss {
		flags.Lookup("reason").Usage = "the `TEXT` that the history gets"
		flags.Lookup("wait").Hidden, flags.Lookup("timeout").Hidden = true, true // it is done at once
	}
	if verb == client.Retry {
		flags.Lookup("reason").Usage = "a note for the history, as `TEXT`; the endpoint gets the reason that the command had"
	}
	if verb == client.Retry || verb == client.Withdraw || verb == client.Dismiss {
		flags.Func("command", "act only on the command with this `ID`, and on none that has taken its place; can be repeated", func(value string) error {
			id, err := uuid.Parse(value)
			f.action.Commands = append(f.action.Commands, id)
			return err
		})
	}
	if verb == client.Delete {
		flags.Lookup("reason").Usage = "the `TEXT` that the audit log gets"
		// A script may pass them to all five commands, but they mean nothing here.
		for _, name := range []string{"wait", "timeout"} {
			_ = flags.MarkHidden(name)
		}
	}
	if perdure.CommandType(verb).Done() != "" {
		f.addTime(cmd)
	}
	flags.StringVar(&f.action.IdempotencyKey, "idempotency-key", "", "a repeat with this `KEY` gives the first answer and does nothing again")
	flags.BoolVar(&f.options.DryRun, "dry-run", false, "change nothing, and say what would be refused")
	flags.BoolVar(&f.each, "each", false, "print a line for each instance, in place of the summary")
	f.addScale(cmd)
	f.add(cmd)
	return f
}

func (a *app) apply(cmd *cobra.Command, f *actionFlags, refs []string) error {
	if err := cmp.Or(f.action.Check(), ops.Rate(f.options.Rate).Check(), f.checkDetach(cmd)); err != nil {
		return err
	}
	selection, release, err := f.selection(a, refs)
	if err != nil {
		return err
	}
	defer release()
	if f.children {
		selection = selection.WithChildren()
	}

	return a.connected(cmd, func(ctx context.Context, c backend) error {
		var preview wire.Preview
		filter, _ := f.filter.get() // the selection has checked it
		err := a.scanning(ctx, filter, counterFor(c, string(f.action.Verb)), func(ctx context.Context) (err error) {
			selection, preview, err = c.Preview(ctx, f.action.Verb, selection)
			return err
		})
		if err != nil {
			return err
		}
		total := preview.Count
		a.warnOfRepairs(f.action.Verb, preview.Repairs)
		if preview.Spared > 0 {
			a.note("This leaves alone %s that the filter matches in the site system, such as jobs and schedules. --site system selects those.",
				counted(preview.Spared, wire.ObjectOf(f.action.Verb)))
		} else if total == 0 && f.byFilter() {
			a.warnOfUnknownService(ctx, c, f)
		}
		if f.byFilter() && !f.options.DryRun {
			if err := a.confirm(ctx, phrased(f.action.Verb), counted(total, preview.Noun), f.yes || total == 0 && a.terminal.in); err != nil {
				return err
			}
		}

		if f.detach && !f.options.DryRun {
			return a.detach(ctx, c, f, selection)
		}

		r := report{a: a, flags: f, total: total, named: len(refs) > 0}
		options := f.options
		if r.named || f.each {
			options.Each = r.outcome
		}
		meter := a.meter(!r.named && !f.each)
		began, explained := time.Now(), false
		options.Progress = func(s client.Summary) {
			ended := s.Done + s.Failed + s.Dropped + s.TimedOut
			if !options.Wait || options.DryRun || s.Selected < total && ended == 0 {
				meter.show(string(s.Verb), s.Selected, total)
				return
			}
			meter.show("waiting", ended, max(s.Accepted, total-s.Refused))
			if !explained && ended < s.Accepted && time.Since(began) > patience {
				explained = true
				meter.clear()
				a.explainWait(ctx, c, refs)
			}
		}
		summary, err := c.Act(ctx, f.action, selection, options)
		meter.clear()
		if err != nil && summary.Selected == 0 {
			return err
		}
		if printErr := r.summary(summary.Summary); printErr != nil {
			return errors.Join(err, printErr)
		}
		switch {
		case err != nil && options.DryRun:
			return err
		case err != nil:
			return fmt.Errorf("%w; the %d accepted so far are not taken back", err, summary.Accepted)
		case summary.Failure == nil, options.DryRun && !r.named:
			return nil
		}
		return summary.Failure
	})
}

// warnOfUnknownService keeps an action on a misspelt service from looking like one with nothing to do.
func (a *app) warnOfUnknownService(ctx context.Context, c backend, f *actionFlags) {
	filter, _ := f.filter.get() // the selection has checked it
	if filter.Service == "" {
		return
	}
	for range c.List(ctx, perdure.Filter{Site: filter.Site, Service: filter.Service}) {
		return // it has one, or that cannot be told
	}
	a.note("Warning: the service %s has no instances at all. Check its name with 'ctl services'.", filter.Service)
}

// explainWait says that there is no worker, or what holds up the first ref.
func (a *app) explainWait(ctx context.Context, c backend, refs []string) {
	if workers, err := c.Workers(ctx); err == nil && len(workers) == 0 {
		a.note("No worker is running, so this waits until one starts. Interrupting it leaves the commands queued.")
		return
	}
	if len(refs) == 0 {
		return
	}
	id, _ := perdure.ParseID(refs[0]) // the selection has checked it
	if d, err := c.Show(ctx, id); err == nil && d.Command != nil {
		a.note("Still waiting for %s. %s", d.Ref, d.Why[0].Text)
	}
}
