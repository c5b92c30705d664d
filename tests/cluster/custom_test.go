//go:build cluster

package cluster

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

// leavesOwnCommandsAlone runs the released worker by itself on a service that has a command of its own in the queue.
func leavesOwnCommandsAlone(t *testing.T, bin string) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, 42) }))
	defer server.Close()
	in := harness.New(t)
	settings := fmt.Sprintf("[control]\npoll = '50ms'\nbackoff = ['50ms']\n[services.vault]\nendpoint = %q\n", server.URL)
	in.WriteFile("old.toml", settings)
	in.WriteFile("new.toml", settings+"commands = ['rotate-keys']\n")
	in.Worker("--config", "new.toml").Stop()
	in.MustCtl("start", "vault/1")
	in.MustCtl("start", "vault/2")
	own := harness.Object[perdure.Command](in, "command", "vault/1", "rotate-keys", "[1]")
	in.MustCtl("command", "rotate-keys", "--service", "vault", "--key-prefix", "2", "--yes", "--detach")
	in.MustCtl("suspend", "vault/2", "--at", "1s")

	old := in.Start(filepath.Join(bin, "worker"), "--listen", "127.0.0.1:0", "--config", "old.toml")
	old.Ready()
	for range 5 { // these are behind it in the queue
		if result := in.Run(filepath.Join(bin, "ctl"), "resume", "vault/2", "--wait"); result.Code != 0 {
			t.Fatalf("a command that it knows gave %+v", result)
		}
	}
	if result := in.Run(filepath.Join(bin, "ctl"), "terminate", "vault/1"); result.Code != 4 {
		t.Errorf("the released ctl was not refused an overwrite: %+v", result)
	}
	show := func() perdure.Command { return harness.Object[perdure.Command](in, "command", "show", own.ID.String()) }
	if got := show(); got.State != perdure.CommandQueued || got.Attempts != 0 || string(got.Argument) != "[1]" || in.Count("--status", "running") != 4 {
		t.Errorf("beside the released worker it is %+v, and the instances are\n%s", got, in.MustCtl("list"))
	}
	in.Worker("--config", "new.toml")
	testenv.Eventually(t, "today's worker to carry all out", func() bool {
		return string(show().Result) == "42" && in.Count("--site", "system", "--condition", "succeeded") == 2
	})
}
