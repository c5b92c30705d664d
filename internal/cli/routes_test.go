package cli

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

// succeededIn gives the commands that some script runs with success on a route.
func succeededIn(t *testing.T, root *cobra.Command, route string) map[*cobra.Command]bool {
	scripts, _ := filepath.Glob("testdata/*.txtar")
	ran := map[*cobra.Command]bool{}
	for _, script := range scripts {
		text, err := os.ReadFile(script)
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(text)) {
			words := strings.Fields(strings.TrimPrefix(line, "["+route+"] "))
			if len(words) > 0 && words[0] == "stop" {
				break
			}
			if len(words) > 1 && words[0] == "ctl" {
				cmd, _, _ := root.Find(words[1:])
				ran[cmd] = true
			}
		}
	}
	return ran
}

// A command that reached past its backend would fail in the scripts, where the route over HTTPS has no database.
func TestEveryCommandIsRunOverBothRoutes(t *testing.T) {
	t.Parallel()
	root := (&app{}).root()
	for route, exempt := range map[string][]string{"url": {"ctl migrate"}, "database": {"ctl context"}} {
		ran := succeededIn(t, root, route)
		var visit func(*cobra.Command)
		visit = func(cmd *cobra.Command) {
			if slices.Contains(exempt, cmd.CommandPath()) {
				return
			}
			if cmd != root && cmd.Annotations[onlyGroups] == "" && !ran[cmd] {
				t.Errorf("no script in testdata runs %s with success on the route %s", cmd.CommandPath(), route)
			}
			for _, sub := range cmd.Commands() {
				visit(sub)
			}
		}
		visit(root)
	}
}

// A field that got lost on the way would widen an action.
func TestEveryFieldOfAFilterCrossesTheWire(t *testing.T) {
	t.Parallel()
	samples := map[string]any{
		"Status": perdure.Suspended, "Condition": perdure.Condition("error"), "Where": "state.total > 1",
		"Properties": map[string]string{"a": " spaced ", "b": "x=y,z", "c": `"quoted"`, "d": ""},
		"Parent":     perdure.Ref{Service: "orders", Key: "1"}.ID(),
	}
	for field := range reflect.TypeFor[perdure.Filter]().Fields() {
		if field.Name == "IDs" { // ctl has no flag for them
			continue
		}
		var f perdure.Filter
		value := reflect.ValueOf(&f).Elem().FieldByIndex(field.Index)
		switch sample, ok := samples[field.Name]; {
		case ok:
			value.Set(reflect.ValueOf(sample))
		case field.Type == reflect.TypeFor[time.Time]():
			value.Set(reflect.ValueOf(time.Date(2026, 3, 1, 12, 0, 0, 123456000, time.UTC)))
		case value.CanInt():
			value.SetInt(int64(time.Second))
		default:
			value.SetString("x")
		}
		var sent selector.Selector
		for name, texts := range selector.Of(f).Values() {
			for _, text := range texts {
				_ = sent.Set(name, text) // a failure shows below
			}
		}
		if got, err := sent.Filter(); err != nil || !reflect.DeepEqual(got, f) {
			t.Errorf("%s: %+v arrives as %+v, %v; add it to selector.Of", field.Name, f, got, err)
		}
	}
}
