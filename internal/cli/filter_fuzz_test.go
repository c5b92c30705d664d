package cli

import (
	"encoding/json"
	"io"
	"reflect"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/perdure-dev/perdure"
)

// A flag that was accepted and then dropped would have an action touch every instance.
func FuzzFilterFlagIsRefusedOrNarrowsTheFilter(f *testing.F) {
	for flag := range uint8(16) {
		for _, seed := range []string{"", "0", "1", "a", "a=", "=", "eu:", "eu:a", "a/b", "idle", "running", "0s", "0001-01-01", "\xff", perdure.ID{}.String()} {
			f.Add(flag, seed)
		}
	}
	f.Fuzz(func(t *testing.T, flag uint8, value string) {
		cmd := &cobra.Command{}
		cmd.SetErr(io.Discard)
		flags := addFilter(cmd)
		var names []string
		cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
		arg := "--" + names[int(flag)%len(names)] + "=" + value
		if cmd.ParseFlags([]string{arg}) != nil {
			return
		}
		filter, err := flags.get()
		if err != nil {
			return
		}
		if reflect.DeepEqual(filter, perdure.Filter{}) {
			t.Fatalf("%q selects everything", arg)
		}
		// A job keeps its filter as JSON.
		if stored, err := json.Marshal(filter); err == nil && string(stored) == "{}" {
			t.Errorf("%q selects everything once it is stored", arg)
		}
	})
}
