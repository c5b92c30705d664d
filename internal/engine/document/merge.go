package document

import (
	"bytes"
	"slices"

	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

// merge is the [interp.Node.Merge] of a document's steps. Objects merge by field, and a list keeps what either side appended.
func merge(base, mine, current interp.Vars) (interp.Vars, error) {
	return mergeAt("state", base, mine, current)
}

func mergeAt(path string, base, mine, current []byte) ([]byte, error) {
	opening := rawjson.Opening(mine)
	alike := opening == rawjson.Opening(current) && (opening == rawjson.Opening(base) || base == nil || string(base) == "null")
	switch {
	case bytes.Equal(base, mine):
		return current, nil
	case bytes.Equal(base, current):
		return mine, nil
	case alike && opening == '{':
		return mergeObjects(path, base, mine, current)
	case alike && opening == '[':
		before := slices.Collect(rawjson.Elements(base))
		ours, theirs := slices.Collect(rawjson.Elements(mine)), slices.Collect(rawjson.Elements(current))
		if extends(ours, before) && extends(theirs, before) {
			return slices.Concat([]byte("["), bytes.Join(append(theirs, ours[len(before):]...), []byte(",")), []byte("]")), nil
		}
	}
	err := interp.Fail(interp.CodeConflict, "a parallel branch changed %s while this step did; let each branch set its own field and combine them in an assign", path)
	// Two sides that each add one reach the same number, so only other values may truly agree.
	if bytes.Equal(mine, current) && opening != '-' && (opening < '0' || opening > '9') {
		err = interp.UnsureError{Err: err}
	}
	return nil, err
}

func extends(list, start [][]byte) bool {
	return len(list) >= len(start) && slices.EqualFunc(list[:len(start)], start, bytes.Equal)
}

func membersOf(object []byte) (names []string, values map[string][]byte) {
	values = map[string][]byte{}
	for name, value := range rawjson.Members(object) {
		names, values[string(name)] = append(names, string(name)), value
	}
	return names, values
}

func mergeObjects(path string, base, mine, current []byte) ([]byte, error) {
	_, before := membersOf(base)
	ourNames, ours := membersOf(mine)
	names, theirs := membersOf(current)
	out, done := []byte{'{'}, map[string]bool{}
	for _, name := range append(names, ourNames...) {
		if done[name] {
			continue
		}
		done[name] = true
		value, err := mergeAt(path+"."+name, before[name], ours[name], theirs[name])
		if err != nil {
			return nil, err
		}
		if value == nil {
			continue
		}
		if len(out) > 1 {
			out = append(out, ',')
		}
		out = append(append(rawjson.AppendString(out, name), ':'), value...)
	}
	return append(out, '}'), nil
}
