//go:build cluster

package cluster

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

// released is the commit of the release before this code.
const released = "ee908839d6896407dcb05913f0eb574a17fe475e"

// buildReleased gives the folder of that commit's worker and ctl.
func buildReleased(t *testing.T) string {
	source, bin := t.TempDir(), t.TempDir()
	output(t, exec.Command("git", "-C", harness.Root(t), "archive", "--output", filepath.Join(source, "release.tar"), released))
	output(t, exec.Command("tar", "-C", source, "-xf", filepath.Join(source, "release.tar")))
	output(t, exec.Command("go", "-C", source, "build", "-buildvcs=false", "-ldflags=-w", "-o", bin, "./cmd/worker", "./cmd/ctl"))
	return bin
}

// A script plays the rounds of a load with the released ctl. Its rounds are far from those of a load.
type script struct {
	d      *deployment
	ctl    string
	played atomic.Int64
	stop   func()
}

const firstScriptRound = 1_000_000

func startScript(d *deployment, ctl string) *script {
	s := &script{d: d, ctl: ctl}
	var stopping atomic.Bool
	var running sync.WaitGroup
	s.stop = func() { stopping.Store(true); running.Wait() }
	d.t.Cleanup(s.stop)
	running.Go(func() {
		for n := firstScriptRound; !stopping.Load() && s.round(n); n++ {
			s.played.Add(1)
		}
	})
	return s
}

func (s *script) round(n int) bool {
	decide := "send orders/%[1]d approve {}"
	if cancelled(n) {
		decide = "cancel orders/%[1]d"
	}
	for _, line := range []string{
		"call " + cartOf(n).String() + ` add {"sku":"%[1]d","qty":1}`, `start orders/%[1]d --input {"total":25}`, decide,
		"start billing/%[1]d", "suspend billing/%[1]d --wait", "show orders/%[1]d",
	} {
		line = fmt.Sprintf(line, n)
		if result := s.d.Run(s.ctl, strings.Fields(line)...); result.Code != 0 {
			s.d.t.Errorf("the released ctl %s: exit %d\n%s", line, result.Code, result.Stderr)
			return false
		}
	}
	return true
}

// advance waits for some more rounds.
func (s *script) advance() {
	s.d.t.Helper()
	goal := s.played.Load() + 4
	testenv.Eventually(s.d.t, "the script goes on", func() bool { return s.played.Load() >= goal || s.d.t.Failed() })
	if s.d.t.Failed() {
		s.d.t.FailNow()
	}
}

// Each release's callers meet each release's workers, alone and together, and then it is all rolled back.
func TestReleasedWorkerAndCtlWorkBesideTodaysThroughTheMigration(t *testing.T) {
	t.Parallel()
	bin, d := buildReleased(t), newDeployment(t)
	t.Run("own commands", func(t *testing.T) { leavesOwnCommandsAlone(t, bin) })
	ctl := filepath.Join(bin, "ctl")
	oldWorker := func() *harness.Process {
		p := d.Start(filepath.Join(bin, "worker"), "--listen", "127.0.0.1:0", "--demo")
		p.Ready()
		return p
	}
	database := newDatabase(t, 15).start().url()
	d.configure(database, testenv.StartNATS(t).URL(), oftenPruned)
	for _, line := range []string{"migrate", "start billing/first"} { // the demo adds no samples to a store that has an instance
		if result := d.Run(ctl, strings.Fields(line)...); result.Code != 0 {
			t.Fatal(result.Stderr)
		}
	}
	first := oldWorker()
	old := startScript(d, ctl)
	old.advance()

	d.MustCtl("migrate")
	d.connect()
	today := startLoad(t, d.client)
	advance := func() { old.advance(); today.advance() }
	advance()
	upgraded := d.Worker("--demo")
	advance()
	large := newLargeCart(d, database, ctl)
	large.staysWhole()
	first.Stop()
	advance()
	large.goesIntoChanges()
	rolledBack := oldWorker()
	advance()
	upgraded.Stop()
	advance()
	large.isWhole()

	old.stop()
	today.stop()
	rounds := today.acknowledged()
	for n := range int(old.played.Load()) {
		rounds = append(rounds, firstScriptRound+n)
	}
	d.workers = []*harness.Process{rolledBack}
	d.audit(rounds)
	for _, w := range []*harness.Process{first, upgraded, rolledBack} {
		if strings.Contains(w.Stderr(), "ERROR") {
			t.Errorf("%s logged an error", w)
		}
	}
}
