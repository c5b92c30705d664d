//go:build cluster

package cluster

import (
	"net/http"
	"net/http/cookiejar"
	"path/filepath"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

func TestReleasedWorkerRefusesALimitedTokenAndLeavesItsJobAlone(t *testing.T) {
	t.Parallel()
	in := harness.New(t)
	today := in.Worker()
	top := today.Ready()
	old := in.Start(filepath.Join(buildReleased(t), "worker"), "--listen", "127.0.0.1:0").Ready()
	for _, line := range []string{"start ours/1", "start theirs/1", "start spare/1", "services hold system:bulk"} {
		in.MustCtl(strings.Fields(line)...)
	}
	whole := strings.TrimSpace(in.MustCtl("tokens", "create", "whole", "--role", "admin"))
	limited := strings.TrimSpace(in.MustCtl("tokens", "create", "limited", "--role", "admin", "--service", "ours"))
	for token, want := range map[string][2]int{whole: {200, 200}, limited: {200, 401}} {
		jar, err := cookiejar.New(nil) // which sends a cookie to every port
		must(t, err)
		browser := &http.Client{Jar: jar}
		get(browser, top+"/signin?token="+token, "")
		for i, worker := range []string{top, old} {
			byToken, _ := get(http.DefaultClient, worker+"/v1/instances", token)
			if bySession, _ := get(browser, worker+"/v1/instances", ""); byToken != want[i] || bySession != want[i] {
				t.Errorf("worker %d gave the token %d and its session %d, not %d", i, byToken, bySession, want[i])
			}
		}
	}

	request, err := http.NewRequest(http.MethodPost, top+"/v1/jobs", strings.NewReader(`{"type":"delete","all":true}`))
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+limited)
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	must(t, response.Body.Close())
	today.Stop()
	in.MustCtl("services", "release", "system:bulk")
	// The old worker runs a later job, so it has had the chance to run the first.
	harness.Object[client.Job](in, "delete", "--service", "spare", "--yes", "--detach")
	testenv.Eventually(t, "the later job", func() bool { return in.Count("--service", "spare") == 0 })
	if n := in.Count("--site", "default"); response.StatusCode != http.StatusAccepted || n != 2 {
		t.Fatalf("the job gave %d, and the old worker left %d instances", response.StatusCode, n)
	}
	in.Worker()
	testenv.Eventually(t, "the jobs", func() bool { return in.Count("--site", "system", "--status", "running") == 0 })
	if in.Count("--service", "ours") != 0 || in.Count("--service", "theirs") != 1 {
		t.Error("the job did not delete just its own service's instance")
	}
}
