//go:build long

// Package faults runs real workers under load while it breaks them and their servers. See docs/faults.md.
package faults

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/settings/embedded"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/faults/internal/link"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const subject = "./tests/faults/internal/subject"

// A rig is a private PostgreSQL and NATS, and a witness.
type rig struct {
	t        testing.TB
	binary   string
	settings string
	// dataDir is that of PostgreSQL, which package embedded starts again whenever it is down.
	dataDir  string
	database *url.URL
	nats     *testenv.NATSServer
	witness  *witness
}

func newRig(t testing.TB, binary, settings string) *rig {
	t.Helper()
	r := &rig{t: t, binary: binary, settings: settings, dataDir: testenv.Dir(t), nats: testenv.StartNATS(t), witness: newWitness(t)}
	server, err := embedded.OpenPostgres(t.Context(), embedded.Config{Dir: r.dataDir})
	must(t, err)
	t.Cleanup(func() { _ = server.Close(t.Context()) }) // that context has ended, so it does not wait
	r.database, err = url.Parse(server.URL())
	must(t, err)
	r.exec("create role app; grant create on database postgres to app; create table ledger (key text, value int); grant all on ledger to app")
	return r
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// admin runs fn as the superuser, over no link, again and again until it succeeds.
func (r *rig) admin(fn func(context.Context, *pgx.Conn) error) {
	ctx, cancel := context.WithTimeout(r.t.Context(), 2*testenv.Patience)
	defer cancel()
	for {
		conn, err := pgx.Connect(ctx, r.database.String()+"&default_transaction_read_only=off")
		if err == nil {
			err = fn(ctx, conn)
			_ = conn.Close(ctx)
		}
		if err == nil {
			return
		}
		if !pause(ctx, 100*time.Millisecond) {
			r.t.Errorf("as the superuser: %v", err)
			return
		}
	}
}

func (r *rig) exec(statements ...string) {
	r.admin(func(ctx context.Context, conn *pgx.Conn) error {
		for _, sql := range statements {
			if _, err := conn.Exec(ctx, sql); err != nil {
				return err
			}
		}
		return nil
	})
}

// pause reports whether ctx outlived it.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// A party is a machine, with a database role and two links of its own.
type party struct {
	name                 string
	postgres             *link.Postgres
	nats                 *link.NATS
	databaseURL, natsURL string

	// The rest is for a machine that runs a worker.
	home   *harness.Installation
	worker *harness.Process
}

func (r *rig) party(name string) *party {
	p := &party{
		name: name, postgres: link.ToPostgres(r.t, r.database.Host),
		nats: link.ToNATS(r.t, strings.TrimPrefix(r.nats.URL(), "nats://"), r.witness.tap),
	}
	r.exec(fmt.Sprintf("create role %s login password '%[1]s' in role app; alter role %[1]s set role = app", name))
	database := *r.database
	database.User, database.Host = url.UserPassword(name, name), p.postgres.Addr()
	p.databaseURL, p.natsURL = database.String(), "nats://"+p.nats.Addr()

	p.home = harness.Embedded(r.t)
	p.home.Setenv("PERDURE_DATABASE_URL", p.databaseURL)
	p.home.Setenv("PERDURE_NATS_URL", p.natsURL)
	p.home.Setenv("PERDURE_MACHINE", name)
	p.home.Setenv(workload.WitnessVariable, r.witness.url)
	p.home.WriteFile("perdure.toml", fmt.Sprintf(`%s
[services.%s]
endpoint = %q
commands = [%q]
[services.%s]
endpoint = "pull"
commands = [%[4]q]
backoff = ["50ms", "100ms"]
`, r.settings, external, r.witness.url+"/control", workload.Rotate, pulling))
	return p
}

// changeBuild has the next worker run the other build: a deploy, or a rollback.
func (p *party) changeBuild() {
	build := workload.OlderBuild
	if p.home.Getenv(workload.BuildVariable) == build {
		build = workload.NewerBuild
	}
	p.home.Setenv(workload.BuildVariable, build)
}

// streams gives the world's own way to JetStream, over no link.
func (r *rig) streams() jetstream.JetStream {
	conn, err := nats.Connect(r.nats.URL(), nats.Timeout(testenv.Patience), nats.MaxReconnects(-1),
		nats.ReconnectWait(50*time.Millisecond), nats.ReconnectBufSize(-1))
	must(r.t, err)
	r.t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(r.t, err)
	return js
}

// launch starts a worker as a supervisor would: again, if it exits because the database is away.
func (r *rig) launch(p *party) *harness.Process {
	const unavailable = 6
	for deadline := time.Now().Add(2 * testenv.Patience); ; time.Sleep(300 * time.Millisecond) {
		worker := p.home.Start(r.binary, "--listen", "127.0.0.1:0")
		for worker.Running() && worker.Stdout() == "" && time.Now().Before(deadline) {
			time.Sleep(20 * time.Millisecond)
		}
		if worker.Stdout() != "" {
			return worker
		}
		if time.Now().After(deadline) || worker.Wait() != unavailable {
			r.t.Errorf("%s did not start on %s:\n%s", worker, p.name, worker.Stderr())
			return worker
		}
	}
}

func (r *rig) machine(name string) *party {
	p := r.party(name)
	p.worker = r.launch(p)
	return p
}

func (r *rig) client(p *party) *client.Client {
	c, err := client.Open(r.t.Context(), client.Config{Database: p.databaseURL, NATS: p.natsURL, File: p.home.Dir + "/perdure.toml", Namespace: "default"})
	must(r.t, err)
	r.t.Cleanup(c.Close)
	return c
}
