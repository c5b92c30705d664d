package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/perdure-dev/perdure"
	_ "github.com/perdure-dev/perdure/client/where" // for --where
	"github.com/perdure-dev/perdure/internal/ops"
	pairs "github.com/perdure-dev/perdure/internal/text/property"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

// filterFlags are the flags that FILTER stands for.
type filterFlags struct {
	text  selector.Selector
	given bool
}

func addFilter(cmd *cobra.Command) *filterFlags {
	ff := &filterFlags{}
	add := func(name, usage string, choices ...string) {
		seen := false
		cmd.Flags().Func(name, usage, func(value string) error {
			// Either mistake would silently select other instances than were meant.
			switch {
			case value == "":
				return errors.New("it is empty; leave the flag out to match everything")
			case seen && name != "prop":
				return errors.New("it is given twice, and takes one value")
			}
			seen, ff.given = true, true
			return ff.text.Set(strings.ReplaceAll(name, "-", "_"), value)
		})
		if name != "service" && name != "parent" { // those come from the installation
			_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
		}
	}
	add("site", "only those of this `SITE`")
	add("service", "only those of this `SERVICE`, in any site unless written site:service")
	add("status", "only those with this `STATUS`: running, suspended or completed", string(perdure.Running), string(perdure.Suspended), string(perdure.Completed))
	add("condition", "only those in this `CONDITION`, such as idle, error or failed", texts(perdure.Status("").Conditions())...)
	add("machine", "only those last handled on this `MACHINE`")
	add("prop", "only those with the property `NAME=VALUE` (repeatable)")
	add("error", "only those with this error `CODE`")
	add("step", "only flows at this `STEP`")
	add("version", "only flows of this `VERSION`")
	add("parent", "only those that this `REF` started")
	add("key-prefix", "only those whose key begins with this `TEXT`")
	add("at-step-for", "only live flows that have stood at their step for this `DURATION`")
	add("where", "only those for which this CEL `EXPRESSION` holds, such as 'state.total > 100'; it reads each state that the other filters match")
	add("created-after", "only those created since this `TIME`, or a duration ago such as 2h")
	add("created-before", "only those created before this `TIME`")
	add("updated-after", "only those changed since this `TIME`")
	add("updated-before", "only those last changed before this `TIME`")
	cmd.Flags().SortFlags = false
	return ff
}

// get also compiles --where, so that a mistake in it is reported with or without an installation.
func (ff *filterFlags) get() (perdure.Filter, error) {
	f, err := ff.text.Filter()
	if err == nil && f.Where != "" {
		_, err = ops.CompileWhere(f.Where)
	}
	return f, err
}

// oneOf reads a flag that has choices, or is empty. The API would refuse another value in other words than the client.
func oneOf[S ~string](field *S, what string, choices ...S) func(string) error {
	return func(value string) error {
		if value != "" && !slices.Contains(choices, S(value)) {
			return fmt.Errorf("%q is not %s", value, what)
		}
		*field = S(value)
		return nil
	}
}

func texts[S ~string](values []S) []string {
	out := make([]string, len(values))
	for i, value := range values {
		out[i] = string(value)
	}
	return out
}

func property(properties *map[string]string) func(string) error {
	return func(pair string) error {
		name, value, ok := pairs.Split(pair)
		if !ok {
			return errors.New("write NAME=VALUE")
		}
		if earlier, ok := (*properties)[name]; ok && earlier != value {
			return fmt.Errorf("the property %s is given twice, and has one value", name)
		}
		if *properties == nil {
			*properties = map[string]string{}
		}
		(*properties)[name] = value
		return nil
	}
}

// addLimit adds --limit.
func addLimit(flags *pflag.FlagSet) *int {
	limit := 50
	flags.Func("limit", "print at most `N`; 0 for all (default 50)", func(value string) (err error) {
		limit, err = strconv.Atoi(value)
		if err != nil || limit < 0 {
			return errors.New("write a whole number, or 0 for all")
		}
		return nil
	})
	return &limit
}
