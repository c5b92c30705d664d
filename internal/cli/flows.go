package cli

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/internal/engine/document"
)

func (d direct) ApplyFlow(ctx context.Context, file []byte) (flowdoc.Applied, error) {
	return flowdoc.Apply(ctx, d.Client, file)
}

func (d direct) Flow(ctx context.Context, name perdure.ServiceName, version int) (flowdoc.Document, error) {
	return flowdoc.Show(ctx, d.Client, name, version)
}

func (d direct) Flows(ctx context.Context) ([]flowdoc.Document, error) {
	return flowdoc.List(ctx, d.Client)
}

func flowsCommand(a *app) *cobra.Command {
	list := func(cmd *cobra.Command, _ []string) error {
		return a.connected(cmd, func(ctx context.Context, c backend) error {
			return listing[flowdoc.Document]{
				header: []string{"FLOW", "VERSION", "APPLIED", "BY"},
				row: func(d flowdoc.Document) []string {
					return []string{d.Flow, strconv.Itoa(d.Version), a.when(d.AppliedAt), d.AppliedBy}
				},
				empty: "There are no flow documents. Add one with: ctl flows apply FILE",
			}.print(a, all(c.Flows(ctx)))
		})
	}
	cmd := &cobra.Command{
		Use:     "flows",
		Short:   "Check, apply and show flows that are written in YAML or JSON",
		Example: "  ctl flows check onboarding.yaml\n  ctl flows apply onboarding.yaml\n  ctl flows show onboarding",
		RunE:    list,
	}
	cmd.AddCommand(
		checkFlowCommand(a), applyFlowCommand(a), showFlowCommand(a),
		&cobra.Command{Use: "list", Short: "List the flow documents, each with its newest version", Example: "  ctl flows list", RunE: list},
		&cobra.Command{
			Use: "schema", Short: "Print the JSON Schema of a flow document, for editors", Example: "  ctl flows schema > flow.schema.json",
			RunE: func(*cobra.Command, []string) error { return a.printValue(flowdoc.Schema()) },
		},
	)
	return cmd
}

// readFlow gives a document that has no mistakes. Otherwise it prints them, each as compilers do, so that an editor can go to it.
func (a *app) readFlow(name string, print func(format string, args ...any)) ([]byte, flowdoc.Checked, error) {
	f, err := a.open(name)
	if err != nil {
		return nil, flowdoc.Checked{}, err
	}
	defer f.Close()
	file, err := io.ReadAll(io.LimitReader(f, document.MaxFile+1))
	if err != nil {
		return nil, flowdoc.Checked{}, err
	}
	checked := flowdoc.Check(file)
	if checked.Valid {
		return file, checked, nil
	}
	if a.json {
		err = a.printJSON(checked)
	} else {
		for _, m := range checked.Mistakes {
			print("%s:%d: %s; %s", name, m.Line, m.Problem, m.Suggestion)
		}
	}
	if err == nil {
		err = perdure.Errorf(perdure.ErrInvalid, "%s has %s", name, counted(int64(len(checked.Mistakes)), "mistake"))
	}
	return nil, checked, err
}

func checkFlowCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "check FILE",
		Short:   "Find the mistakes in a flow document, with no server",
		Long:    "Find the mistakes in a flow document, each with its line and a suggestion.\nIt needs no server. FILE can be - for standard input. With a mistake the exit code is 2.",
		Example: "  ctl flows check onboarding.yaml",
		Args:    arguments(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			_, checked, err := a.readFlow(args[0], a.say)
			if err != nil {
				return err
			}
			return a.result(checked, "version %d of %s has no mistakes", checked.Version, checked.Flow)
		},
	}
}

func applyFlowCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "apply FILE",
		Short: "Store a flow document, and have every worker run it",
		Long: `Store a flow document, and wait until every worker runs it. FILE can be - for standard input.

Applying the same one again changes nothing. A change that could strand live
instances is refused, with the exit code 4, unless the version is new.`,
		Example: "  ctl flows apply onboarding.yaml",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, _, err := a.readFlow(args[0], a.note)
			if err != nil {
				return err
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				applied, err := c.ApplyFlow(ctx, file)
				if err != nil {
					return err
				}
				for _, warning := range applied.Warnings {
					a.note("warning: %s", warning)
				}
				what := fmt.Sprintf("version %d of %s", applied.Version, applied.Flow)
				switch {
				case applied.Replaced:
					what = "replaced " + what
				case applied.Changed:
					what = "applied " + what
				default:
					what += " is unchanged"
				}
				return a.result(applied, "%s, on %s", what, counted(int64(applied.Workers), "worker"))
			})
		},
	}
}

func showFlowCommand(a *app) *cobra.Command {
	var version int
	cmd := &cobra.Command{
		Use:     "show NAME [--version N]",
		Short:   "Print a flow document as it was applied",
		Example: "  ctl flows show onboarding\n  ctl flows show onboarding --version 1 > old.yaml",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name, err := perdure.ParseServiceName(args[0])
			if err != nil {
				return err
			}
			if cmd.Flags().Changed("version") && version < 1 {
				return usagef("versions count from 1")
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				d, err := c.Flow(ctx, name, version)
				if err != nil {
					return err
				}
				if a.json {
					return a.printJSON(d)
				}
				for line := range strings.Lines(d.Text) {
					a.sayWithTabs(strings.TrimSuffix(line, "\n"))
				}
				return nil
			})
		},
	}
	cmd.Flags().IntVar(&version, "version", 0, "show the version `N` (default the newest)")
	return cmd
}
