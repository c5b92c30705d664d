package cli

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func breakCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "break",
		Short: "Stop a flow's instances before a step",
		Long: `Stop a flow's instances before a step.

An instance that reaches a breakpoint is saved and suspended, and resume lets it go on.
Name a FLOW to stop all its instances, or a REF to stop one.`,
		Example: `  ctl break add orders ship
  ctl list --condition breakpoint
  ctl break remove orders ship`,
	}
	cmd.AddCommand(
		changeBreakpoint(a, "add", "Set a breakpoint", backend.AddBreakpoint, "%s stops before %s"),
		listBreakpoints(a),
		changeBreakpoint(a, "remove", "Remove a breakpoint; instances that it stopped still need a resume",
			backend.RemoveBreakpoint, "%s no longer stops before %s"),
	)
	return cmd
}

func changeBreakpoint(a *app, verb, short string, change func(backend, context.Context, client.Breakpoint) error, done string) *cobra.Command {
	return &cobra.Command{
		Use:     verb + " FLOW|REF STEP",
		Short:   short,
		Example: "  ctl break " + verb + " orders ship\n  ctl break " + verb + " orders/17 charge",
		Args:    arguments(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := parseBreakTarget(args[0])
			if err != nil {
				return err
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				ref, err := resolveBreakTarget(ctx, c, target)
				if err != nil {
					return err
				}
				b := client.Breakpoint{ServiceName: ref.ServiceName(), Key: ref.Key, Step: args[1]}
				if err := change(c, ctx, b); err != nil {
					return err
				}
				return a.result(b, done, stopped(b), b.Step)
			})
		},
	}
}

func listBreakpoints(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "list [FLOW|REF]",
		Short:   "List the breakpoints",
		Example: "  ctl break list\n  ctl break list orders",
		Args:    arguments(0, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var target client.Target
			if len(args) == 1 {
				target, err = parseBreakTarget(args[0])
				if err != nil {
					return err
				}
			}
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				ref, err := resolveBreakTarget(ctx, c, target)
				if err != nil {
					return err
				}
				found, err := c.Breakpoints(ctx)
				found = slices.DeleteFunc(found, func(b client.Breakpoint) bool {
					return len(args) == 1 && (b.ServiceName != ref.ServiceName() || ref.Key != "" && b.Key != "" && b.Key != ref.Key)
				})
				return listing[client.Breakpoint]{
					header: []string{"STOPS", "BEFORE"},
					row:    func(b client.Breakpoint) []string { return []string{stopped(b), b.Step} },
					empty:  "There are no breakpoints.",
				}.print(a, all(found, err))
			})
		},
	}
}

// parseBreakTarget reads a ref, an instance id, or the name of a flow, which gives a ref with no key.
func parseBreakTarget(arg string) (client.Target, error) {
	if target, err := client.ParseTarget(arg); err == nil || strings.Contains(arg, "/") {
		return target, err
	}
	name, err := perdure.ParseServiceName(arg)
	return client.Target{Ref: name.Ref("")}, err
}

func resolveBreakTarget(ctx context.Context, c backend, target client.Target) (perdure.Ref, error) {
	if target.Ref != (perdure.Ref{}) || target.ID == (perdure.ID{}) {
		return target.Ref, nil
	}
	instance, err := c.Get(ctx, target.ID)
	return instance.Ref, target.Explain(err)
}

func stopped(b client.Breakpoint) string {
	if b.Key == "" {
		return b.String()
	}
	return b.Ref(b.Key).String()
}
