package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/transport/jets"
)

// Load reads the settings for a client. It checks the whole file, but leaves out the services,
// so the variables that hold their secrets need not be set.
func Load(flags Flags) (*Settings, error) { return load(flags, os.LookupEnv, false) }

// LoadWorker is Load with the services.
func LoadWorker(flags Flags) (*Settings, error) { return load(flags, os.LookupEnv, true) }

// A loader gathers the settings. It keeps back the entries whose use depends on other sources.
type loader struct {
	*Settings
	env    environment
	worker bool

	entries     map[string]entry // by dotted key, for the tables that have fixed keys
	connections map[string]entry
}

func load(flags Flags, env environment, worker bool) (*Settings, error) {
	l := &loader{Settings: defaults(), env: env, worker: worker, entries: map[string]entry{}, connections: map[string]entry{}}
	err := l.readFile(cmp.Or(flags.Config, env.get("PERDURE_CONFIG")))
	if err == nil {
		err = l.choose(flags)
	}
	if err == nil {
		err = l.chooseKeys()
	}
	if err != nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "%w", err)
	}
	return l.Settings, nil
}

func (l *loader) readFile(named string) error {
	path := cmp.Or(named, DefaultFile)
	file, err := os.Open(path)
	if named == "" && errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("cannot read the config file: %w", err)
	}
	defer file.Close()
	l.File = path
	entries, err := parse(file)
	if err == nil {
		err = l.apply(entries)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// choose takes each setting that has several sources from the strongest. A weaker one is not even expanded.
func (l *loader) choose(flags Flags) error {
	for _, s := range []struct {
		key, flag, variable string
		set                 func(value string) error
	}{
		{"data_dir", flags.DataDir, "PERDURE_DATA_DIR", func(v string) error { l.DataDir = v; return nil }},
		{"namespace", flags.Namespace, "PERDURE_NAMESPACE", func(v string) error { l.Namespace = v; return perdure.CheckNamespace(v) }},
		{"listen", flags.Listen, "PERDURE_LISTEN", func(v string) error { l.Listen = v; return checkListen(v) }},
		{"metrics_listen", "", "PERDURE_METRICS_LISTEN", func(v string) error { l.MetricsListen = v; return checkListen(v) }},
		{"machine", "", "PERDURE_MACHINE", func(v string) error { l.Machine = v; return perdure.CheckText("machine", v, perdure.MaxKey) }},
		{"nats", flags.NATS, "PERDURE_NATS_URL", func(v string) error { l.NATS = Secret(v); return checkNATS(v) }},
		{"nats_domain", flags.NATSDomain, "PERDURE_NATS_DOMAIN", l.setNATSDomain},
		{"database", flags.Database, "PERDURE_DATABASE_URL", l.setDatabase},
	} {
		value, source := s.flag, "--"+strings.ReplaceAll(s.key, "_", "-")
		if value == "" {
			value, source = strings.TrimSpace(l.env.get(s.variable)), s.variable
		}
		var err error
		if e, ok := l.entries[s.key]; ok && value == "" {
			source = l.File + ": " + e.where()
			value, err = l.text(e)
			if s.key == "data_dir" {
				value = l.besideFile(value)
			}
		}
		if err == nil && value != "" {
			err = s.set(value)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", source, err)
		}
	}
	return nil
}

// setNATSDomain follows the choice of the server.
func (l *loader) setNATSDomain(value string) error {
	if l.NATS != "" {
		l.NATSDomain = value
	}
	return jets.CheckDomain(value)
}

func (l *loader) setDatabase(value string) (err error) {
	if e, ok := l.connections[value]; ok {
		value, err = l.text(e)
		if err == nil {
			err = checkDatabase(value)
		}
		l.Database = Secret(value)
		return e.wrap(err)
	}
	if !strings.ContainsAny(value, ":=@/") { // no URL, and so no password
		return fmt.Errorf("%q is neither a postgres:// URL nor a name under [connections], which has %v",
			value, slices.Sorted(maps.Keys(l.connections)))
	}
	l.Database = Secret(value)
	return checkDatabase(value)
}
