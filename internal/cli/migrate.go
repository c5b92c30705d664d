package cli

import (
	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/schema"
)

func migrateCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate [--print]",
		Short: "Create the schema or bring it up to date, or print the SQL",
		Long:  "Create the schema or bring it up to date, or print the SQL that does.\nIt is safe to repeat, and while workers run.",
		Example: `  ctl migrate
  ctl migrate --print > perdure.sql`,
	}
	printOnly := cmd.Flags().Bool("print", false, "print the SQL and apply nothing; this needs no database")
	after := cmd.Flags().Int("after", 0, "with --print, only what follows this schema `VERSION`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case cmd.Flags().Changed("after") && !*printOnly:
			return usagef("--after goes with --print; applying finds the version by itself")
		case *after < 0 || *after > schema.Latest:
			return usagef("--after takes a schema version from 0 to %d", schema.Latest)
		case *printOnly:
			return a.printMigrations(*after)
		}
		if err := a.onlyDatabase(cmd); err != nil {
			return err
		}
		m, err := client.Migrate(cmd.Context(), a.clientConfig())
		if err != nil {
			return err
		}
		return a.result(m, "The namespace %s is at schema version %d; applied %s.", m.Namespace, m.Version, counted(int64(len(m.Applied)), "migration"))
	}
	return cmd
}

func (a *app) printMigrations(after int) error {
	settings, err := config.Load(a.flags)
	if err != nil {
		return err
	}
	script, err := schema.Script(settings.Namespace, after)
	if err != nil {
		return err
	}
	return a.printScript(script)
}
