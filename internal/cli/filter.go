package cli

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/perdure-dev/perdure"
)

// filterFlags are the flags that FILTER stands for.
type filterFlags struct {
	filter perdure.Filter
	given  bool
}

func addFilter(cmd *cobra.Command) *filterFlags {
	ff := &filterFlags{}
	f := &ff.filter
	add := func(name, usage string, set func(string) error, choices ...string) {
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
			return set(value)
		})
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	add("site", "only those of this `SITE`", ff.setSite)
	add("service", "only those of this `SERVICE`, in any site unless written site:service", ff.setService)
	add("status", "only those with this `STATUS`: running, suspended or completed", into(&f.Status),
		string(perdure.Running), string(perdure.Suspended), string(perdure.Completed))
	add("condition", "only those in this `CONDITION`, such as idle, error or failed", into(&f.Condition),
		texts(perdure.Status("").Conditions())...)
	add("machine", "only those last handled on this `MACHINE`", into(&f.Machine))
	add("prop", "only those with the property `NAME=VALUE` (repeatable)", property(&f.Properties))
	add("error", "only those with this error `CODE`", into(&f.ErrorCode))
	add("step", "only flows at this `STEP`", into(&f.Step))
	add("version", "only flows of this `VERSION`", func(value string) (err error) {
		if f.Version, err = strconv.Atoi(value); err != nil || f.Version < 1 {
			return errors.New("a version is a whole number from 1")
		}
		return nil
	})
	add("parent", "only those that this `REF` started", func(value string) (err error) {
		if f.Parent, err = perdure.ParseID(value); err == nil && f.Parent == (perdure.ID{}) {
			return errors.New("no instance has that id")
		}
		return err
	})
	add("created-after", "only those created since this `TIME`, or a duration ago such as 2h", moment(&f.CreatedAfter, -1))
	add("created-before", "only those created before this `TIME`", moment(&f.CreatedBefore, -1))
	add("updated-after", "only those changed since this `TIME`", moment(&f.UpdatedAfter, -1))
	add("updated-before", "only those last changed before this `TIME`", moment(&f.UpdatedBefore, -1))
	cmd.Flags().SortFlags = false
	return ff
}

func (ff *filterFlags) setSite(site string) error {
	if ff.filter.Site != "" && ff.filter.Site != site {
		return errors.New("--site and --service name different sites")
	}
	ff.filter.Site = site
	return nil
}

func (ff *filterFlags) setService(value string) error {
	name, err := perdure.ParseServiceName(value)
	if ff.filter.Service = name.Service; err != nil || !strings.Contains(value, ":") {
		return err
	}
	return ff.setSite(name.Site)
}

func (ff *filterFlags) get() (perdure.Filter, error) { return ff.filter, ff.filter.Check() }

func into[S ~string](field *S) func(string) error {
	return func(value string) error {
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
		name, value, ok := strings.Cut(pair, "=")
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

var timeLayouts = []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly}

// moment reads a time, or a duration from now in the given direction. A time with no zone is UTC, as ctl prints them.
func moment(field *time.Time, direction int) func(string) error {
	return func(value string) error {
		if d, err := parseDuration(value); err == nil {
			*field = time.Now().Add(time.Duration(direction) * d)
			return nil
		}
		for _, layout := range timeLayouts {
			// The zero time would mean that there is no bound.
			if t, err := time.Parse(layout, strings.Replace(value, " ", "T", 1)); err == nil && !t.IsZero() {
				*field = t
				return nil
			}
		}
		return errors.New("write a time such as 2026-03-01T14:00:00Z or 2026-03-01, or a duration such as 90m or 7d")
	}
}

// parseDuration reads a duration that is not negative, and may begin with days.
func parseDuration(text string) (time.Duration, error) {
	bad := errors.New("write a duration such as 30s, 5m or 1d12h")
	var whole time.Duration
	if count, rest, ok := strings.Cut(text, "d"); ok {
		days, err := strconv.ParseUint(count, 10, 16)
		if err != nil {
			return 0, bad
		}
		if whole, text = time.Duration(days)*24*time.Hour, rest; rest == "" {
			return whole, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > math.MaxInt64-whole {
		return 0, bad
	}
	return whole + d, nil
}

// addLimit adds --limit.
func addLimit(flags *pflag.FlagSet) *int {
	limit := 50
	flags.Func("limit", "print at most `N`; 0 for all (default 50)", func(value string) (err error) {
		if limit, err = strconv.Atoi(value); err != nil || limit < 0 {
			return errors.New("write a whole number, or 0 for all")
		}
		return nil
	})
	return &limit
}
