package interp

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// merge applies to current the changes that a step made between base and mine.
// The two differ from base when a parallel branch finished first.
//
// Objects merge by key, and arrays by index, with what either side appended kept.
// A value that both changed is a conflict unless they agree on it. Numbers never
// agree: two branches that each add one reach the same number, and one of the two
// additions would be lost.
func merge(base, mine, current json.RawMessage, path string) (json.RawMessage, error) {
	switch {
	case bytes.Equal(base, current):
		return mine, nil
	case bytes.Equal(base, mine):
		return current, nil
	}
	switch a, b := shape(mine), shape(current); {
	case a == '{' && b == '{' && (shape(base) == '{' || shape(base) == 'n'):
		return mergeObjects(base, mine, current, path)
	case a == '[' && b == '[' && (shape(base) == '[' || shape(base) == 'n'):
		return mergeArrays(base, mine, current, path)
	case bytes.Equal(mine, current) && a != '-' && (a < '0' || a > '9'):
		return mine, nil
	}
	return nil, conflict(path)
}

// shape returns the first byte of a value, which tells its type; absent counts as null.
func shape(value json.RawMessage) byte {
	if len(value) == 0 {
		return 'n'
	}
	return value[0]
}

func conflict(path string) error {
	if path == "" {
		path = "the state"
	}
	return Fail(CodeConflict, "a parallel branch changed %s while this step did; let each branch write its own field and combine them in an Assign", path)
}

// decodeThree splits each of three values into its parts.
func decodeThree[T any](values ...json.RawMessage) (parts [3]T, err error) {
	for i, value := range values {
		if len(value) > 0 && err == nil {
			err = json.Unmarshal(value, &parts[i])
		}
	}
	return parts, err
}

func mergeObjects(base, mine, current json.RawMessage, path string) (json.RawMessage, error) {
	o, err := decodeThree[map[string]json.RawMessage](base, mine, current)
	if err != nil {
		return nil, err
	}
	keys := maps.Clone(o[1])
	maps.Copy(keys, o[2])
	merged := map[string]json.RawMessage{}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		value, err := merge(o[0][key], o[1][key], o[2][key], path+"."+key)
		if err != nil {
			return nil, err
		}
		if value != nil {
			merged[key] = value
		}
	}
	return json.Marshal(merged)
}

func mergeArrays(base, mine, current json.RawMessage, path string) (json.RawMessage, error) {
	a, err := decodeThree[[]json.RawMessage](base, mine, current)
	if err != nil {
		return nil, err
	}
	shared := len(a[0])
	if len(a[1]) < shared || len(a[2]) < shared {
		return nil, conflict(path) // after a removal, an index no longer means the same element
	}
	for i := range shared {
		if a[2][i], err = merge(a[0][i], a[1][i], a[2][i], fmt.Sprintf("%s[%d]", path, i)); err != nil {
			return nil, err
		}
	}
	return json.Marshal(append(a[2], a[1][shared:]...))
}
