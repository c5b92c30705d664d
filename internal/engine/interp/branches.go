package interp

import "slices"

func (m *Machine) parallel(n *Node, f *Frame, t thread) bool {
	if n.Race {
		return m.race(n, f, t)
	}
	if f.Phase == Ready {
		f.Phase = Open
		for _, b := range n.Blocks {
			f.Branches = append(f.Branches, &Branch{At: first(b)})
		}
	}
	return eachBranch(f, func(b *Branch) bool { return m.sequence(&b.At, t) })
}

// eachBranch moves every branch on, drops those that end, and reports whether all have.
// The frame stays whole throughout, since a fallback may be taken at any moment.
func eachBranch(f *Frame, move func(*Branch) bool) bool {
	for i := 0; i < len(f.Branches); {
		if move(f.Branches[i]) {
			f.Branches = slices.Delete(f.Branches, i, i+1)
		} else {
			i++
		}
	}
	return len(f.Branches) == 0
}

func (m *Machine) forEach(n *Node, f *Frame, t thread) bool {
	if f.Phase == Ready {
		items, err := n.Items(*t.vars)
		if err != nil {
			m.throw(n, t, err)
			return false
		}
		f.Phase, f.Items = Open, items
		m.beginRounds(n, t)
	}
	if m.gathers(n, t) {
		m.gatherRounds(n, f, t)
	} else {
		m.collectTogether(n, f, t)
		m.moveRounds(n, f, t, func(b *Branch) bool { return m.item(n, f, b, t) }, func() int { return len(f.Branches) })
	}
	return len(f.Items) == 0 && len(f.Branches) == 0
}

// moveRounds moves the rounds on, and begins others while fewer than the width are open. move reports whether one is to be dropped.
func (m *Machine) moveRounds(n *Node, f *Frame, t thread, move func(*Branch) bool, open func() int) {
	eachBranch(f, move)
	for ended := 0; len(f.Items) > 0 && open() < n.Width && !m.stopped(); {
		if ended == maxRounds {
			m.turn.Busy = true
			break
		}
		b := &Branch{Index: f.Round, Vars: f.Items[0], At: first(n.Blocks[0])}
		if !m.labelRound(n, b, t) {
			return
		}
		f.Round, f.Items, f.Branches = f.Round+1, f.Items[1:], append(f.Branches, b)
		dropped := move(b)
		if dropped {
			f.Branches = f.Branches[:len(f.Branches)-1]
		}
		if dropped || m.hasEnded(b) {
			ended++
		}
	}
}

// item moves one item of a for-each on, and reports whether it has been collected.
func (m *Machine) item(n *Node, f *Frame, b *Branch, t thread) bool {
	inner := t.branch(n, b)
	defer m.enterRound(m.enterRound(inner.label))
	if !m.sequence(&b.At, inner) {
		return false
	}
	if n.Collect != nil {
		if vars, err := n.Collect(*t.vars, b.Index, b.Vars); !m.set(n, t, vars, err) {
			return false
		}
	}
	m.endItem(n, f, b, t)
	return true
}

func (m *Machine) endItem(n *Node, f *Frame, b *Branch, t thread) {
	m.keepItem(n, t.branch(n, b).path, b.Vars)
	m.endRound(n, b, len(f.Items) == 0, t)
}
