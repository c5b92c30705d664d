package client

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/settings/connect"
)

// Config says where an installation is. What is left empty is found as ctl
// finds it: in the PERDURE_ variables, then in the config file, and last among
// the embedded servers of a worker's data directory. So the zero Config works.
type Config struct {
	// Database is a PostgreSQL URL, or a name under [connections] in the file.
	Database string
	// NATS is a URL. The server need not be up.
	NATS string
	// NATSDomain is the JetStream domain of the streams, if it is not that of the server at NATS.
	NATSDomain string
	Namespace  string
	// File is the config file. The default is perdure.toml, if there is one.
	File    string
	DataDir string

	// Migrate brings the schema up to date, as a worker does when it starts.
	// Without it a schema that is missing or too old is an error.
	Migrate bool
	// Encryption may be nil. Its keys take the place of those in the file and the environment, and its services add to the file's.
	Encryption *perdure.Encryption
	// Actor and Logger are as in [Parts].
	Actor  string
	Logger *slog.Logger
}

func (cfg Config) settings() (*config.Settings, error) {
	return config.Load(config.Flags{
		Config: cfg.File, DataDir: cfg.DataDir, Database: cfg.Database, NATS: cfg.NATS, NATSDomain: cfg.NATSDomain, Namespace: cfg.Namespace,
	})
}

// Open connects to an installation on PostgreSQL. If the database does not
// answer within five seconds, or its URL's connect_timeout, the error is
// [perdure.ErrUnavailable]. The context is for the opening only.
func Open(ctx context.Context, cfg Config) (*Client, error) {
	s, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if e := cfg.Encryption; e != nil {
		s.Encrypt = append(s.Encrypt, e.Services...)
		if e.Keys != nil {
			s.Keys = e.Keys
		}
	}
	provider, err := openProvider(ctx, s, cfg.Migrate)
	if err != nil {
		return nil, err
	}
	nc, err := connect.NATS(s, "perdure client", cfg.Logger)
	if err != nil {
		provider.Close()
		return nil, err
	}
	release := func() {
		if nc != nil {
			nc.Close()
		}
		provider.Close()
	}
	c, err := assemble(Parts{
		Store: provider, NATS: nc, NATSDomain: s.NATSDomain, Namespace: s.Namespace, Actor: cfg.Actor, Logger: cfg.Logger,
	}, release)
	if err != nil {
		release()
	}
	return c, err
}
