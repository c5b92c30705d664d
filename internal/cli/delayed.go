package cli

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// thenDelayed gives the queue, and then the commands that wait for their time.
func thenDelayed(ctx context.Context, c backend, f perdure.Filter) iter.Seq2[perdure.Command, error] {
	return func(yield func(perdure.Command, error) bool) {
		for _, part := range []iter.Seq2[perdure.Command, error]{c.Queue(ctx, f), c.Delayed(ctx, f)} {
			for cmd, err := range part {
				if !yield(cmd, err) || err != nil {
					return
				}
			}
		}
	}
}

func withdrawCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Short: "Take commands out of the queue, or call off delayed ones",
		Long: `Take commands out of the queue. One that a worker is executing is refused.
A pending one may have reached its endpoint already.

With --delayed it acts on the commands that wait for their time. A single ref needs
no flag for that, if such a command is the only one it has or --command names it.`,
		Example: `  ctl queue withdraw invoices/inv-7
  ctl queue withdraw --service invoices --yes
  ctl queue withdraw --delayed --service invoices --yes`,
	}
	f := addAction(cmd, client.Withdraw)
	delayed := cmd.Flags().Bool("delayed", false, "act on the commands that wait for their time, and not on the queue")
	cmd.RunE = func(cmd *cobra.Command, refs []string) error {
		plain := !slices.ContainsFunc([]string{"from", "detach", "rate", "idempotency-key"}, cmd.Flags().Changed)
		switch {
		case *delayed && !plain:
			return usagef("--delayed takes no --from, --detach, --rate or --idempotency-key")
		case *delayed && (len(refs) > 0) == f.byFilter():
			return usagef("say whose: give refs, or a filter, or --all")
		case *delayed:
			return a.connected(cmd, func(ctx context.Context, c backend) error { return a.withdrawDelayed(ctx, c, f, refs) })
		}
		if len(refs) == 1 && plain && !f.byFilter() {
			err := a.connected(cmd, func(ctx context.Context, c backend) error {
				if err := meansDelayed(ctx, c, f, refs[0]); err != nil {
					return err
				}
				return a.withdrawDelayed(ctx, c, f, refs)
			})
			if !errors.Is(err, errInQueue) {
				return err
			}
		}
		return a.apply(cmd, f, refs)
	}
	return cmd
}

var errInQueue = errors.New("the withdrawal is for the queue")

// meansDelayed gives nil if a withdrawal of one ref can only be for one command that waits, and errInQueue if it is for the queue.
// What goes wrong here is met again by the withdrawal.
func meansDelayed(ctx context.Context, c backend, f *actionFlags, ref string) error {
	id, err := perdure.ParseID(ref)
	if err != nil {
		return errInQueue
	}
	waiting, err := f.delayedOf(ctx, c, perdure.Filter{IDs: []perdure.ID{id}})
	if err != nil || len(waiting) == 0 {
		return errInQueue
	}
	if len(f.action.Commands) > 0 {
		return nil
	}
	d, err := c.Show(ctx, id)
	switch {
	case err != nil || d.Command != nil:
		return errInQueue
	case len(waiting) > 1:
		return usagef("%s has %d delayed commands, which 'ctl show' lists; name one with --command ID, or add --delayed for all", d.Ref, len(waiting))
	}
	return nil
}

// delayedOf gives those that a filter selects and that --command does not leave out.
func (f *actionFlags) delayedOf(ctx context.Context, c backend, filter perdure.Filter) (waiting []perdure.Command, _ error) {
	for cmd, err := range c.Delayed(ctx, filter) {
		if err != nil {
			return nil, err
		}
		if len(f.action.Commands) == 0 || slices.Contains(f.action.Commands, cmd.ID) {
			cmd.Argument = nil
			waiting = append(waiting, cmd)
		}
	}
	return waiting, nil
}

func (a *app) withdrawDelayed(ctx context.Context, c backend, f *actionFlags, refs []string) error {
	waiting, err := a.chooseDelayed(ctx, c, f, refs)
	if err != nil {
		return err
	}
	r := report{a: a, flags: f, total: int64(len(waiting)), named: len(refs) > 0}
	summary := client.Summary{Verb: client.Withdraw, DryRun: f.options.DryRun, Causes: []client.Cause{}}
	for _, cmd := range waiting {
		o := client.Outcome{Target: client.Target{ID: cmd.InstanceID, Ref: cmd.Ref}, Command: cmd, Result: client.Accepted}
		if !f.options.DryRun {
			_, o.Err = c.WithdrawCommand(ctx, cmd.ID, cmd.InstanceID)
			o.Result = client.Done
		}
		if errors.Is(o.Err, perdure.ErrConflict) || errors.Is(o.Err, perdure.ErrNotFound) {
			o.Result = client.Refused
		} else if o.Err != nil {
			return errors.Join(o.Err, r.summary(summary))
		}
		summary.Add(o)
		if r.named || f.each {
			r.outcome(o)
		}
	}
	return errors.Join(r.summary(summary), summary.Err())
}

// chooseDelayed gives the commands of the refs or, once that is confirmed, of the filter.
func (a *app) chooseDelayed(ctx context.Context, c backend, f *actionFlags, refs []string) (waiting []perdure.Command, _ error) {
	for _, ref := range refs {
		id, err := perdure.ParseID(ref)
		if err != nil {
			return nil, err
		}
		own, err := f.delayedOf(ctx, c, perdure.Filter{IDs: []perdure.ID{id}})
		if err != nil {
			return nil, err
		}
		if len(own) == 0 {
			return nil, perdure.Errorf(perdure.ErrNotFound, "%s has no such command that waits for its time, so nothing was withdrawn", ref)
		}
		waiting = append(waiting, own...)
	}
	if len(refs) > 0 {
		return waiting, nil
	}
	filter, err := f.filter.get()
	if err == nil {
		waiting, err = f.delayedOf(ctx, c, filter)
	}
	if err != nil || f.options.DryRun {
		return waiting, err
	}
	return waiting, a.confirm(ctx, client.Withdraw, counted(int64(len(waiting)), "delayed command"), f.yes || len(waiting) == 0)
}
