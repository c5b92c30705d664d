package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
)

func countCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "count [FILTER] [--by FIELD]",
		Short: "Count instances, in all or by group",
		Example: `  ctl count --service invoices
  ctl count --status suspended --by error,step
  ctl count --by prop:region`,
	}
	filter, by := addFilter(cmd), addGrouping(cmd)
	addWatch(cmd)
	cmd.RunE = a.filtered(filter, func(ctx context.Context, c backend, f perdure.Filter) error {
		if len(by.fields) > 0 {
			groups, err := c.CountBy(ctx, f, by.fields...)
			return by.print(a, groups, err, "No instance matches.")
		}
		n, err := c.Count(ctx, f)
		if err != nil {
			return err
		}
		return a.result(map[string]int64{"count": n}, "%d", n)
	})
	return cmd
}

// grouping is the flag --by.
type grouping struct {
	// names are the fields as they were written, which is also how they are printed.
	names  []string
	fields []perdure.Field
}

// addGrouping adds --by, with the fields of an instance and the extra ones.
func addGrouping(cmd *cobra.Command, extra ...perdure.Field) *grouping {
	known := texts(append(extra, perdure.BySite, perdure.ByService, perdure.ByStatus, perdure.ByCondition,
		perdure.ByMachine, perdure.ByError, perdure.ByStep, perdure.ByVersion))
	choices := strings.Join(known, ", ") + " or prop:NAME"
	g := &grouping{}
	cmd.Flags().Func("by", "count in groups by `FIELD`, or several with commas: "+choices, func(value string) error {
		for name := range strings.SplitSeq(value, ",") {
			field := perdure.Field(name)
			switch {
			case name == "code": // what the error log's column is called
				field = perdure.ByError
			case !slices.Contains(known, name) && (!strings.HasPrefix(name, "prop:") || name == "prop:"):
				return fmt.Errorf("%q is not a field; use %s", name, choices)
			}
			if !slices.Contains(g.fields, field) {
				g.names, g.fields = append(g.names, name), append(g.fields, field)
			}
		}
		return nil
	})
	_ = cmd.RegisterFlagCompletionFunc("by", cobra.FixedCompletions(known, cobra.ShellCompDirectiveNoFileComp))
	return g
}

func (g *grouping) print(a *app, groups []perdure.Group, err error, empty string) error {
	var header []string
	for _, name := range g.names {
		header = append(header, strings.ToUpper(name))
	}
	return listing[perdure.Group]{
		header: append(header, "COUNT"),
		row:    func(group perdure.Group) []string { return append(group.Values, strconv.FormatInt(group.Count, 10)) },
		object: func(group perdure.Group) any {
			object := map[string]any{"count": group.Count}
			for i, name := range g.names {
				object[name] = group.Values[i]
			}
			return object
		},
		empty: empty,
	}.print(a, all(groups, err))
}
