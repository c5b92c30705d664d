package worker

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/settings/datadir"
)

const usage = `Usage: %[1]s [flags]

Executes commands and hosts instances, until SIGINT or SIGTERM drains it. With no database or NATS set,
it runs its own of each under the data directory, where ctl and other workers find them.

Flags:
%[2]s
Flags win over the environment, and that over the config file. The variables are PERDURE_CONFIG,
PERDURE_DATA_DIR, PERDURE_DATABASE_URL, PERDURE_NATS_URL, PERDURE_NATS_DOMAIN, PERDURE_NAMESPACE,
PERDURE_LISTEN, PERDURE_METRICS_LISTEN and PERDURE_MACHINE.

Example:
  PERDURE_DATABASE_URL=postgres://app@127.0.0.1/app PERDURE_NATS_URL=nats://127.0.0.1:4222 %[1]s
`

type flags struct {
	config.Flags
	demo    bool
	version bool
}

// parseFlags gives pflag.ErrHelp once it has printed the help.
func (p Program) parseFlags(name string, args []string) (flags, error) {
	var f flags
	set := pflag.NewFlagSet(name, pflag.ContinueOnError)
	set.SetOutput(io.Discard)
	set.BoolVar(&f.demo, "demo", false, "add the sample services and, in an empty store, sample instances")
	set.Lookup("demo").Hidden = p.demo == nil
	set.StringVar(&f.Config, "config", "", "the config `FILE` (default "+config.DefaultFile+", if there is one)")
	set.StringVar(&f.DataDir, "data-dir", "", "the `DIR` of the embedded servers (default "+datadir.Default+")")
	set.StringVar(&f.Listen, "listen", "", "the `ADDR` to serve HTTP on; port 0 picks a free one (default "+config.DefaultListen+")")
	set.StringVar(&f.Database, "database", "", "the PostgreSQL `URL`, or a name under [connections]")
	set.StringVar(&f.NATS, "nats", "", "the NATS `URL`")
	set.StringVar(&f.NATSDomain, "nats-domain", "", "the JetStream `DOMAIN` of the streams, if it is not that of the NATS server")
	set.StringVar(&f.Namespace, "namespace", "", "the `NAME` that keeps this installation apart from others on the same servers")
	set.BoolVar(&f.version, "version", false, "print the version of Perdure and exit")

	switch err := set.Parse(args); {
	case errors.Is(err, pflag.ErrHelp):
		fmt.Printf(usage, name, set.FlagUsages())
		return f, err
	case err != nil:
		return f, perdure.Errorf(perdure.ErrInvalid, "%v; see %s --help", err, name)
	case set.NArg() > 0:
		return f, perdure.Errorf(perdure.ErrInvalid, "a worker takes only flags, and commands go to ctl; see %s --help", name)
	case f.demo && p.demo == nil:
		return f, perdure.Errorf(perdure.ErrInvalid, "this binary has no samples; run the stock worker with --demo")
	}
	return f, nil
}

// ctlFlags lists the flags that ctl must be given too. A URL may hold a password, so it stands there as a word.
func ctlFlags(f config.Flags) []string {
	if f.Database != "" && perdure.CheckName("connection", f.Database) != nil {
		f.Database = "DATABASE_URL"
	}
	if f.NATS != "" {
		f.NATS = "NATS_URL"
	}
	var args []string
	for _, flag := range [][2]string{
		{"--config", f.Config}, {"--data-dir", f.DataDir}, {"--database", f.Database}, {"--nats", f.NATS},
		{"--nats-domain", f.NATSDomain}, {"--namespace", f.Namespace},
	} {
		if flag[1] != "" {
			args = append(args, flag[:]...)
		}
	}
	return args
}
