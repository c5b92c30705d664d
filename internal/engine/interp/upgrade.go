package interp

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
)

// Rename gives nodes new names, all at once. Each keeps its idempotency keys.
func (p *Position) Rename(names map[string]string) {
	rename := func(name *string) { *name = cmp.Or(names[*name], *name) }
	failures := []*Failure{p.Cause}
	p.EachFrame(func(f *Frame) {
		rename(&f.Step)
		failures = append(failures, f.Failure)
	})
	p.eachCorrelation(func(c *Correlation) { rename(&c.Step) })
	for i := range p.Undo {
		rename(&p.Undo[i].Step)
	}
	if p.Halt != nil {
		rename(&p.Halt.Step)
		failures = append(failures, p.Halt.Failure)
	}
	for _, f := range failures {
		if f != nil {
			rename(&f.Step)
		}
	}

	keys, marks := map[string]string{}, map[string]Mark{}
	maps.Copy(keys, p.Keys)
	maps.Copy(marks, p.Marks)
	for old := range names {
		delete(keys, old)
		delete(marks, old)
	}
	maps.DeleteFunc(keys, func(run, _ string) bool { return strings.Contains(run, "/") })
	for run, name := range p.Keys {
		if step, path, oneRun := strings.Cut(run, "/"); oneRun {
			rename(&step)
			keys[step+"/"+path] = name
		}
	}
	for old, name := range names {
		keys[name] = p.keyName(old)
		delete(marks, name)
		if p.Marks[old] != "" {
			marks[name] = p.Marks[old]
		}
	}
	skipped := map[string]Mark{}
	for name, mark := range p.Skipped {
		rename(&name)
		skipped[name] = mark
	}
	p.Keys, p.Marks, p.Skipped = keys, marks, skipped
}

// Adopt takes over a position that another version saved, or says why it cannot. It
// returns the steps that lie behind the position and never ran, outside loops.
func (d *Definition) Adopt(p *Position) (passed []string, err error) {
	if err := d.Fit(p); err != nil {
		return nil, err
	}
	// A new node may bear the name that a renamed one still has its keys from.
	var clashes []string
	for _, name := range p.Keys {
		if d.nodes[name] != nil && p.Keys[name] == "" {
			clashes = append(clashes, name)
		}
	}
	p.rekey(clashes)
	if p.Cancelling {
		return nil, nil // it goes forward no more
	}

	var open []*Node
	p.EachFrame(func(f *Frame) {
		if n := d.nodes[f.Step]; !f.Undo {
			open = append(open, n)
		}
	})
	for _, at := range open {
		// Within a loop, a mark may be that of an earlier round.
		marked := at.depth == 0
		at.eachAfter(func(n *Node) {
			if err == nil && (marked && n.acts() && p.Marks[n.Name] == MarkFinished || slices.Contains(open, n)) {
				err = perdure.Errorf(ErrStepRepeats, "%q has run already and now comes after %q, so it would run again", n.Name, at.Name)
			}
		})
		for _, n := range at.in.Nodes[:slices.Index(at.in.Nodes, at)] {
			if marked && p.Marks[n.Name] == "" {
				passed = append(passed, n.Name)
			}
		}
	}
	return passed, err
}

// acts reports whether n does something itself, and does not only hold other nodes.
func (n *Node) acts() bool {
	return !slices.Contains([]Kind{If, Switch, While, ForEach, Parallel, Scope}, n.Kind)
}
