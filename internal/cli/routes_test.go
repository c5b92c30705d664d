package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/remote"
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

// sendsEveryField fails for each field of a T that makes no difference to the request that call sends.
func sendsEveryField[T any](t *testing.T, base T, call func(*remote.Client, T), unsent ...string) {
	requests := make(chan string, 1)
	c, err := remote.Open(t.Context(), remote.Address{URL: serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/installation" {
			fmt.Fprint(w, `{"namespace":"default"}`)
			return
		}
		body, _ := io.ReadAll(r.Body)
		key := r.Header.Get("Idempotency-Key")
		if uuid.Validate(key) == nil { // it was made up
			key = ""
		}
		requests <- r.URL.String() + key + string(body)
		w.WriteHeader(http.StatusForbidden)
	})})
	must(t, err)
	defer c.Close()
	call(c, base)
	plain := <-requests
	for field := range reflect.TypeFor[T]().Fields() {
		if !field.IsExported() || slices.Contains(unsent, field.Name) {
			continue
		}
		changed := base
		fill(reflect.ValueOf(&changed).Elem().FieldByIndex(field.Index))
		call(c, changed)
		if <-requests == plain {
			t.Errorf("%T.%s is not sent over HTTP", base, field.Name)
		}
	}
}

// fill gives v some value that is not zero.
func fill(v reflect.Value) {
	switch {
	case v.Type() == reflect.TypeFor[perdure.JSON]():
		v.SetBytes([]byte("1"))
	case v.Type() == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(time.Unix(1e9, 0)))
	case v.Kind() == reflect.Map:
		v.Set(reflect.ValueOf(map[string]string{"x": "x"}))
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
	case v.Kind() == reflect.Array:
		fill(v.Index(0))
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case v.Kind() == reflect.String:
		v.SetString("x")
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	default:
		v.Set(reflect.ValueOf(7).Convert(v.Type()))
	}
}

// A field that got lost would be passed over in silence: a command for tomorrow would run now.
func TestEveryFieldOfARequestCrossesTheWire(t *testing.T) {
	t.Parallel()
	ctx, ref := t.Context(), perdure.Ref{Service: "orders", Key: "1"}
	one := client.IDs(ref.ID())
	sendsEveryField(t, client.Action{}, func(c *remote.Client, a client.Action) { _, _ = c.Act(ctx, a, one, client.ApplyOptions{}) })
	sendsEveryField(t, client.Action{}, func(c *remote.Client, a client.Action) { _, _ = c.Detach(ctx, a, one, client.DetachOptions{}) })
	sendsEveryField(t, client.ApplyOptions{Wait: true}, func(c *remote.Client, o client.ApplyOptions) { _, _ = c.Act(ctx, client.Action{}, one, o) },
		"Wait", "Progress", "Each")
	sendsEveryField(t, client.DetachOptions{}, func(c *remote.Client, o client.DetachOptions) { _, _ = c.Detach(ctx, client.Action{}, one, o) })
	sendsEveryField(t, client.Start{Ref: ref}, func(c *remote.Client, s client.Start) { _, _ = c.Start(ctx, s) }, "Remember")
	sendsEveryField(t, client.Send{}, func(c *remote.Client, s client.Send) { _, _ = c.Send(ctx, s) }, "Remember")
	sendsEveryField(t, client.Call{}, func(c *remote.Client, call client.Call) { _, _ = c.Call(ctx, call) })
	sendsEveryField(t, client.Schedule{}, func(c *remote.Client, s client.Schedule) { _, _ = c.SetSchedule(ctx, s) })
}
