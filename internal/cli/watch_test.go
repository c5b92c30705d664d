package cli

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

// startRunning is the script's command "running FILE ARG...". It starts ctl, with its output and then its exit code in FILE.
// At the script's end it interrupts it, and expects the exit code 0.
func startRunning(ts *testscript.TestScript, _ bool, args []string) {
	out, err := os.Create(ts.MkAbs(args[0]))
	ts.Check(err)
	bin, _, _ := strings.Cut(ts.Getenv("PATH"), string(os.PathListSeparator))
	cmd := exec.Command(filepath.Join(bin, "ctl"), args[1:]...) //nolint:noctx // the interrupt below ends it
	cmd.Dir, cmd.Stdout = ts.MkAbs("."), out
	for _, name := range strings.Fields("HOME GORACE PERDURE_NATS_URL PERDURE_NAMESPACE PERDURE_DATABASE_URL PERDURE_URL PERDURE_TOKEN PERDURE_CA") {
		cmd.Env = append(cmd.Env, name+"="+ts.Getenv(name))
	}
	ts.Check(cmd.Start())
	ended := make(chan error, 1)
	go func() {
		err := cmd.Wait()
		_, _ = fmt.Fprintln(out, "exit", cmd.ProcessState.ExitCode())
		_ = out.Close()
		ended <- err
	}()
	ts.Defer(func() {
		_ = cmd.Process.Signal(os.Interrupt) // it may have ended
		ts.Check(<-ended)
	})
}

// awaitPrinted is the script's command "printed FILE PATTERN".
func awaitPrinted(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[1])
	for deadline := time.Now().Add(testenv.Patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if pattern.MatchString(ts.ReadFile(args[0])) {
			return
		}
	}
	ts.Fatalf("%s never matched %s:\n%s", args[0], args[1], ts.ReadFile(args[0]))
}
