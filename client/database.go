package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/settings/connect"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
)

// connectTimeout is how long a database has to answer, unless its URL has a connect_timeout.
const connectTimeout = 5 * time.Second

// dial opens one connection, for what must work before the schema does.
func dial(ctx context.Context, s *config.Settings) (*pgx.Conn, error) {
	url, err := connect.DatabaseURL(s)
	if err != nil {
		return nil, err
	}
	pooled, err := pgxpool.ParseConfig(url) // it takes the pool's parameters out
	if err != nil {
		// The parser's message repeats the URL, and cannot find the password in every malformed one.
		return nil, perdure.Errorf(perdure.ErrInvalid,
			"the database URL cannot be used; write postgres://user:password@host:port/database, and check any files that it names")
	}
	cfg := pooled.ConnConfig
	cfg.DefaultQueryExecMode = pgx.QueryExecModeExec // no prepared statements, for PgBouncer
	cfg.RuntimeParams["client_encoding"] = "UTF8"
	cfg.ConnectTimeout = cmp.Or(cfg.ConnectTimeout, connectTimeout)
	for _, other := range cfg.Fallbacks {
		if cfg.ValidateConnect == nil && (other.Host != cfg.Host || other.Port != cfg.Port) {
			cfg.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite // the primary, as the provider picks
		}
	}
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		// There is a line for each way that was tried.
		cause, _, _ := strings.Cut(cmp.Or(errors.Unwrap(err), err).Error(), "\n")
		return nil, cmp.Or(ctx.Err(), advised(s, perdure.Errorf(perdure.ErrUnavailable, "the database cannot be reached: %s", cause)))
	}
	return conn, nil
}

// advised adds the next step to an error that says the database cannot be reached.
func advised(s *config.Settings, err error) error {
	switch {
	case !errors.Is(err, perdure.ErrUnavailable):
		return err
	case s.Database == "":
		return fmt.Errorf("%w; start a worker on %s, which brings it up", err, s.DataDir)
	}
	return fmt.Errorf("%w; check the URL, and that the server is running", err)
}

func openProvider(ctx context.Context, s *config.Settings, migrate bool) (store.Provider, error) {
	url, err := connect.DatabaseURL(s)
	if err != nil {
		return nil, err
	}
	provider, err := postgres.Open(ctx, postgres.Config{
		URL: url, Namespace: s.Namespace, Migrate: migrate, Timeout: s.Store.Timeout, MaxConns: s.Store.PoolSize,
		Encryption: &perdure.Encryption{Keys: s.Keys, Services: s.Encrypt},
	})
	if err != nil {
		return nil, advised(s, err)
	}
	return provider, nil
}

// Migrated reports on a migration.
type Migrated struct {
	Namespace string `json:"namespace"`
	// Version is the schema's afterwards, and Applied lists the versions that this call brought.
	Version int   `json:"version"`
	Applied []int `json:"applied"`
}

// Migrate creates the schema or brings it up to date. It is safe to repeat, and while workers run.
func Migrate(ctx context.Context, cfg Config) (Migrated, error) {
	s, err := cfg.settings()
	if err != nil {
		return Migrated{}, err
	}
	conn, err := dial(ctx, s)
	if err != nil {
		return Migrated{}, err
	}
	defer conn.Close(ctx)
	applied, err := schema.Migrate(ctx, conn, s.Namespace)
	if err != nil {
		return Migrated{}, err
	}
	version, err := schema.Check(ctx, conn, s.Namespace)
	return Migrated{Namespace: s.Namespace, Version: version, Applied: append([]int{}, applied...)}, err
}

// checkDatabase checks the server and then the schema, as far as the first problem.
func checkDatabase(ctx context.Context, s *config.Settings) []Check {
	conn, err := dial(ctx, s)
	if err != nil {
		return []Check{failed("database", err)}
	}
	defer conn.Close(ctx)
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(s.Store.Timeout, 15*time.Second))
	defer cancel()

	var release string
	var standby, durable bool
	err = conn.QueryRow(ctx, `SELECT split_part(current_setting('server_version'), ' ', 1), pg_is_in_recovery(),
		current_setting('fsync') = 'on' AND current_setting('synchronous_commit') <> 'off'`).Scan(&release, &standby, &durable)
	if err != nil {
		return []Check{failed("database", perdure.Errorf(perdure.ErrUnavailable, "the database does not answer a query: %w", err))}
	}
	server := Check{Name: "database", Health: Healthy, Detail: fmt.Sprintf(
		"PostgreSQL %s at %s/%s", release, conn.PgConn().Conn().RemoteAddr(), conn.Config().Database)}
	switch {
	case standby:
		server.Health, server.Detail = Problem, server.Detail+" is a standby, and takes no writes; use the primary"
		return []Check{server}
	case !durable:
		server.Health, server.Detail = Warning, server.Detail+" has fsync or synchronous_commit off, so a crash can lose accepted work"
	}
	version, err := schema.Check(ctx, conn, s.Namespace)
	if err != nil {
		return []Check{server, failed("schema", err)}
	}
	return []Check{server, {Name: "schema", Health: Healthy, Detail: fmt.Sprintf("version %d, in the namespace %s", version, s.Namespace)}}
}
