package interp

import (
	"slices"
	"time"
)

// A Collect may change any part of the variables, so it costs a copy of them, and a for-each whose variables
// grow with its items would be quadratic. So rounds that have ended share a copy.
//
// Where the variables are large, a round that has ended also waits for others to end, with its last node
// Finished, as one does that ends during a pause. Nothing in the flow can tell: that is only done where nothing
// else runs on the same variables, and all are collected before the for-each ends, stops, pauses or is unwound.

const (
	// leastShared is the size of the variables from which rounds that end together share one copy of them.
	leastShared = 8 << 10
	// leastGathered is the size from which they wait for each other, for gatherTime at most.
	leastGathered = 64 << 10
	gatherTime    = time.Second
	// roundWeight is what a round that waits costs each save besides its item, in bytes of variables that cost as much to copy.
	roundWeight = 2 << 10
)

// gathering is what a machine has learned of its for-each. A machine that is new collects at once.
type gathering struct {
	collectedAt time.Time
	// useless is a for-each whose rounds could not share a copy.
	useless *Node
}

func (m *Machine) gathers(n *Node, t thread) bool {
	return len(m.vars) >= leastGathered && t.vars == &m.vars && !t.shared && m.atomic == nil &&
		n.CollectMany != nil && !n.holdsKeys && len(n.Blocks[0].Nodes) > 0 && m.gathering.useless != n
}

// hasEnded reports whether a round has nothing left to do but be collected.
func (m *Machine) hasEnded(b *Branch) bool {
	return b.At != nil && b.At.Phase == Finished && m.def.nodes[b.At.Step].next == nil
}

// gatherRounds moves the rounds on, and collects those that have ended once that is cheaper than to keep them.
func (m *Machine) gatherRounds(n *Node, f *Frame, t thread) {
	last := n.Blocks[0].Nodes[len(n.Blocks[0].Nodes)-1]
	open := func() (count int) {
		for _, b := range f.Branches {
			if !m.hasEnded(b) {
				count++
			}
		}
		return count
	}
	m.moveRounds(n, f, t, func(b *Branch) bool {
		if m.hasEnded(b) {
			return false
		}
		inner := t.branch(n, b)
		defer m.enterRound(m.enterRound(inner.label))
		if m.sequence(&b.At, inner) {
			b.At = &Frame{Step: last.Name, Kind: last.Kind, Phase: Finished}
		}
		return false
	}, open)

	ended := m.endedRounds(f)
	if len(ended) == 0 {
		return
	}
	// They go to the front, so that they stay in the order in which they ended.
	f.Branches = slices.Concat(ended, slices.DeleteFunc(f.Branches, m.hasEnded))
	weight := 0
	for _, b := range ended {
		weight += roundWeight + len(b.Vars)
	}
	due := m.gathering.collectedAt.Add(gatherTime)
	if m.stopped() || len(f.Items)+open() == 0 || weight*len(ended) >= 2*len(m.vars) || !m.cond.Now.Before(due) {
		m.collectGathered(n, f, t)
	} else {
		m.wakeAt(due)
	}
}

func (m *Machine) endedRounds(f *Frame) (ended []*Branch) {
	for _, b := range f.Branches {
		if m.hasEnded(b) {
			ended = append(ended, b)
		}
	}
	return ended
}

// CollectGathered is for a pause, during which an operator must find every round that has ended in the variables.
func (m *Machine) CollectGathered() {
	if len(m.vars) < leastGathered || m.pos.Cancelling {
		return
	}
	m.walk(func(n *Node, f *Frame, t thread) {
		if n.Kind == ForEach && m.gathers(n, t) {
			_, _ = m.collectWhilePossible(n, f, t) // a Collect that fails is raised when the flow goes on
		}
	})
}

// collectGathered collects every round that has ended, up to one whose Collect fails. That is raised, unless the pass has stopped.
func (m *Machine) collectGathered(n *Node, f *Frame, t thread) {
	failed, err := m.collectWhilePossible(n, f, t)
	if err != nil && !m.stopped() {
		defer m.enterRound(m.enterRound(t.branch(n, failed).label))
		m.throw(n, t, err)
	}
}

func (m *Machine) collectWhilePossible(n *Node, f *Frame, t thread) (failed *Branch, err error) {
	m.gathering.collectedAt = m.cond.Now
	ended, copies := m.endedRounds(f), 0
	for rest := ended; len(rest) > 0; copies++ {
		count := m.collectSeries(n, f, t, rest)
		if count == 0 {
			vars, err := n.Collect(*t.vars, rest[0].Index, rest[0].Vars)
			if err != nil {
				return rest[0], err
			}
			count = m.collected(n, f, t, vars, rest[:1])
		}
		rest, m.dirty = rest[count:], m.dirty || len(m.running) > 0
	}
	if copies > 3 && copies == len(ended) {
		m.gathering.useless = n
	}
	return nil, nil
}

// collectTogether takes the rounds whose last step has finished ahead of the others, and as many at a time as it can.
// What it leaves is collected in the usual way, which also deals with any error.
func (m *Machine) collectTogether(n *Node, f *Frame, t thread) {
	for n.CollectMany != nil && len(*t.vars) >= leastShared && !m.stopped() {
		if ended := m.endedRounds(f); len(ended) < 2 || m.collectSeries(n, f, t, ended) == 0 {
			return
		}
	}
}

// collectSeries collects the first few of some rounds with one copy of the variables, and says how many.
func (m *Machine) collectSeries(n *Node, f *Frame, t thread, ended []*Branch) int {
	indexes, items := make([]int, len(ended)), make([]Vars, len(ended))
	for i, b := range ended {
		indexes[i], items[i] = b.Index, b.Vars
	}
	vars, count := n.CollectMany(*t.vars, indexes, items)
	if count == 0 {
		return 0
	}
	return m.collected(n, f, t, vars, ended[:count])
}

// collected takes the variables that some rounds have gone into, drops those rounds, and counts them.
func (m *Machine) collected(n *Node, f *Frame, t thread, vars Vars, rounds []*Branch) int {
	*t.vars = vars
	for _, b := range rounds {
		m.sequence(&b.At, t.branch(n, b))
		m.endItem(n, f, b, t)
	}
	f.Branches = slices.DeleteFunc(f.Branches, func(b *Branch) bool { return b.At == nil && slices.Contains(rounds, b) })
	return len(rounds)
}
