package cli

import (
	"bytes"
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func exportCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export [FILTER] [--csv]",
		Short: "Write instances with their states, for import or an archive",
		Long:  "Write instances with their states to standard output, the oldest first, as JSON Lines or CSV.",
		Example: `  ctl export --status completed --updated-before 90d > archive.jsonl
  ctl export --service invoices --csv > invoices.csv`,
	}
	csv := cmd.Flags().Bool("csv", false, "write CSV that is safe to open in a spreadsheet")
	run := a.filtered(addFilter(cmd), func(ctx context.Context, c backend, f perdure.Filter) error {
		format := client.JSONLines
		if *csv {
			format = client.CSV
		}
		var w io.Writer = a.out
		if a.terminal.out {
			w = &inertLines{a: a}
		}
		n, err := c.Export(ctx, w, f, format)
		if err == nil {
			err = a.out.Flush()
		}
		if err == nil && !a.json {
			a.note("Exported %s.", counted(n, "instance"))
		}
		return err
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *csv && a.json {
			return usagef("give --csv or --json, but not both")
		}
		return run(cmd, args)
	}
	return cmd
}

// inertLines shows a file on a terminal. In a pipe an export must keep every byte.
type inertLines struct {
	a    *app
	rest []byte
}

func (w *inertLines) Write(p []byte) (int, error) {
	for piece := range bytes.Lines(p) {
		w.rest = append(w.rest, piece...)
		if bytes.HasSuffix(piece, []byte("\n")) {
			w.a.say("%s", bytes.TrimRight(w.rest, "\r\n"))
			w.rest = w.rest[:0]
		}
	}
	return len(p), nil
}
