// Package cli is the ctl program. It reads arguments and presents results:
// every rule is in package client.
package cli

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
)

// commands lists every command under the heading that the help gives it.
var commands = []struct {
	heading string
	members []func(*app) *cobra.Command
}{
	{"Look", []func(*app) *cobra.Command{
		listCommand, countCommand, showCommand, historyCommand, statesCommand, feedCommand, awaitCommand, queueCommand, errorsCommand, jobsCommand, auditCommand,
	}},
	{"Start and transfer", []func(*app) *cobra.Command{
		startCommand, sendCommand, askCommand, callCommand, tasksCommand, importCommand, exportCommand,
	}},
	{"Control", []func(*app) *cobra.Command{
		suspendCommand, resumeCommand, cancelCommand, terminateCommand, commandCommand, deleteCommand, breakCommand, unlockCommand,
	}},
	{"Repair", []func(*app) *cobra.Command{patchCommand, skipCommand, gotoCommand, upgradeCommand, rewindCommand, forkCommand}},
	{"Operate", []func(*app) *cobra.Command{
		servicesCommand, flowsCommand, schedulesCommand, workersCommand, tokensCommand, keysCommand, contextCommand, migrateCommand, doctorCommand, versionCommand, completionCommand,
	}},
}

// app is one run of the program.
type app struct {
	stdin io.Reader
	// out is standard output. A failure to write is kept, and reported when the run ends.
	out    *bufio.Writer
	stderr io.Writer
	// terminal tells which of the three streams are terminals.
	terminal struct{ in, out, err bool }

	flags  config.Flags
	remote routeFlags
	actor  string
	json   bool
	// installation gives the name of the one that is connected.
	installation func() string
	// scan is the one under way, or nil.
	scan *scanReport
	// watchIsOver is set by a look of --watch at something that will not change again.
	watchIsOver bool
	// begun is set once the command line has been understood.
	begun bool
}

// Main runs ctl on the process's arguments and streams, and gives its exit code.
// The first interrupt stops it in good order, and a second at once.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return Run(tracing.Continue(ctx, os.Getenv("TRACEPARENT")), os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
}

// Run runs one command line, and gives its exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, out: bufio.NewWriterSize(stdout, 64<<10), stderr: stderr}
	a.terminal.in, a.terminal.out, a.terminal.err = isTerminal(stdin), isTerminal(stdout), isTerminal(stderr)

	root := a.root()
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	cmd, err := root.ExecuteContextC(ctx)
	if flushErr := a.out.Flush(); err == nil {
		err = flushErr
	}
	if err == nil {
		return 0
	}
	if !a.begun {
		err = withExit(exitUsage, err)
	}
	return a.fail(cmd, err)
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "ctl",
		Short: "Find, inspect and control Perdure's instances",
		Long: `Find, inspect and control Perdure's instances.

A REF is an instance id, or [site:]service/key.

Exit codes: 0 done, 1 other failure, 2 wrong usage or bad input, 3 not found,
4 conflict, 5 the command or operation failed, 6 unreachable, 7 --wait timed out.`,
		Example: `  ctl list --service invoices --status running
  ctl show invoices/inv-7
  ctl suspend invoices/inv-7 --reason audit --wait`,
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.SetIn(a.stdin)
	root.SetOut(a.out)
	root.SetErr(a.stderr)
	root.SetFlagErrorFunc(suggestFlag)
	root.SetHelpCommand(helpCommand(root))

	flags := root.PersistentFlags()
	flags.BoolVar(&a.json, "json", false, "print JSON, one object a line")
	flags.StringVar(&a.flags.Config, "config", "", "read settings from this `FILE` (default perdure.toml)")
	flags.StringVar(&a.flags.DataDir, "data-dir", "", "use the servers of the worker that runs on this `DIR`")
	flags.StringVar(&a.flags.Database, "database", "", "PostgreSQL `URL`, or a name under [connections]")
	flags.StringVar(&a.flags.NATS, "nats", "", "NATS `URL`")
	flags.StringVar(&a.flags.NATSDomain, "nats-domain", "", "JetStream `DOMAIN`, if it is not that of the NATS server")
	flags.StringVar(&a.flags.Namespace, "namespace", "", "the installation's `NAME` (default \"default\")")
	flags.StringVar(&a.actor, "actor", os.Getenv("PERDURE_ACTOR"), "the `NAME` that the history records (default user@machine)")
	a.remote.add(flags)
	_ = root.RegisterFlagCompletionFunc("context", completeContexts)

	for _, group := range commands {
		root.AddGroup(&cobra.Group{ID: group.heading, Title: group.heading + ":"})
		for _, build := range group.members {
			cmd := build(a)
			cmd.GroupID = group.heading
			a.prepare(cmd)
			root.AddCommand(cmd)
		}
	}
	return root
}

// onlyGroups marks a command that does nothing but hold subcommands.
const onlyGroups = "only groups"

// prepare gives cmd and its subcommands the manners that all share. A command
// with no Args takes no arguments, and one with no RunE needs a subcommand.
func (a *app) prepare(cmd *cobra.Command) {
	if cmd.Args == nil {
		cmd.Args = noArguments
	}
	a.completeNames(cmd)
	run := cmd.RunE
	if run == nil {
		cmd.Annotations = map[string]string{onlyGroups: "true"}
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if run == nil {
			return usagef("%s needs a subcommand", cmd.CommandPath())
		}
		a.begun = true
		return run(cmd, args)
	}
	for _, sub := range cmd.Commands() {
		a.prepare(sub)
	}
}
