package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/files/textfile"
	"github.com/perdure-dev/perdure/internal/remote"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/settings/connect"
)

// routeFlags are the flags that lead to an installation over HTTP.
type routeFlags struct {
	remote.Address
	context string
}

// add takes no default from a variable, since the help would print it.
func (f *routeFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&f.URL, "url", "", "go through the worker at this `URL`, and not to the database (PERDURE_URL)")
	flags.StringVar(&f.Token, "token", "", "the `TOKEN` for that, or @FILE (PERDURE_TOKEN)")
	flags.StringVar(&f.CA, "ca", "", "for that, trust only the CA in this PEM `FILE` (PERDURE_CA)")
	flags.StringVar(&f.context, "context", "", "use the URL and token kept under this `NAME` (PERDURE_CONTEXT)")
}

// route is the way to the installation. With no URL it is the database.
type route struct {
	remote.Address
	// context is its name, if it has one, and source what chose it.
	context, source string
}

// databaseVariables are those that lead to a database, and so win over the context in use.
var databaseVariables = []string{"PERDURE_DATABASE_URL", "PERDURE_DATA_DIR", "PERDURE_CONFIG"}

func variable(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// route chooses by the flags, then by the variables, and last by the context in use.
func (a *app) route(cmd *cobra.Command) (r route, err error) {
	flag, err := routeFlag(cmd)
	if err != nil {
		return r, err
	}
	url, name := variable("PERDURE_URL"), variable("PERDURE_CONTEXT")
	switch {
	case flag == "url":
		r = route{Address: addressAt(a.remote.URL), source: "--url"}
	case flag == "context":
		r, err = namedRoute(a.remote.context, "--context")
	case flag != "":
	case url != "" && name != "":
		err = usagef("PERDURE_URL and PERDURE_CONTEXT are both set; unset one, or choose with --url or --context")
	case url != "":
		r = route{Address: addressAt(url), source: "PERDURE_URL"}
	case name != "":
		r, err = namedRoute(name, "PERDURE_CONTEXT")
	case !slices.ContainsFunc(databaseVariables, func(name string) bool { return variable(name) != "" }):
		r, err = namedRoute("", "'ctl context use'")
	}
	if err == nil && r.URL == "" && a.remote.Token+a.remote.CA != "" {
		err = usagef("--token and --ca go with --url or a context; without one ctl goes to the database")
	}
	if err != nil || r.URL == "" {
		return r, err
	}
	r.CA = cmp.Or(a.remote.CA, r.CA)
	if a.remote.Token != "" {
		r.Token, err = a.tokenArgument(a.remote.Token)
	}
	return r, err
}

// routeFlag gives the flag that chooses the route, if any. An empty one is refused: it is an
// unset variable in a script, and to pass over it would lead to another installation.
func routeFlag(cmd *cobra.Command) (chosen string, _ error) {
	for _, name := range []string{"url", "context", "token", "ca"} {
		if flag := cmd.Root().PersistentFlags().Lookup(name); flag.Changed && flag.Value.String() == "" {
			return "", usagef("--%s is empty; give it a value, or leave it out", name)
		}
	}
	for _, name := range []string{"url", "context", "database", "data-dir", "config", "nats", "nats-domain"} {
		switch {
		case cmd.Root().PersistentFlags().Lookup(name).Value.String() == "":
		case chosen == "":
			chosen = name
		case chosen == "url" || chosen == "context":
			return "", usagef("--%s and --%s are two ways to reach an installation; give one", chosen, name)
		}
	}
	return chosen, nil
}

// addressAt gives a URL the token of the variable. That of a context goes to no URL but its own.
func addressAt(url string) remote.Address {
	return remote.Address{URL: url, Token: variable("PERDURE_TOKEN"), CA: variable("PERDURE_CA")}
}

// tokenArgument reads an argument that is a token, @FILE, or - for standard input.
func (a *app) tokenArgument(arg string) (string, error) {
	name, ok := strings.CutPrefix(arg, "@")
	if !ok && arg != "-" {
		return strings.TrimSpace(arg), nil
	}
	if in, ok := a.stdin.(*os.File); ok && name == "-" && a.terminal.in {
		_, _ = fmt.Fprint(a.stderr, "Token: ")
		defer a.note("")
		typed, err := term.ReadPassword(int(in.Fd()))
		return strings.TrimSpace(string(typed)), err
	}
	file, err := a.open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), 1<<20))
	token := strings.TrimSpace(string(text))
	if err != nil || token == "" {
		return "", inFile(name, perdure.Errorf(perdure.ErrInvalid, "it holds no token"))
	}
	return token, nil
}

// connected connects by either route, runs do and disconnects. Check the arguments
// before calling it, so that a mistake is reported with or without an installation.
func (a *app) connected(cmd *cobra.Command, do func(context.Context, backend) error) error {
	r, err := a.route(cmd)
	if err != nil {
		return err
	}
	if r.URL == "" {
		c, err := a.openDatabase(cmd.Context())
		if err != nil {
			return err
		}
		defer c.Close()
		return do(cmd.Context(), direct{c})
	}
	c, err := a.dial(cmd, r)
	if err != nil {
		return err
	}
	defer c.Close()
	return do(cmd.Context(), c)
}

// dial refuses the settings that the installation would pass over in silence.
func (a *app) dial(cmd *cobra.Command, r route) (*remote.Client, error) {
	c, err := remote.Open(cmd.Context(), r.Address)
	if err != nil {
		return nil, err
	}
	is, wanted := c.Installation, a.flags.Namespace
	if !strings.HasPrefix(r.source, "--") {
		wanted = cmp.Or(wanted, variable("PERDURE_NAMESPACE"))
	}
	switch {
	case wanted != "" && wanted != is.Namespace:
		err = usagef("%s leads to %s, which has the namespace %s and not %s", r.source, c.URL(), is.Namespace, wanted)
	case cmd.Flags().Changed("actor") && a.actor != is.Name:
		err = usagef("over HTTP the history records the token's name, which is %s; leave out --actor", is.Name)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	a.installation = func() string {
		where := fmt.Sprintf("the namespace %s at %s, as %s", is.Namespace, c.URL(), is.Name)
		if r.context != "" {
			return r.context + ", " + where
		}
		return where
	}
	return c, nil
}

// onlyDatabase refuses a command that has no way over HTTP, if that is the route.
func (a *app) onlyDatabase(cmd *cobra.Command) error {
	r, err := a.route(cmd)
	if err == nil && r.URL != "" {
		return usagef("%s works only on the database, and %s leads to a URL; give --database or --data-dir", cmd.CommandPath(), r.source)
	}
	return err
}

func (a *app) clientConfig() client.Config {
	return client.Config{
		Database: a.flags.Database, NATS: a.flags.NATS, NATSDomain: a.flags.NATSDomain, Namespace: a.flags.Namespace,
		File: a.flags.Config, DataDir: a.flags.DataDir, Actor: a.actor,
	}
}

// openDatabase is [app.dial] for the other route.
func (a *app) openDatabase(ctx context.Context) (*client.Client, error) {
	a.installation = func() string {
		settings, err := config.Load(a.flags)
		if err != nil { // the file has changed since
			return "unknown (" + err.Error() + ")"
		}
		return "the namespace " + settings.Namespace + " in " + connect.DatabaseName(settings)
	}
	return client.Open(ctx, a.clientConfig())
}

// nameInstallation goes before every confirmation, whether or not that asks.
func (a *app) nameInstallation() { a.note("Installation: %s.", a.installation()) }
