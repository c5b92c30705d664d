//go:build cluster

// Package cluster tests the real binaries in the arrangements of production, on loopback, and as they
// are installed. It needs PgBouncer, git, Helm, Prometheus and two versions of PostgreSQL; .ci/run shows how to get them.
package cluster

import (
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

// asNATS is the argument that makes this binary a NATS server, so that a test can kill one.
const asNATS = "nats-server"

func TestMain(m *testing.M) {
	if len(os.Args) != 3 || os.Args[1] != asNATS {
		testenv.Main(m)
		return
	}
	options, err := natsserver.ProcessConfigFile(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	server, err := natsserver.NewServer(options)
	if err != nil {
		log.Fatal(err)
	}
	server.ConfigureLogger()
	server.Start()
	server.WaitForShutdown()
}

// startNATS runs a server from a config file in the installation's directory.
func startNATS(t *testing.T, in *harness.Installation, config string) *harness.Process {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	p := in.Start(self, asNATS, config)
	p.Await("Server is ready")
	return p
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// output runs a command that must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// documented gives the code block of the manual that holds text, so that the page is what is tested.
func documented(t *testing.T, name, text string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(harness.Root(t), "docs", name))
	must(t, err)
	for i, part := range strings.Split(string(page), "```") {
		if _, block, _ := strings.Cut(part, "\n"); i%2 == 1 && strings.Contains(block, text) {
			return block
		}
	}
	t.Fatalf("no code block of docs/%s has %q", name, text)
	return ""
}
