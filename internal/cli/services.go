package cli

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

func servicesCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "services",
		Short: "List services, hold them, and change their options",
		Long: `List the services with their live workers, instances, commands and errors.
VERSIONS counts a flow's live instances by version.`,
		Example: `  ctl services
  ctl services show orders`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				return serviceListing.print(a, all(c.Services(ctx)))
			})
		},
	}
	cmd.AddCommand(servicesShowCommand(a), servicesSetCommand(a), servicesResetCommand(a), servicesSetKindCommand(a), servicesHoldCommand(a), servicesReleaseCommand(a))
	return cmd
}

var serviceListing = listing[client.Service]{
	header: []string{"SERVICE", "KIND", "HOLD", "WORKERS", "RUNNING", "SUSPENDED", "COMPLETED", "COMMANDS", "ERRORS", "VERSIONS"},
	row: func(s client.Service) []string {
		row := []string{s.String(), string(s.Kind), "", strconv.Itoa(s.Workers)}
		if s.Held {
			row[2] = "held"
		}
		for _, n := range []int64{s.Running, s.Suspended, s.Completed, s.Commands, s.Errors} {
			row = append(row, strconv.FormatInt(n, 10))
		}
		var versions []string
		for _, v := range s.Versions {
			switch {
			case v.Version == 0:
				versions = append(versions, fmt.Sprintf("not run yet: %d", v.Instances))
			case v.Workers == 0:
				versions = append(versions, fmt.Sprintf("v%d: %d (no worker)", v.Version, v.Instances))
			default:
				versions = append(versions, fmt.Sprintf("v%d: %d", v.Version, v.Instances))
			}
		}
		return append(row, strings.Join(versions, ", "))
	},
	empty: "There are no services yet. A worker registers those that it hosts or has an endpoint for.",
}

// withService is connected for a command whose argument is a SERVICE.
func (a *app) withService(cmd *cobra.Command, arg string, do func(context.Context, backend, perdure.ServiceName) error) error {
	name, err := perdure.ParseServiceName(arg)
	if err != nil {
		return err
	}
	return a.connected(cmd, func(ctx context.Context, c backend) error { return do(ctx, c, name) })
}

func servicesShowCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "show SERVICE",
		Short:   "Show a service, where each of its options comes from, and who changed it",
		Example: "  ctl services show orders",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withService(cmd, args[0], func(ctx context.Context, c backend, name perdure.ServiceName) error {
				s, err := c.Service(ctx, name)
				if err := serviceListing.print(a, all([]client.Service{s}, err)); err != nil || a.json {
					return err
				}
				if hold := s.HeldBy(); !hold.At.IsZero() {
					a.say("")
					a.say("Put on hold by %s at %s.", hold.Actor, a.exactly(hold.At))
				}
				a.say("")
				if err := a.printOptions(name, s.Options); err != nil || len(s.Changes) == 0 {
					return err
				}
				a.say("")
				return listing[perdure.ServiceChange]{
					header: []string{"CHANGED", "BY", "HOW"},
					row:    func(c perdure.ServiceChange) []string { return []string{a.when(c.At), c.Actor, c.Detail} },
				}.print(a, all(s.Changes, nil))
			})
		},
	}
}

func (a *app) printOptions(name perdure.ServiceName, options map[perdure.Option]perdure.Setting) error {
	if a.json {
		return a.printJSON(struct {
			perdure.ServiceName
			Options map[perdure.Option]perdure.Setting `json:"options"`
		}{name, options})
	}
	return listing[perdure.Option]{
		header: []string{"OPTION", "VALUE", "SOURCE"},
		row: func(o perdure.Option) []string {
			return []string{string(o), options[o].Value, string(options[o].Source)}
		},
	}.print(a, all(perdure.Options(), nil))
}

func servicesSetCommand(a *app) *cobra.Command {
	var care optionFlags
	return care.addTo(&cobra.Command{
		Use:   "set SERVICE OPTION=VALUE...",
		Short: "Change options on every worker, with no restart",
		Long: "Change options on every worker, with no restart. They win over code and file\nuntil they are reset. " +
			"A change that deletes instances says how many, and on a\nterminal it asks. The options:\n\n  " +
			strings.Join(texts(perdure.Options()), "\n  "),
		Example: "  ctl services set orders encoding=gzip retention=720h",
		Args:    arguments(2, math.MaxInt),
		RunE: func(cmd *cobra.Command, args []string) error {
			values := map[perdure.Option]string{}
			for _, pair := range args[1:] {
				name, value, ok := strings.Cut(pair, "=")
				if !ok {
					return usagef("%q is not OPTION=VALUE", pair)
				}
				name, value = strings.TrimSpace(name), strings.TrimSpace(value)
				if err := perdure.CheckOption(perdure.Option(name), value); err != nil {
					return err
				}
				values[perdure.Option(name)] = value
			}
			return a.setOptions(cmd, args[0], values, care)
		},
	})
}

func servicesResetCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reset SERVICE OPTION... | --all",
		Short:   "Give options back to code and file",
		Example: "  ctl services reset orders encoding",
		Args:    arguments(1, math.MaxInt),
	}
	var care optionFlags
	care.addTo(cmd)
	every := cmd.Flags().Bool("all", false, "reset every option")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		names := args[1:]
		if *every == (len(names) > 0) {
			return usagef("name the options to reset, or give --all")
		}
		if *every {
			names = texts(perdure.Options())
		}
		values := map[perdure.Option]string{}
		for _, name := range names {
			values[perdure.Option(name)] = ""
		}
		return a.setOptions(cmd, args[0], values, care)
	}
	return cmd
}

// optionFlags say how to go about a change of options that deletes instances.
type optionFlags struct{ yes, dryRun bool }

func (f *optionFlags) addTo(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolVarP(&f.yes, "yes", "y", false, "do not ask, even if instances will be deleted")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "say what would be deleted, and change nothing")
	return cmd
}

func (a *app) setOptions(cmd *cobra.Command, service string, values map[perdure.Option]string, care optionFlags) error {
	return a.withService(cmd, service, func(ctx context.Context, c backend, name perdure.ServiceName) error {
		deletions, err := c.PreviewOptions(ctx, name, values)
		switch {
		case err != nil:
			return err
		case care.dryRun:
			return a.result(deletions, "%s. Nothing was changed.", cmp.Or(deletions.Warning, "This deletes no instance"))
		case deletions.Warning == "":
		case care.yes || !a.terminal.in || !a.terminal.err: // a script is told, and is not stopped
			a.nameInstallation()
			a.note("%s.", deletions.Warning)
		default:
			if err := a.ask(ctx, deletions.Warning); err != nil {
				return err
			}
		}
		options, err := c.SetOptions(ctx, name, values)
		if err != nil {
			return err
		}
		return a.printOptions(name, options)
	})
}

func servicesHoldCommand(a *app) *cobra.Command {
	return a.holding(true, &cobra.Command{
		Use:   "hold SERVICE",
		Short: "Stop all progress of a service",
		Long: `Stop all progress of a service in one write, also of instances started later.
Messages queue up, and so do the commands of an external service. Hosted
instances still take commands, so that they can be repaired.`,
		Example: "  ctl services hold orders",
	})
}

func servicesReleaseCommand(a *app) *cobra.Command {
	return a.holding(false, &cobra.Command{
		Use:     "release SERVICE",
		Short:   "Let a service that is on hold go on",
		Example: "  ctl services release orders",
	})
}

func (a *app) holding(held bool, cmd *cobra.Command) *cobra.Command {
	change, done := backend.Release, "released"
	if held {
		change, done = backend.Hold, "on hold"
	}
	cmd.Args = arguments(1, 1)
	keyed := keyFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.withService(cmd, args[0], func(ctx context.Context, c backend, name perdure.ServiceName) error {
			if err := change(c, keyed(ctx), name); err != nil {
				return err
			}
			return a.result(struct {
				perdure.ServiceName
				Held bool `json:"held"`
			}{name, held}, "%s: %s", name, done)
		})
	}
	return cmd
}

func servicesSetKindCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set-kind SERVICE flow|service|external",
		Short: "Make a name into another kind of service",
		Long: `Make a name into another kind of service, for all workers and for the instances
that it has. Stop the workers that have it as the old kind first. A worker that
has it as any other kind than the new one refuses to start.`,
		Example: "  ctl services set-kind billing flow",
		Args:    arguments(2, 2),
	}
	force := cmd.Flags().Bool("force", false, "change it even if it has instances that are not completed")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.withService(cmd, args[0], func(ctx context.Context, c backend, name perdure.ServiceName) error {
			kind := perdure.Kind(args[1])
			if err := c.SetKind(ctx, name, kind, *force); err != nil {
				return err
			}
			return a.result(perdure.Served{ServiceName: name, Kind: kind}, "%s: its kind is %s", name, kind)
		})
	}
	return cmd
}
