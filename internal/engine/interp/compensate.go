package interp

import (
	"encoding/json"
)

// committed enters a finished run of n in the compensation log, if n has an undo.
func (m *Machine) committed(n *Node, t thread, kept json.RawMessage) {
	if n.undoable() {
		m.pos.Undo = append(m.pos.Undo, Committed{Step: n.Name, Path: t.path, Label: t.label, Kept: kept})
	}
}

// committedInDoubt is committed for a step that is given up after an attempt that failed, and that may
// have had its effect all the same. What is kept for its undo comes from the state as it is.
func (m *Machine) committedInDoubt(n *Node, t thread) {
	var kept json.RawMessage
	if n.Keep != nil {
		kept = json.RawMessage("null") // the undo runs all the same, with the zero value
		if value, err := n.Keep(*t.vars); err == nil {
			kept = value
		}
	}
	m.committed(n, t, kept)
}

// inRun reports whether c happened inside the run of outer that path belongs to.
func (m *Machine) inRun(c Committed, outer *Node, path string) bool {
	return m.def.nodes[c.Step].under(outer) && outerPath(c.Path, outer.depth) == outerPath(path, outer.depth)
}

// forget drops from the log all that happened in one run of the scope.
func (m *Machine) forget(scope *Node, path string) {
	m.dropUndo(m.firstUndo(scope.nearestLoop(), path), len(m.pos.Undo), func(c Committed) bool { return m.inRun(c, scope, path) })
}

// keepItem gives the runs that worked on one item of a for-each its latest variables,
// which their undos will need when the item is no longer open.
func (m *Machine) keepItem(forEach *Node, path string, vars Vars) {
	if forEach.Kind != ForEach { // the branches of a parallel are unwound by the same code, and have no items
		return
	}
	for i := m.firstUndo(forEach, path); i < len(m.pos.Undo); i++ {
		c := m.pos.Undo[i]
		if c.Left == 0 && m.def.nodes[c.Step].owner == forEach && outerPath(c.Path, forEach.depth+1) == outerPath(path, forEach.depth+1) {
			m.editUndo(i).Vars = vars
		}
	}
}

// compensateScope runs a compensate node: it undoes the body of the scope whose handler
// it stands in, or the named parts of that body in the order given.
func (m *Machine) compensateScope(n *Node, f *Frame, t thread) bool {
	f.Phase = Open
	scope := n.handler(Catch, OnCancel, OnUndo).of
	body := scope.block(Body)
	for ; f.Round < max(1, len(n.Targets)); f.Round++ {
		wanted := func(c Committed) bool {
			ran := m.def.nodes[c.Step]
			return (ran.within(body) || ran.answers(scope)) && m.inRun(c, scope, t.path) &&
				(len(n.Targets) == 0 || ran.under(m.def.nodes[n.Targets[f.Round]]))
		}
		if !m.compensate(&f.Undoing, n.owner, scope.nearestLoop(), t, wanted) {
			return false
		}
	}
	return true
}

// compensate undoes the wanted runs, one at a time and the last committed first.
// A run leaves the log as its undo begins, so it is undone once whoever else asks.
// owner is the for-each whose item t works on. If there is a loop, the wanted runs are all in t's round of it.
func (m *Machine) compensate(at **Branch, owner, loop *Node, t thread, wanted func(Committed) bool) bool {
	for m.undo(at, t) {
		first, i := m.firstUndo(loop, t.path), len(m.pos.Undo)-1
		for i >= first && !wanted(m.pos.Undo[i]) {
			i--
		}
		if i < first {
			return true
		}
		c := m.pos.Undo[i]
		m.dropUndo(i, i+1, wanted)
		n := m.def.nodes[c.Step]
		b := &Branch{Path: c.Path, Label: c.Label, RanAs: c.RanAs, Kept: c.Kept, At: &Frame{Step: n.Name, Kind: n.Kind, Undo: true}}
		switch {
		case c.Left > 0 && n.owner == nil:
			b.Vars, b.Left = m.pos.Left[c.Left-1], true
		case c.Left > 0 || n.owner != owner:
			b.Vars, b.Left = c.Vars, c.Left > 0
		}
		*at = b
	}
	return false
}

// undo moves on the compensation at *at, and reports whether there is none left there.
func (m *Machine) undo(at **Branch, t thread) bool {
	b := *at
	if b == nil || m.stopped() {
		return !m.stopped()
	}
	f, n, t := b.At, m.def.nodes[b.At.Step], t.undoing(b)
	defer m.enterRound(m.enterRound(t.label))
	if n.Kind == Scope {
		if f.Phase == Ready {
			f.Phase, f.In = Open, first(n.block(OnUndo))
		}
		if !m.sequence(&f.In, t) {
			return false
		}
		m.forget(n, b.Path) // the scope's undo replaces those that it did not invoke
		m.record(EventCompensated, n.Name, "")
		m.dirty = true
	} else if f.Phase != Finished && !m.work(n, f, t) {
		return false
	}
	if b.Vars != nil && !b.Left {
		m.keepItem(n.owner, b.Path, b.Vars)
	}
	m.mark(n.Name, MarkCompensated)
	*at = nil
	return true
}
