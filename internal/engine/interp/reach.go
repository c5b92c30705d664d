package interp

import "slices"

// Correlates reports whether some node registers a correlation key of that property.
func (d *Definition) Correlates(property string) bool {
	for _, n := range d.nodes {
		if n.Kind == Correlate && n.Property == property {
			return true
		}
	}
	return false
}

// Ran reports whether a run of the node, or of one inside it, has ended in p, which need not fit d.
func (d *Definition) Ran(p *Position, name string) (ran bool) {
	d.nodes[name].each(func(n *Node) {
		f := p.frameOf(n.Name)
		ran = ran || p.Passed(n.Name) || f == nil && p.Marks[n.Name] == MarkFailed || f != nil && f.Phase == Open && n.acts()
	})
	return ran
}

// StandsAt reports whether the node is open.
func (p *Position) StandsAt(name string) bool { return p.frameOf(name) != nil }

func (p *Position) frameOf(name string) (found *Frame) {
	p.At.each(func(f *Frame) {
		if f.Step == name && !f.Undo {
			found = f
		}
	})
	return found
}

// LeadingUp names a node with an effect that ended between two positions, on the way to the named one. It returns "" if there is none.
func (d *Definition) LeadingUp(before, after *Position, name string) (found string) {
	target, later := d.nodes[name], map[*Node]bool{}
	for n := target; n != nil; n = n.Parent() {
		n.eachAfter(func(n *Node) { later[n] = true })
	}
	for _, top := range d.root.Nodes {
		top.each(func(n *Node) {
			harmless := !n.acts() || slices.Contains([]Kind{Assign, Correlate, Suspend}, n.Kind)
			if !harmless && !later[n] && !n.under(target) && n.branchApart(target) == nil && after.Passed(n.Name) && !before.Passed(n.Name) {
				found = n.Name
			}
		})
	}
	return found
}

// Ahead returns the nodes that the flow may come to from p, which fits d. A node has true if it is in a loop that p is in,
// so that a run of it before p was of another round.
func (d *Definition) Ahead(p *Position) map[string]bool {
	ahead := map[string]bool{}
	(&Machine{def: d, pos: p}).walk(func(at *Node, f *Frame, t thread) {
		repeats := at.Kind == While || at.Kind == ForEach && len(f.Items) > 0
		add := func(looping bool) func(*Node) {
			return func(n *Node) { ahead[n.Name] = ahead[n.Name] || looping }
		}
		at.eachAfter(add(t.path != ""))
		switch {
		case f.Phase == Finished:
		case f.Phase == Ready || f.Phase != Open && at.acts():
			at.each(add(t.path != ""))
		case repeats:
			at.each(add(true))
		case at.Kind == Scope:
			for _, b := range at.Blocks {
				for _, n := range b.Nodes {
					if b.Role != Body {
						n.each(add(true))
					}
				}
			}
		}
	})
	return ahead
}

// KindOf returns the kind of a node, or "".
func (d *Definition) KindOf(name string) Kind {
	if n := d.nodes[name]; n != nil {
		return n.Kind
	}
	return ""
}
