package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/wire"
)

// addScale adds the flags of an action on many.
func (f *actionFlags) addScale(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.detach, "detach", false, "leave it to the workers, as a job to follow with 'ctl show'")
	flags.Float64Var(&f.options.Rate, "rate", 0, "act on at most `N` instances a second")
	if wire.ObjectOf(f.action.Verb) == "instance" {
		flags.BoolVar(&f.children, "children", false, "act on all their descendants too")
	}
}

// checkDetach refuses the flags that ask ctl to stay, unless a dry run keeps it here anyway.
func (f *actionFlags) checkDetach(cmd *cobra.Command) error {
	for _, name := range []string{"wait", "timeout", "each"} {
		if f.detach && !f.options.DryRun && cmd.Flags().Changed(name) {
			return usagef("--detach returns at once, so it takes no --%s; follow the job with 'ctl show'", name)
		}
	}
	return nil
}

func (a *app) detach(ctx context.Context, c backend, f *actionFlags, selection client.Selection) error {
	job, err := c.Detach(ctx, f.action, selection, client.DetachOptions{Rate: f.options.Rate})
	if err != nil {
		return err
	}
	defer a.note("Follow it with 'ctl jobs', or 'ctl show %s'. It can be suspended, resumed and cancelled.", job.Ref)
	return a.result(job, "%s", job.Ref)
}
