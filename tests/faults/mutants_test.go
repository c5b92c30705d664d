//go:build mutants

package faults

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure/tests/faults/internal/checker"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

// An edit replaces text that a source file has exactly once.
type edit struct{ file, old, new string }

// Each mutant meets only the faults that the missing part is there for, which keeps its run short.
var mutants = []struct {
	name   string
	edits  []edit
	faults []string
	count  int
	// want has, for each way in which it must be caught, the words of a violation.
	want []string
}{
	{
		name:   "no fence",
		edits:  []edit{{"internal/storecore/save.go", "case s.Token != 0 && r.Token != s.Token:", "case false:"}},
		faults: []string{"freeze", "database silent"}, count: 16,
		want: []string{string(checker.Linearizable)},
	},
	{
		name: "no sweeps",
		edits: []edit{
			{"publisher/sweep.go", "if p.connected() {", "if false {"},
			{"consumer/catchup.go", "if b.Due && ", "if false && "},
			{"host/poll.go", "if err == nil && len(flows) > 0 {", "if false {"},
		},
		faults: []string{"kill", "NATS wiped", "NATS cut off", "announcements dropped"}, count: 24,
		want: []string{string(checker.OneEnding), string(checker.Finishes), string(checker.NoLeftovers) + ": commands"},
	},
}

func TestCheckerCatchesMutants(t *testing.T) {
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			p := plan{binary: mutate(t, m.edits), seed: max(*seedFlag, 1), count: m.count, patience: 20 * time.Second}
			p.faults = slices.DeleteFunc(slices.Clone(allFaults), func(f fault) bool { return !slices.Contains(m.faults, f.name) })
			violations, byRule := p.run(t), map[checker.Rule]int{}
			for _, v := range violations {
				byRule[v.Rule]++
			}
			t.Log("violations:", byRule)
			for _, want := range m.want {
				if !slices.ContainsFunc(violations, func(v checker.Violation) bool { return strings.Contains(v.String(), want) }) {
					t.Errorf("no violation says %q", want)
				}
			}
		})
	}
}

// mutate builds the worker from edited copies of its sources.
func mutate(t *testing.T, edits []edit) string {
	t.Helper()
	root, dir, replace := harness.Root(t), t.TempDir(), map[string]string{}
	for _, e := range edits {
		original, changed := filepath.Join(root, e.file), filepath.Join(dir, strings.ReplaceAll(e.file, "/", "-"))
		source, err := os.ReadFile(original)
		must(t, err)
		if n := strings.Count(string(source), e.old); n != 1 {
			t.Fatalf("%s has %q %d times; fit the mutant to the code", e.file, e.old, n)
		}
		must(t, os.WriteFile(changed, []byte(strings.Replace(string(source), e.old, e.new, 1)), 0o600))
		replace[original] = changed
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600))
	binary := filepath.Join(dir, "mutant")
	build := exec.Command("go", "build", "-overlay", filepath.Join(dir, "overlay.json"), "-buildvcs=false", "-ldflags=-w", "-o", binary, subject)
	build.Dir = root
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build the mutant: %v\n%s", err, out)
	}
	return binary
}
