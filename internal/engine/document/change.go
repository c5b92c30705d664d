package document

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
)

// A place is all that a saved position relies on of one step.
type place struct {
	name     string
	kind     interp.Kind
	undoable bool
	// mail has the messages and requests that it takes, with spaces between them.
	mail string
	// parent, role, label and arm say which block holds it.
	parent string
	role   interp.Role
	label  string
	arm    int
}

func (p place) takes() []string { return strings.Fields(p.mail) }

func places(steps []interp.Outline, in place) (all []place) {
	for _, step := range steps {
		in.name, in.kind, in.undoable, in.mail = step.Name, step.Kind, step.Undoable, ""
		for _, b := range step.Blocks {
			if b.Role == interp.OnMessage || b.Role == interp.OnRequest {
				in.mail += b.Label + " "
			}
		}
		all = append(all, in)
		for i, b := range step.Blocks {
			inner := place{parent: step.Name, role: b.Role, label: b.Label}
			if b.Role == interp.Arm {
				inner.arm = i
			}
			all = append(all, places(b.Steps, inner)...)
		}
	}
	return all
}

// Strands says why an instance that runs the earlier outline might not be able to go on with d, or gives "".
//
// It goes by what any instance could do, and not by where they stand: one that a worker has in memory
// runs on as it began until it comes to rest, which can be at any step.
func (d *Document) Strands(earlier perdure.JSON) (string, error) {
	var before, after []interp.Outline
	if err := json.Unmarshal(earlier, &before); err != nil {
		return "", err
	}
	if err := json.Unmarshal(d.Spec.Outline, &after); err != nil {
		return "", err
	}
	now := map[string]place{}
	for _, p := range places(after, place{}) {
		now[p.name] = p
	}
	for _, was := range places(before, place{}) {
		is, kept := now[was.name]
		switch {
		case !kept:
			return fmt.Sprintf("the step %s is gone", was.name), nil
		case is.kind != was.kind:
			return fmt.Sprintf("the step %s is of another kind", was.name), nil
		case was.undoable && !is.undoable:
			return fmt.Sprintf("the step %s has lost its undo", was.name), nil
		case slices.ContainsFunc(was.takes(), func(name string) bool { return !slices.Contains(is.takes(), name) }):
			return fmt.Sprintf("the step %s no longer takes %s", was.name, strings.Join(was.takes(), " or ")), nil
		case is.parent != was.parent || is.role != was.role || is.label != was.label || is.arm != was.arm:
			return fmt.Sprintf("the step %s has moved into or out of another", was.name), nil
		}
	}
	if moved := reordered(places(before, place{}), places(after, place{})); moved != "" {
		return fmt.Sprintf("the step %s has changed places with another", moved), nil
	}
	return "", nil
}

// reordered gives a step that now comes before one of its block that it used to follow. An instance
// between the two would run one twice and the other never.
func reordered(before, after []place) string {
	index := map[string]int{}
	for i, p := range after {
		index[p.name] = i
	}
	last := map[place]int{}
	for _, p := range before {
		block := place{parent: p.parent, role: p.role, label: p.label, arm: p.arm}
		if index[p.name] < last[block] {
			return p.name
		}
		last[block] = index[p.name]
	}
	return ""
}
