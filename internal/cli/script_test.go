package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/publisher"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
)

// TestMain makes the test binary be ctl when it is run under that name.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == "ctl" {
		os.Exit(Main())
	}
	testenv.Main(m)
}

// TestScripts runs testdata/*.txtar, each in an empty namespace, once on PostgreSQL and once over HTTPS.
// There the API stands on the memory store, and no database is set, so nothing can go round it.
// A line that is for one route begins with [database] or [url].
// The scripts have these commands beyond testscript's own:
//
//	ctl ARG...           run ctl, and expect the exit code 0
//	exits CODE ARG...    run ctl, and expect this exit code
//	worker               start a worker for invoices; see endpoint
//	host                 start a whole worker; see startHost
//	await TEXT ARG...    run ctl until its output has TEXT
//	running FILE ARG...  start ctl, with its output in FILE
//	printed FILE PATTERN wait until FILE matches
//	dead VAR [silent]    set VAR to a loopback address that hangs up, or that says nothing
//	token VAR            set VAR to the token of the task that was printed last
//	pick VAR PATTERN     set VAR to the pattern's group in the last output
//	corrupt REF          create an instance whose state cannot be read
func TestScripts(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	self, err := os.Executable()
	if err == nil {
		err = os.Symlink(self, filepath.Join(bin, "ctl"))
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, route := range []string{"database", "url"} {
		t.Run(route, func(t *testing.T) {
			t.Parallel()
			runScripts(t, bin, route)
		})
	}
}

func runScripts(t *testing.T, bin, route string) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", bin+string(os.PathListSeparator)+env.Getenv("PATH"))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Setenv("PERDURE_NATS_URL", testenv.NATS(t))
			env.Setenv("PERDURE_NAMESPACE", testenv.Namespace(t))
			env.Setenv("PERDURE_ACTOR", "ann")
			if route == "url" {
				return serveAPI(env)
			}
			env.Setenv("PERDURE_DATABASE_URL", testenv.Postgres(t)+"&connect_timeout=60")
			return nil
		},
		Condition: func(name string) (bool, error) {
			if name != "database" && name != "url" {
				return false, fmt.Errorf("there is no condition %q", name)
			}
			return name == route, nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"ctl":     func(ts *testscript.TestScript, _ bool, args []string) { exits(ts, "0", args) },
			"exits":   func(ts *testscript.TestScript, _ bool, args []string) { exits(ts, args[0], args[1:]) },
			"worker":  startWorker,
			"host":    startHost,
			"await":   awaitOutput,
			"dead":    deadAddress,
			"pick":    pickFromOutput,
			"corrupt": createCorrupt,
			"running": startRunning,
			"printed": awaitPrinted,
			"token":   keepToken,
		},
	})
}

func exits(ts *testscript.TestScript, want string, args []string) {
	if api, overHTTP := ts.Value(apiKey{}).(*client.Client); overHTTP && want == "0" {
		if slices.Equal(args, []string{"migrate"}) {
			return // the memory store needs no schema
		}
		args = withTokenForActor(ts, api, args)
	}
	code, err := 0, ts.Exec("ctl", args...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	if ts.Check(err); strconv.Itoa(code) != want {
		ts.Fatalf("the exit code is %d, want %s", code, want)
	}
}

func awaitOutput(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(testenv.Patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if exits(ts, "0", args[1:]); strings.Contains(ts.ReadFile("stdout"), args[0]) {
			return
		}
	}
	ts.Fatalf("the output never had %q", args[0])
}

func pickFromOutput(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("the output lacks %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

func deadAddress(ts *testscript.TestScript, _ bool, args []string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	ts.Check(err)
	ts.Defer(func() { _ = listener.Close() })
	ts.Setenv(args[0], listener.Addr().String())
	if len(args) == 1 {
		// It keeps the port, which a closed listener would give up to some other test.
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				_ = conn.Close()
			}
		}()
	}
}

func openStore(ts *testscript.TestScript) store.Provider {
	if api, overHTTP := ts.Value(apiKey{}).(*client.Client); overHTTP {
		return ops.Of(api).Store
	}
	provider, err := postgres.Open(context.Background(), postgres.Config{
		URL: ts.Getenv("PERDURE_DATABASE_URL"), Namespace: ts.Getenv("PERDURE_NAMESPACE"), Migrate: true,
	})
	ts.Check(err)
	ts.Defer(provider.Close)
	return provider
}

func createCorrupt(ts *testscript.TestScript, _ bool, args []string) {
	ref, err := perdure.ParseRef(args[0])
	ts.Check(err)
	_, err = openStore(ts).Create(context.Background(), store.New{
		Ref: ref, Kind: perdure.KindFlow, Body: store.Body{State: store.State{Encoding: store.Gzip, Binary: []byte("torn")}},
	})
	ts.Check(err)
}

// endpoint refuses keys that begin with "bad" until the file mended exists, and fails those that begin with "slow".
func endpoint(mended string, r consumer.Request) error {
	_, missing := os.Stat(mended)
	switch {
	case strings.HasPrefix(r.Key, "bad") && missing != nil:
		return &consumer.Failure{Code: "closed", Message: "the ledger is closed\nforged line", Final: true}
	case strings.HasPrefix(r.Key, "slow"):
		return &consumer.Failure{Code: "http_503", Message: "try later"}
	}
	return nil
}

func startWorker(ts *testscript.TestScript, _ bool, _ []string) {
	provider, namespace, log := openStore(ts), ts.Getenv("PERDURE_NAMESPACE"), slog.New(slog.DiscardHandler)
	nc, err := nats.Connect(ts.Getenv("PERDURE_NATS_URL"), nats.Timeout(testenv.Patience))
	ts.Check(err)
	ts.Defer(nc.Close)
	pub, err := publisher.New(publisher.Config{Store: provider, NATS: nc, Namespace: namespace, Logger: log})
	ts.Check(err)
	ts.Defer(pub.Close)

	invoices := perdure.ServiceName{Site: perdure.DefaultSite, Service: "invoices"}
	self := store.Owner{ID: uuid.New(), Machine: "m1"}
	ts.Check(provider.Lease(context.Background(), perdure.Worker{
		ID: self.ID, Machine: self.Machine, Serves: []perdure.Served{{ServiceName: invoices, Kind: perdure.KindExternal}},
	}, time.Hour))
	mended := ts.MkAbs("mended")
	execute := consumer.ResultFunc[perdure.JSON](func(_ context.Context, r consumer.Request) (perdure.JSON, error) {
		return r.Argument, endpoint(mended, r)
	})
	c, err := consumer.New(consumer.Config{
		Store: provider, Publisher: pub, NATS: nc, Namespace: namespace, Logger: log, Worker: func() store.Owner { return self },
		Endpoints: map[perdure.ServiceName]consumer.Endpoint{invoices: execute},
		Backoff:   []time.Duration{time.Hour}, Poll: 200 * time.Millisecond,
	})
	ts.Check(err)

	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { pub.Run(ctx) })
	running.Go(func() { _ = c.Run(ctx) })
	ts.Defer(func() {
		stop()
		running.Wait()
	})
	select {
	case <-c.Ready():
	case <-time.After(testenv.Patience):
		ts.Check(fmt.Errorf("the worker was not ready within %s", testenv.Patience))
	}
}

func keepToken(ts *testscript.TestScript, _ bool, args []string) {
	_, rest, _ := strings.Cut(ts.ReadFile("stdout"), `"token":"`)
	token, _, _ := strings.Cut(rest, `"`)
	ts.Setenv(args[0], token)
}
