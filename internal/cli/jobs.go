package cli

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func jobsCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "jobs",
		Short: "List the actions that were left to the workers, the newest first",
		Long: `List the actions that were left to the workers with --detach, the newest first.

A job is an instance. Its REF works with show, suspend, resume, cancel and delete.`,
		Example: `  ctl jobs
  ctl jobs --status running --json`,
	}
	status := cmd.Flags().String("status", "", "only those with this `STATUS`: running, suspended or completed")
	limit := addLimit(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		f := perdure.Filter{Status: perdure.Status(*status)}
		if err := f.Check(); err != nil {
			return err
		}
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			return listing[client.Job]{
				header: []string{"VERB", "FILTER", "BY", "BEGAN", "CONDITION", "PROGRESS", "REF"},
				row: func(j client.Job) []string {
					return []string{string(j.Action.Verb), brief(j.Scope()), j.Actor, a.when(j.Began), string(j.Condition), progressOf(j), j.Ref.String()}
				},
				empty: "No job matches. An action with --detach makes one.", limit: *limit,
			}.print(a, c.Jobs(ctx, f.Status))
		})
	}
	return cmd
}

// progressOf leaves out the counts that are zero.
func progressOf(j client.Job) string {
	s, total := j.Summary, strconv.FormatInt(j.Total, 10)
	if j.Children {
		total += "+"
	}
	text := fmt.Sprintf("%d of %s done", s.Done, total)
	for i, n := range []int64{s.Queued(), s.Failed, s.Refused, s.Dropped} {
		if n > 0 {
			text += fmt.Sprintf(", %d %s", n, []string{"queued", "failed", "refused", "dropped"}[i])
		}
	}
	return text
}
