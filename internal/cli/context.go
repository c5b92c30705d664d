package cli

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/internal/remote"
)

// contextRow is a context as it is printed, which is without its token.
type contextRow struct {
	Name  string `json:"name"`
	URL   string `json:"url"`
	CA    string `json:"ca,omitempty"`
	InUse bool   `json:"in_use"`
}

func rowOf(all remote.Contexts, name string) contextRow {
	return contextRow{name, all.Contexts[name].URL, all.Contexts[name].CA, name == all.InUse}
}

// namedRoute gives the route of a context. No name is the one in use, or else the database.
func namedRoute(name, source string) (route, error) {
	all, err := remote.ReadContexts()
	name = cmp.Or(name, all.InUse)
	if err != nil || name == "" {
		return route{}, err
	}
	address, err := all.Named(name)
	if err != nil {
		err = withExit(exitUsage, err) // and not the code of a missing instance
	}
	return route{address, name, source}, err
}

func contextCommand(a *app) *cobra.Command {
	list := func(*cobra.Command, []string) error {
		contexts, err := remote.ReadContexts()
		var rows []contextRow
		for _, name := range slices.Sorted(maps.Keys(contexts.Contexts)) {
			rows = append(rows, rowOf(contexts, name))
		}
		return listing[contextRow]{
			header: []string{"NAME", "IN USE", "URL", "CA"},
			row: func(c contextRow) []string {
				return []string{c.Name, map[bool]string{true: "yes"}[c.InUse], c.URL, c.CA}
			},
			empty: "There are no contexts. Make one with: ctl context add NAME --url URL --token TOKEN",
		}.print(a, all(rows, err))
	}
	cmd := &cobra.Command{
		Use:   "context",
		Short: "Keep the URL and token of each installation under a name",
		Long: `Keep the URL and token of each installation under a name, in a file that only you can read.

A command goes where its flags say, or else where the PERDURE_ variables do, or else to the context in use.`,
		Example: "  ctl context add prod --url https://perdure.example.com --token @token.txt\n  ctl context use prod",
		RunE:    list,
	}
	cmd.AddCommand(
		addContext(a), useContext(a),
		&cobra.Command{Use: "list", Short: "List the contexts, without their tokens", Example: "  ctl context list", RunE: list},
		removeContext(a),
	)
	return cmd
}

func completeContexts(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	all, _ := remote.ReadContexts() // the command will say what is wrong
	return slices.Sorted(maps.Keys(all.Contexts)), cobra.ShellCompDirectiveNoFileComp
}

func addContext(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "add NAME --url URL --token TOKEN [--ca FILE]",
		Short: "Add a context, or replace the one of that name",
		Long: `Add a context, or replace the one of that name. It does not connect: 'ctl doctor --context NAME' tries it.
To keep TOKEN out of the shell's history, write @FILE, or - for standard input.`,
		Example: `  ctl context add prod --url https://perdure.example.com --token - < token.txt
  ctl context add lab --url https://10.0.0.7:7420 --token @token.txt --ca lab-ca.pem`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 { // the usual message would quote what may be a token
				return fmt.Errorf("it takes one argument; write %s", cmd.UseLine())
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if a.remote.URL == "" && variable("PERDURE_URL") == "" {
				return usagef("say where it leads with --url")
			}
			r, err := a.route(cmd)
			if err == nil && r.CA != "" {
				r.CA, err = filepath.Abs(r.CA)
			}
			if err := cmp.Or(err, remote.CheckContextName(args[0]), r.Check()); err != nil {
				return err
			}
			done := "added"
			all, err := remote.UpdateContexts(func(all *remote.Contexts) error {
				if _, had := all.Contexts[args[0]]; had {
					done = "replaced"
				}
				all.Contexts[args[0]] = r.Address
				return nil
			})
			if err != nil {
				return err
			}
			if r.Token == "" {
				defer a.note("It has no token, so give --token with each command, unless the server needs none.")
			}
			if all.InUse != args[0] && !a.json {
				defer a.note("Choose it with --context %[1]s, or for every command with: ctl context use %[1]s", args[0])
			}
			return a.result(rowOf(all, args[0]), "%s: %s", args[0], done)
		},
	}
}

func useContext(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:               "use NAME | --none",
		Short:             "Send every command to this context, unless flags or variables say otherwise",
		Example:           "  ctl context use prod\n  ctl context use --none",
		Args:              arguments(0, 1),
		ValidArgsFunction: completeContexts,
	}
	none := cmd.Flags().Bool("none", false, "use no context, and go to the database again")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *none == (len(args) == 1) {
			return usagef("name a context, or give --none")
		}
		all, err := remote.UpdateContexts(func(all *remote.Contexts) (err error) {
			all.InUse = ""
			if !*none {
				all.InUse = args[0]
				_, err = all.Named(all.InUse)
			}
			return err
		})
		switch {
		case err != nil:
			return err
		case *none:
			return a.result(contextRow{}, "No context is in use.")
		}
		for _, name := range slices.Concat([]string{"PERDURE_URL", "PERDURE_CONTEXT"}, databaseVariables) {
			if variable(name) != "" {
				defer a.note("Warning: %s is set, and wins over the context in use.", name)
			}
		}
		row := rowOf(all, all.InUse)
		return a.result(row, "%s is in use: %s", row.Name, row.URL)
	}
	return cmd
}

func removeContext(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "remove NAME",
		Short:             "Forget a context; its token stays valid until it is revoked",
		Example:           "  ctl context remove lab",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeContexts,
		RunE: func(_ *cobra.Command, args []string) error {
			var was contextRow
			_, err := remote.UpdateContexts(func(all *remote.Contexts) error {
				was = rowOf(*all, args[0])
				_, err := all.Named(args[0])
				delete(all.Contexts, args[0])
				if was.InUse {
					all.InUse = ""
				}
				return err
			})
			if err != nil {
				return err
			}
			if was.InUse {
				defer a.note("No context is in use now, so commands go to the database.")
			}
			return a.result(was, "%s: removed", was.Name)
		},
	}
}
