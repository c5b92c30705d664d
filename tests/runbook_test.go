//go:build long

package tests

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure/tests/internal/harness"
)

// A prompt is a "$" line of a page, with the lines that follow it. Where is the word before the "$", if any.
type prompt struct {
	where, line string
	want        []string
}

func promptsOf(t *testing.T, page string) (prompts []prompt) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(harness.Root(t), page))
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)\n```").FindAllSubmatch(text, -1) {
		for line := range strings.SplitSeq(string(block[1]), "\n") {
			if where, command, ok := strings.Cut(line, "$ "); ok && !strings.Contains(where, " ") {
				prompts = append(prompts, prompt{where: where, line: command})
			} else {
				prompts[len(prompts)-1].want = append(prompts[len(prompts)-1].want, line)
			}
		}
	}
	return prompts
}

// shows reports whether the output has the wanted lines in order, however they are padded.
func (p prompt) shows(output string) bool {
	want := p.want
	for line := range strings.SplitSeq(output, "\n") {
		if len(want) > 0 {
			pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.Join(strings.Fields(want[0]), " ")), `\.\.\.`, ".*")
			if regexp.MustCompile("^" + pattern + "$").MatchString(strings.Join(strings.Fields(line), " ")) {
				want = want[1:]
			}
		}
	}
	return len(want) == 0
}

// await wants the shell that runs the line to succeed, and to show what the page does.
func (p prompt) await(t *testing.T, shell *harness.Process, began time.Time) {
	t.Helper()
	atLength(t, p.line, func() bool { return !shell.Running() })
	if code := shell.Wait(); code != 0 || !p.shows(shell.Stdout()) {
		t.Fatalf("%s: exit %d, with\n%s%s\nwant\n%s", p.line, code, shell.Stdout(), shell.Stderr(), strings.Join(p.want, "\n"))
	}
	t.Logf("%5.1f s  %s", time.Since(began).Seconds(), p.line)
}

// briefLocks lets the work of a killed worker pass to another soon.
const briefLocks = "[control]\nlock = \"10s\"\ntimeout = \"9s\"\n[host]\nlease_renewal = \"1s\"\nlease_grace = \"9s\"\npoll = \"1s\"\n"

// install builds programs, puts them on the installation's PATH, and gives their directory.
func install(t *testing.T, in *harness.Installation, packages ...string) string {
	t.Helper()
	bin := t.TempDir()
	for _, pkg := range packages {
		if err := os.Symlink(harness.Build(t, pkg), filepath.Join(bin, filepath.Base(pkg))); err != nil {
			t.Fatal(err)
		}
	}
	in.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	return bin
}

// atLength is testenv.Eventually for work on thousands of instances.
func atLength(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(5 * time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %s", what)
		}
	}
}

func TestRunbookMendsTenThousandOrders(t *testing.T) {
	t.Parallel()
	const program = "./examples/repair"
	in := harness.New(t)
	in.WriteFile("perdure.toml", briefLocks)
	bin := install(t, in, program, "./cmd/ctl")
	audit := func() string {
		text, _ := os.ReadFile(filepath.Join(in.Dir, "steps.log"))
		return string(text)
	}

	var workers []*harness.Process
	var held string // the audit as of the hold
	kills := 0
	crash := func(left ...string) {
		workers[1+kills].Kill()
		if kills++; in.Count(left...) == 0 {
			t.Fatalf("the worker was killed too late: none is left of %v", left)
		}
		if kills == 1 {
			in.StartWorker(program).Ready()
		}
	}
	for _, p := range promptsOf(t, "docs/runbook.md") {
		// The harness stands in for the shell's job control.
		if release, ok := strings.CutPrefix(p.line, "RELEASE="); ok {
			words := strings.Fields(strings.TrimSuffix(release, "&"))
			in.Setenv("RELEASE", words[0])
			workers = append(workers, in.Start(filepath.Join(bin, words[1]), words[2:]...))
			workers[len(workers)-1].Ready()
			continue
		}
		if p.line == "kill %1" {
			workers[0].Stop()
			continue
		}
		if strings.HasPrefix(p.line, "ctl services release") && audit() != held {
			t.Error("steps ran while the service was on hold")
		}

		began, shell := time.Now(), in.Start("/bin/sh", "-c", p.line)
		if strings.HasPrefix(p.line, "ctl upgrade") && strings.HasSuffix(p.line, "--yes") {
			atLength(t, "the upgrade is under way", func() bool { return in.Count("--version", "2") > 0 || !shell.Running() })
			crash("--version", "1")
		}
		p.await(t, shell, began)

		switch {
		case strings.HasPrefix(p.line, "ctl services hold"):
			held = audit()
		case strings.HasPrefix(p.line, "ctl services release"):
			atLength(t, "orders are being shipped", func() bool { return strings.Count(audit()[len(held):], " ship ") > 500 })
			crash("--status", "running")
		}
	}
	if kills != 2 {
		t.Errorf("the runbook gave occasion for %d kills, want 2", kills)
	}
	checkAudit(t, audit())
}

// checkAudit wants each order to have gone only forward, so that no step ran after its
// successor had, and to have used one key for each step, also across the rename.
func checkAudit(t *testing.T, audit string) {
	t.Helper()
	trails, keys := map[string]string{}, map[string]bool{}
	for line := range strings.Lines(audit) {
		words := strings.Fields(line)
		trails[words[0]] += words[1] + " "
		keys[words[2]] = true
	}
	forward := regexp.MustCompile("^(reserve )+(charge )+(capture )+(ship )+$")
	for order, trail := range trails {
		if !forward.MatchString(trail) {
			t.Fatalf("the order %s ran %s", order, trail)
		}
	}
	if len(trails) != 10_000 || len(keys) != 3*len(trails) {
		t.Errorf("%d orders used %d idempotency keys, want 10000 with three each", len(trails), len(keys))
	}
}
