package main

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/perdure-dev/perdure/internal/settings/embedded"
)

var warnings = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))

// rig is the servers that every side shares.
type rig struct {
	options
	database, nats string
	// distant reaches the database with a millisecond added to each round trip.
	distant string
	admin   *pgxpool.Pool
	names   int
	stocked map[int]string
	cleanup
}

// cleanup is what to release, in reverse order.
type cleanup []func()

func (c *cleanup) later(f func()) { *c = append(*c, f) }

func (c *cleanup) close() {
	for _, f := range slices.Backward(*c) {
		f()
	}
	*c = nil
}

// serverSettings leave durability as PostgreSQL ships it: fsync and synchronous commit on.
var serverSettings = []string{
	"shared_buffers = '1GB'", "max_wal_size = '8GB'", "checkpoint_timeout = '30min'",
	"track_commit_timestamp = on", "shared_preload_libraries = 'pg_stat_statements'",
}

func newRig(ctx context.Context, o options) (_ *rig, err error) {
	r := &rig{options: o, stocked: map[int]string{}}
	defer func() {
		if err != nil {
			r.close()
		}
	}()
	dir, err := os.MkdirTemp("", "perdure-bench-")
	if err != nil {
		return nil, err
	}
	r.later(func() { _ = os.RemoveAll(dir) })
	config := embedded.Config{Dir: dir, Logger: warnings}
	// The settings take a restart.
	if err := r.startPostgres(ctx, config); err != nil {
		return nil, err
	}
	for _, setting := range serverSettings {
		if err := r.exec(ctx, "alter system set "+setting); err != nil {
			return nil, err
		}
	}
	running := r.cleanup[1:]
	running.close()
	r.cleanup = r.cleanup[:1]
	if err := r.startPostgres(ctx, config); err != nil {
		return nil, err
	}
	if err := r.exec(ctx, "create extension pg_stat_statements"); err != nil {
		return nil, err
	}
	if err := r.track(ctx, o.profile != ""); err != nil {
		return nil, err
	}
	if err := r.check(ctx, "durability settings on", 3,
		`select count(*) from pg_settings where name in ('fsync', 'synchronous_commit', 'full_page_writes') and setting = 'on'`); err != nil {
		return nil, err
	}
	broker, err := embedded.OpenNATS(ctx, config)
	if err != nil {
		return nil, err
	}
	r.later(func() { _ = broker.Close(context.Background()) })
	r.nats = broker.URL()
	r.distant, err = delayed(r.database, &r.cleanup)
	return r, err
}

func (r *rig) startPostgres(ctx context.Context, config embedded.Config) error {
	server, err := embedded.OpenPostgres(ctx, config)
	if err != nil {
		return err
	}
	r.later(func() { _ = server.Close(context.Background()) })
	r.database = server.URL()
	r.admin, err = r.pool(ctx, r.database, 2, &r.cleanup)
	return err
}

func (*rig) pool(ctx context.Context, url string, size int, c *cleanup) (*pgxpool.Pool, error) {
	pool, err := pgxpool.New(ctx, fmt.Sprintf("%s&pool_max_conns=%d&pool_min_conns=%[2]d", url, size))
	if err == nil {
		c.later(pool.Close)
	}
	return pool, err
}

// track turns the counting of statements on or off. It is off while a side is timed.
func (r *rig) track(ctx context.Context, on bool) error {
	level := map[bool]string{true: "top", false: "none"}[on]
	if err := r.exec(ctx, "alter system set pg_stat_statements.track = "+level); err != nil {
		return err
	}
	return r.exec(ctx, "select pg_reload_conf()")
}

func (r *rig) url(distant bool) string {
	if distant {
		return r.distant
	}
	return r.database
}

func (r *rig) size(n int) int { return max(int(float64(n)*r.scale), 2) }

func (r *rig) duration(d time.Duration) time.Duration { return time.Duration(float64(d) * r.scale) }

func (r *rig) name() string {
	r.names++
	return fmt.Sprint("run", r.names)
}

// schema names a schema that is dropped at the end of a run.
func (r *rig) schema(name string, c *cleanup) string {
	c.later(func() { _ = r.exec(context.Background(), "drop schema if exists "+name+" cascade") })
	return name
}

func (r *rig) exec(ctx context.Context, sql string) error {
	_, err := r.admin.Exec(ctx, sql)
	return err
}

func value[T any](ctx context.Context, r *rig, sql string, args ...any) (v T, err error) {
	err = r.admin.QueryRow(ctx, sql, args...).Scan(&v)
	return v, err
}

func (r *rig) check(ctx context.Context, what string, want int, sql string) error {
	got, err := value[int64](ctx, r, sql)
	if err != nil {
		return err
	}
	return expect(what, got, int64(want))
}

// span is what a timed piece of work cost.
type span struct {
	began time.Time
	took  time.Duration
	wal   float64
}

// timed runs work after a checkpoint, so that no side pays for the one before.
func (r *rig) timed(ctx context.Context, work func() error) (s span, err error) {
	if err := r.exec(ctx, "checkpoint; select pg_stat_statements_reset()"); err != nil {
		return s, err
	}
	runtime.GC()
	from, err := value[string](ctx, r, "select pg_current_wal_insert_lsn()::text")
	if err != nil {
		return s, err
	}
	if r.profile != "" {
		file, err := os.Create(r.profile)
		if err != nil {
			return s, err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return s, err
		}
		defer r.listStatements(ctx)
		defer pprof.StopCPUProfile()
	}
	s.began = time.Now()
	if err := work(); err != nil {
		return s, err
	}
	s.took = time.Since(s.began)
	s.wal, err = value[float64](ctx, r, "select (pg_current_wal_insert_lsn() - $1::text::pg_lsn)::float8", from)
	return s, err
}

func (r *rig) listStatements(ctx context.Context) {
	rows, _ := r.admin.Query(ctx, `(select format('%s ms %s calls %s rows  %s', lpad(round(total_exec_time)::text, 6), lpad(calls::text, 7),
		lpad(rows::text, 8), left(regexp_replace(query, '\s+', ' ', 'g'), 90)) from pg_stat_statements order by total_exec_time desc limit 14)
		union all select format('%s statements, %s commits', sum(calls), sum(calls) filter (where query ~ '^(with verdict|insert into \S+commits)')) from pg_stat_statements`)
	lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		log.Print(err)
	}
	for _, line := range lines {
		log.Print(line)
	}
}
