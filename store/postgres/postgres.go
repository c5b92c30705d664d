// Package postgres is the store provider for PostgreSQL 15 and later.
//
// It keeps no session state, so it works through a transaction pooler. Writes
// that arrive together share one commit.
package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// Config says where the store is. Only URL, or Pool, is needed.
type Config struct {
	// URL is a PostgreSQL URL or keyword string. With several hosts, the one that takes writes is used.
	URL       string
	Namespace string
	// Migrate applies the migrations that are missing. Without it they are an error.
	Migrate bool
	// Timeout bounds each call, its retries included. The default is 15 s.
	Timeout time.Duration
	// MaxConns bounds the pool. The default is 20, and the least is 2.
	// Transactions that run users' code get at most half, so they cannot starve the rest.
	MaxConns int
	// Pool is a pool of your own, in place of URL and MaxConns. Its configuration must have been
	// through [Configure]. It stays yours, to close after the store.
	Pool *pgxpool.Pool
	// Encryption may be nil. The data of a service that encrypts is then refused, and all else of it still works.
	Encryption *perdure.Encryption
}

const (
	defaultMaxConns = 20
	connectTimeout  = 5 * time.Second
)

// Store is a [store.Provider].
type Store struct {
	*core
	db   *database
	rota *storecore.Rota
}

// core keeps the shared implementation of the writes out of the exported fields.
type core = storecore.Store

var _ store.Provider = (*Store)(nil)

// database is the storecore.Backend.
type database struct {
	pool *pgxpool.Pool
	// borrowed says that the pool is the caller's.
	borrowed bool
	schema   string // quoted
	timeout  time.Duration
	// transactions bounds the open transactions that run users' code.
	transactions chan struct{}
	statements   sync.Map // from a statement to its text for this schema
	services     atomic.Pointer[serviceCache]
	known        knowledge
	keyring      *payload.Keyring
	encrypt      []perdure.ServiceName
	closed       atomic.Bool
}

// Open connects and checks the schema. A database that cannot be reached is
// [perdure.ErrUnavailable], at once; one that this build cannot use is
// [schema.ErrBehind] or [schema.ErrTooNew].
func Open(ctx context.Context, c Config) (*Store, error) {
	open := ownPool
	if c.Pool != nil {
		open = borrowPool
	}
	encryption := cmp.Or(c.Encryption, &perdure.Encryption{})
	keyring, err := payload.OpenKeyring(ctx, encryption.Keys)
	if err != nil {
		return nil, err
	}
	pool, err := open(ctx, c)
	if err != nil {
		keyring.Close()
		return nil, err
	}
	db := &database{
		pool: pool, keyring: keyring, encrypt: slices.Clone(encryption.Services), borrowed: c.Pool != nil, schema: pgx.Identifier{schema.Name(c.Namespace)}.Sanitize(),
		timeout: cmp.Or(c.Timeout, storecore.DefaultTimeout), transactions: make(chan struct{}, pool.Config().MaxConns/2),
	}
	return &Store{core: storecore.New(db, db.timeout), db: db, rota: new(storecore.Rota)}, nil
}

func ownPool(ctx context.Context, c Config) (*pgxpool.Pool, error) {
	config, err := poolConfig(c)
	if err != nil {
		return nil, err
	}
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), unavailable(err))
	}
	defer func() { _ = conn.Close(ctx) }()
	if err := prepare(ctx, conn, c, config); err != nil {
		return nil, classify(err)
	}
	return pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
}

func poolConfig(c Config) (*pgxpool.Config, error) {
	if c.Timeout < 0 || c.MaxConns < 0 || c.MaxConns == 1 || c.MaxConns > 10_000 {
		return nil, perdure.Errorf(perdure.ErrInvalid, "the store needs a timeout above zero, and 2 to 10000 connections")
	}
	config, err := pgxpool.ParseConfig(c.URL)
	if err != nil {
		// The error's own text repeats the URL, and cannot always find the password in it.
		cause := "check its syntax, and percent-encode the password"
		if inner := errors.Unwrap(err); inner != nil && !strings.ContainsAny(inner.Error(), `"@=`) {
			cause = inner.Error()
		}
		return nil, perdure.Errorf(perdure.ErrInvalid, "the database URL cannot be used: %s", cause)
	}
	if c.MaxConns > 0 || !strings.Contains(c.URL, "pool_max_conns") {
		config.MaxConns = int32(cmp.Or(c.MaxConns, defaultMaxConns))
	}
	config.MaxConns = max(config.MaxConns, 2)
	conn := config.ConnConfig
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, connectTimeout)
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "perdure"
	}
	Configure(config)
	return config, nil
}

// prepare checks the server and the schema, and fits the pool's settings to what it finds.
func prepare(ctx context.Context, conn *pgx.Conn, c Config, config *pgxpool.Config) error {
	var pid uint32
	var version int
	var encoding string
	err := conn.QueryRow(ctx, `select pg_backend_pid(), current_setting('server_version_num')::int, current_setting('server_encoding')`,
		pgx.QueryExecModeExec).Scan(&pid, &version, &encoding)
	switch {
	case err != nil:
		return err
	case version < 150000:
		return fmt.Errorf("the database runs PostgreSQL %d, and Perdure needs 15 or later", version/10000)
	case encoding != "UTF8":
		return fmt.Errorf("the database's encoding is %s, which cannot hold every key; create one with the encoding UTF8", encoding)
	}
	// A pooler gives its clients a process id of its own making. Behind one, a
	// named statement may be missing from the next connection, so use none. The
	// other modes cannot send arrays of bytes and times in binary.
	if pid != conn.PgConn().PID() || config.ConnConfig.DefaultQueryExecMode != pgx.QueryExecModeCacheStatement {
		config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	if c.Migrate {
		_, err = schema.Migrate(ctx, conn, c.Namespace)
	} else {
		_, err = schema.Check(ctx, conn, c.Namespace)
	}
	return err
}

// Close implements [store.Provider].
func (s *Store) Close() {
	storecore.Stop(s.core)
	s.db.closed.Store(true)
	s.db.keyring.Close()
	if !s.db.borrowed {
		s.db.pool.Close()
	}
}

// statement is SQL in which @ stands for the namespace's schema and a dot.
type statement string

// sql gives the text of a constant statement.
func (d *database) sql(s statement) string {
	if text, ok := d.statements.Load(s); ok {
		return text.(string)
	}
	text := d.expand(string(s))
	d.statements.Store(s, text)
	return text
}

func (d *database) expand(sql string) string { return strings.ReplaceAll(sql, " @", " "+d.schema+".") }
