package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/selector"
	"github.com/perdure-dev/perdure/internal/wire"
)

func auditCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit [--since TIME] [--who ACTOR] [--service S] [--follow]",
		Short: "Say who changed what, the oldest first",
		Long: `Say who changed what, the oldest first. An action on many is one entry, with its counts.

CHECKED tells whether a token or a sign-in proved who the actor is. Whoever
has a login to the database gives their own name.`,
		Example: `  ctl audit --since 1h
  ctl audit --who ann --service orders --follow --json`,
	}
	var text selector.Audit
	flags := cmd.Flags()
	for _, flag := range []struct {
		name, usage string
		into        *string
	}{
		{"since", "only entries since this `TIME`, or a duration ago such as 1h", &text.Since},
		{"who", "only those of this `ACTOR`", &text.Who},
		{"service", "only those about this `SERVICE`, in any site unless written site:service", &text.Service},
		{"ref", "only those about this `REF` alone; an action on many does not list its instances", &text.Ref},
	} {
		flags.Func(flag.name, flag.usage, func(value string) error {
			if value == "" || *flag.into != "" {
				return errors.New("give it once, and not empty")
			}
			*flag.into = value
			return nil
		})
	}
	follow, limit := flags.BoolP("follow", "f", false, "go on with each new entry, and miss none; without --since it begins with the oldest"), addLimit(flags)
	flags.Lookup("limit").Usage = "print only the latest `N`; 0 for all (default 50, or all with --since)"
	flags.SortFlags = false
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		f, err := text.Filter()
		switch {
		case err != nil:
			return err
		case *follow && flags.Changed("limit"):
			return usagef("--follow takes no --limit; say where to begin with --since")
		case text.Since != "" && !flags.Changed("limit"):
			*limit = 0
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			if *follow {
				return a.followAudit(ctx, c, f)
			}
			return a.listAudit(ctx, c, f, *limit)
		})
	}
	cmd.AddCommand(auditRetentionCommand(a))
	return cmd
}

var auditHeader = []string{"AT", "ACTOR", "CHECKED", "ACTION", "REF", "REASON", "DETAIL"}

func auditRow(e perdure.AuditEntry) []string {
	checked := "no"
	if e.Authenticated {
		checked = "yes"
	}
	return []string{e.At.UTC().Format(time.RFC3339), e.Actor, checked, e.Action, e.Ref, brief(e.Reason), e.Detail}
}

// listAudit streams all entries, or gathers the latest few to print them in order.
func (a *app) listAudit(ctx context.Context, c backend, f perdure.AuditFilter, limit int) error {
	f.OldestFirst = limit == 0
	entries := func(yield func(perdure.AuditEntry, error) bool) {
		for p, more := (client.Paging{Limit: min(cmp.Or(limit, 999)+1, 1000)}), true; more; more = p.After != "" {
			page, err := c.AuditPage(ctx, f, p)
			for e, err := range all(page.Items, err) {
				if !yield(e, err) {
					return
				}
			}
			p.After = page.Next
		}
	}
	list := listing[perdure.AuditEntry]{header: auditHeader, row: auditRow, empty: "No entry of the audit log matches."}
	if limit == 0 {
		return list.print(a, entries)
	}
	var latest []perdure.AuditEntry
	for e, err := range entries {
		if err != nil {
			return err
		}
		if len(latest) == limit {
			a.note("These are the latest %d; --since or --limit 0 shows more.", limit)
			break
		}
		latest = append(latest, e)
	}
	slices.Reverse(latest)
	return list.print(a, all(latest, nil))
}

func (a *app) followAudit(ctx context.Context, c backend, f perdure.AuditFilter) error {
	// Rows are printed as they come, so the columns begin with room for the usual.
	t := table{a: a, widths: []int{20, 16, 7, 13, 20, 12, 0}}
	if !a.json {
		t.add(auditHeader...)
	}
	for e, err := range c.FollowAudit(ctx, f) {
		switch {
		case errors.Is(err, context.Canceled):
			return nil // that is how it ends
		case err != nil:
		case a.json:
			err = a.printJSON(e)
		default:
			t.add(auditRow(e)...)
		}
		if err != nil {
			return err
		}
		if err := t.flush(); err != nil {
			return err
		}
	}
	return nil
}

func auditRetentionCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "retention [DURATION]",
		Short: "Print or set how long the audit log keeps an entry; 0 is for ever",
		Example: `  ctl audit retention
  ctl audit retention 400d`,
		Args: arguments(0, 1),
	}
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask before entries are deleted")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var retention time.Duration
		if len(args) > 0 {
			retention, err = moment.Duration(args[0])
			if err != nil {
				return usagef("%v", err)
			}
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			if len(args) == 0 {
				retention, err = c.AuditRetention(ctx)
			} else {
				err = a.setAuditRetention(ctx, c, retention, *yes)
			}
			if err != nil {
				return err
			}
			return a.result(wire.AuditRetention{Retention: retention.String()}, "The audit log keeps its entries for %s.", moment.Term(retention))
		})
	}
	return cmd
}

func (a *app) setAuditRetention(ctx context.Context, c backend, retention time.Duration, yes bool) error {
	oldest, err := c.AuditPage(ctx, perdure.AuditFilter{OldestFirst: true}, client.Paging{Limit: 1})
	if err != nil {
		return err
	}
	if retention > 0 && len(oldest.Items) > 0 && time.Since(oldest.Items[0].At) > retention {
		const what = "the older entries of the audit log"
		if !yes && !a.terminal.in {
			a.nameInstallation()
			return perdure.Errorf(perdure.ErrInvalid, "this would delete %s, and there is no terminal to ask on; add --yes", what)
		}
		if err := a.confirm(ctx, client.Delete, what, yes); err != nil {
			return err
		}
	}
	return c.SetAuditRetention(ctx, retention)
}
