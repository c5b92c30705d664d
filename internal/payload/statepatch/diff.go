package statepatch

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/codec"
)

// A description must fit a line of the history.
const (
	maxChanges = 10
	maxValue   = 80 // characters
)

type object = map[string]any

// parse gives nil for what is no JSON.
func parse(data perdure.JSON) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if decoder.Decode(&value) != nil {
		return nil
	}
	return value
}

func below(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}

// compare visits each place where two values differ. A field that is missing is nil.
func compare(path string, before, after any, visit func(path string, before, after any)) {
	was, wasObject := before.(object)
	is, isObject := after.(object)
	old, wasList := before.([]any)
	now, isList := after.([]any)
	switch {
	case wasObject && isObject:
		names := slices.AppendSeq(slices.Collect(maps.Keys(was)), maps.Keys(is))
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			compare(below(path, name), was[name], is[name], visit)
		}
	case wasList && isList && len(old) == len(now):
		for i := range old {
			compare(path+"["+strconv.Itoa(i)+"]", old[i], now[i], visit)
		}
	case !reflect.DeepEqual(before, after):
		visit(path, before, after)
	}
}

// Describe says what changed, as in "total: 25 -> 30", or gives "" if nothing did.
func Describe(before, after perdure.JSON) string {
	var changes []string
	count := 0
	compare("", parse(before), parse(after), func(path string, before, after any) {
		count++
		if count <= maxChanges {
			changes = append(changes, strings.TrimPrefix(fmt.Sprintf("%s: %s -> %s", clip(path), show(before), show(after)), ": "))
		}
	})
	if count > maxChanges {
		changes = append(changes, fmt.Sprintf("and %d more", count-maxChanges))
	}
	return strings.Join(changes, ", ")
}

// Lost names a field that has a value before, other than a zero one, and none after. It gives "" if there is none.
func Lost(before, after perdure.JSON) (field string) {
	compare("", parse(before), parse(after), func(path string, before, after any) {
		if field == "" && after == nil && !zero(before) {
			field = clip(path)
		}
	})
	return field
}

func zero(value any) bool {
	switch v := value.(type) {
	case object:
		return zeros(slices.Collect(maps.Values(v)))
	case []any:
		return len(v) == 0
	}
	return slices.Contains([]any{nil, false, "", json.Number("0"), "0001-01-01T00:00:00Z"}, value)
}

func zeros(values []any) bool {
	return !slices.ContainsFunc(values, func(v any) bool { return !zero(v) })
}

func show(value any) string {
	text, _ := codec.Marshal("value", value) // it was read from a state
	return clip(string(text))
}

func clip(text string) string {
	if short := fmt.Sprintf("%.*s", maxValue, text); short != text {
		return short + "..."
	}
	return text
}

// Changes gives the first places where two states differ, at most limit.
func Changes(before, after perdure.JSON, limit int) (changes []perdure.StateChange) {
	compare("", parse(before), parse(after), func(path string, before, after any) {
		if len(changes) < limit {
			was, _ := codec.Marshal("value", before) // both were read from a state
			is, _ := codec.Marshal("value", after)
			changes = append(changes, perdure.StateChange{Path: path, Before: was, After: is})
		}
	})
	return changes
}
