package harness

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

// An Installation is a working directory and an environment that workers and ctl share.
type Installation struct {
	// Dir is the working directory. Only its owner can enter it.
	Dir string

	t   testing.TB
	env []string
}

// Embedded returns an installation with nothing set, so that its workers start their own servers.
func Embedded(t testing.TB) *Installation {
	t.Helper()
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "PERDURE_") && !strings.HasPrefix(v, "PERDURE_POSTGRES_")
	})
	dir := testenv.Dir(t)
	// The developer's own context in use would lead ctl to a real installation.
	return &Installation{Dir: dir, t: t, env: append(env, "GORACE=atexit_sleep_ms=0", "PERDURE_CONTEXTS_FILE="+dir+"/contexts.json")}
}

// New returns an installation with a namespace of its own on the shared servers. Its schema is made by
// the first worker, or by ctl migrate. For a private NATS server, set PERDURE_NATS_URL again.
func New(t testing.TB) *Installation {
	t.Helper()
	in := Embedded(t)
	in.Setenv("PERDURE_DATABASE_URL", testenv.Postgres(t))
	in.Setenv("PERDURE_NATS_URL", testenv.NATS(t))
	in.Setenv("PERDURE_NAMESPACE", testenv.Namespace(t))
	return in
}

// Setenv sets a variable for the processes that start from now on. Do not call it while others are starting.
func (in *Installation) Setenv(name, value string) { in.env = append(in.env, name+"="+value) }

// Getenv returns the value that a new process would see.
func (in *Installation) Getenv(name string) string {
	for _, variable := range slices.Backward(in.env) {
		if value, ok := strings.CutPrefix(variable, name+"="); ok {
			return value
		}
	}
	return ""
}

// WriteFile writes a file, such as perdure.toml, in the working directory.
func (in *Installation) WriteFile(name, text string) {
	in.t.Helper()
	if err := os.WriteFile(filepath.Join(in.Dir, name), []byte(text), 0o600); err != nil {
		in.t.Fatal(err)
	}
}

// Worker starts the stock worker on a free port, and waits until it is ready.
func (in *Installation) Worker(args ...string) *Process {
	in.t.Helper()
	p := in.StartWorker("./cmd/worker", args...)
	p.Ready()
	return p
}

// StartWorker starts, on a free port, the worker that a main package builds. It does not wait for Ready.
func (in *Installation) StartWorker(pkg string, args ...string) *Process {
	in.t.Helper()
	return in.Start(Build(in.t, pkg), append([]string{"--listen", "127.0.0.1:0"}, args...)...)
}

// A Result is how a command ended.
type Result struct {
	Code   int
	Stdout string
	Stderr string
}

// Run runs a program to its end.
func (in *Installation) Run(program string, args ...string) Result {
	in.t.Helper()
	p := in.start(program, args)
	return Result{Code: p.Wait(), Stdout: p.Stdout(), Stderr: p.Stderr()}
}

// Ctl runs ctl, which may fail.
func (in *Installation) Ctl(args ...string) Result {
	in.t.Helper()
	return in.Run(Build(in.t, "./cmd/ctl"), args...)
}

// MustCtl runs ctl, which must succeed, and returns its standard output.
func (in *Installation) MustCtl(args ...string) string {
	in.t.Helper()
	result := in.Ctl(args...)
	if result.Code != 0 {
		in.t.Fatalf("ctl %s: exit %d\n%s%s", strings.Join(args, " "), result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

// Objects runs ctl with --json, which must succeed, and decodes each line.
func Objects[T any](in *Installation, args ...string) []T {
	in.t.Helper()
	var objects []T
	for line := range strings.Lines(in.MustCtl(append(slices.Clip(args), "--json")...)) {
		var object T
		if err := json.Unmarshal([]byte(line), &object); err != nil {
			in.t.Fatalf("ctl %s printed %q: %v", strings.Join(args, " "), line, err)
		}
		objects = append(objects, object)
	}
	return objects
}

// Object is Objects for a command that prints exactly one.
func Object[T any](in *Installation, args ...string) T {
	in.t.Helper()
	objects := Objects[T](in, args...)
	if len(objects) != 1 {
		in.t.Fatalf("ctl %s printed %d objects, want 1: %+v", strings.Join(args, " "), len(objects), objects)
	}
	return objects[0]
}

// Count returns what ctl count says for a filter.
func (in *Installation) Count(filter ...string) int {
	in.t.Helper()
	return Object[struct{ Count int }](in, append([]string{"count"}, filter...)...).Count
}
