package flow_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
)

// state serves most of the flows under test.
type state struct {
	Log   []string
	N     int
	Found map[string]int
	Text  string
}

type builder = flow.Builder[state]

var (
	yes = flow.NewMessage[string]("yes")
	no  = flow.NewMessage[string]("no")
)

// logs makes a step that adds a word to the state, so the log shows what committed.
func logs(word string) func(context.Context, *state) error {
	return func(_ context.Context, s *state) error {
		s.Log = append(s.Log, word)
		return nil
	}
}

// does adds a step that logs its name, and whose undo logs "-name".
func does(f *builder, name string) flow.StepShape[state] {
	return f.Step(name, logs(name)).Undo(logs("-" + name))
}

// only makes a block of one step that logs its name.
func only(name string) func(*builder) { return func(f *builder) { f.Step(name, logs(name)) } }

func hear(s *state, word string) { s.Log = append(s.Log, word) }

func throws(f *builder, name, code string) {
	f.Throw(name, func(*state) error { return flow.Errorf(code, "thrown") })
}

func blocks(ctx context.Context, _ *state) error {
	<-ctx.Done()
	return ctx.Err()
}

func wantLog(t *testing.T, s state, want string) {
	t.Helper()
	if got := strings.Join(s.Log, " "); got != want {
		t.Errorf("the log is %q, want %q", got, want)
	}
}

// wantStanding compares "condition step code".
func wantStanding(t *testing.T, i perdure.Instance, want string) {
	t.Helper()
	if got := strings.TrimSpace(string(i.Condition) + " " + i.Step + " " + i.ErrorCode); got != want {
		t.Fatalf("it stands as %q (%s), want %q", got, i.Reason, want)
	}
}

// journal records what steps do outside the state, whether or not it commits.
type journal struct {
	mu    sync.Mutex
	lines []string
}

// add gives the number of lines so far.
func (j *journal) add(line string) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, line)
	return len(j.lines)
}

func (j *journal) all() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.lines)
}

func (j *journal) distinct() int { return len(slices.Compact(slices.Sorted(slices.Values(j.all())))) }
