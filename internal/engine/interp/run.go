package interp

import "slices"

func frameFor(n *Node) *Frame {
	if n == nil {
		return nil
	}
	return &Frame{Step: n.Name, Kind: n.Kind}
}

// first returns a frame at the start of b, or nil if b is missing or empty.
func first(b *Block) *Frame {
	if b == nil || len(b.Nodes) == 0 {
		return nil
	}
	return frameFor(b.Nodes[0])
}

// sequence runs from *at to the end of its block, and reports whether it got there.
func (m *Machine) sequence(at **Frame, t thread) bool {
	for *at != nil {
		f := *at
		n := m.def.nodes[f.Step]
		if f.Phase != Finished && !m.run(n, f, t) {
			return false
		}
		m.mark(n.Name, MarkFinished)
		*at = frameFor(n.next)
	}
	return !m.stopped()
}

func (m *Machine) mark(name string, mark Mark) {
	if m.pos.Marks == nil {
		m.pos.Marks = map[string]Mark{}
	}
	m.pos.Marks[name] = mark
}

// run moves one frame on, and reports whether its node has finished.
func (m *Machine) run(n *Node, f *Frame, t thread) bool {
	if m.stopped() || m.breaks(f, t) {
		return false
	}
	t.shared = t.shared || n.runsThreads()
	switch n.Kind {
	case Step, Atomic:
		return m.work(n, f, t)
	case Assign:
		vars, err := n.Assign(*t.vars)
		return m.set(n, t, vars, err)
	case If, Switch:
		return m.choose(n, f, t)
	case While:
		return m.loop(n, f, t)
	case Parallel:
		return m.parallel(n, f, t)
	case ForEach:
		return m.forEach(n, f, t)
	case Delay:
		return m.delay(n, f, t)
	case Receive, Listen, Request, Condition:
		return m.listen(n, f, t)
	case Call:
		return m.call(n, f, t)
	case Send, Publish, Start, Correlate, Append:
		_, ok := m.emit(n, f, t)
		return ok
	case Scope:
		return m.scope(n, f, t)
	case Compensate:
		return m.compensateScope(n, f, t)
	case Throw:
		m.throw(n, t, PermanentError{n.Raise(*t.vars)})
	case Rethrow:
		m.raise(n, t, t.caught)
	case Suspend:
		f.Phase = Finished
		m.halt(Halt{Cause: BySuspend, Step: n.Name, Reason: n.Reason})
	case Terminate:
		m.mark(n.Name, MarkFinished)
		m.finish(End{How: Terminated, Reason: n.Reason})
	}
	return false
}

// breaks halts the flow if f is about to begin and has a breakpoint.
func (m *Machine) breaks(f *Frame, t thread) bool {
	if f.Phase != Ready || f.Passed || f.Undo || !slices.Contains(m.cond.Breakpoints, f.Step) || m.running[t.id(f)] != nil {
		return false
	}
	f.Passed = true
	m.halt(Halt{Cause: ByBreakpoint, Step: f.Step})
	return true
}

// set takes the result of user code that changes the variables.
func (m *Machine) set(n *Node, t thread, vars Vars, err error) bool {
	if err != nil {
		m.throw(n, t, err)
		return false
	}
	*t.vars = vars
	return true
}

// chosen returns the block that n's condition picks, which may be none.
func (m *Machine) chosen(n *Node, t thread) (b *Block, ok bool) {
	label, err := n.Choose(*t.vars)
	if err != nil {
		m.throw(n, t, err)
		return nil, false
	}
	b = n.labelled(Case, label)
	if b == nil {
		b = n.block(Otherwise)
	}
	return b, true
}

func (m *Machine) choose(n *Node, f *Frame, t thread) bool {
	if f.Phase == Ready {
		b, ok := m.chosen(n, t)
		if !ok {
			return false
		}
		f.Phase, f.In = Open, first(b)
	}
	return m.sequence(&f.In, t)
}

func (m *Machine) loop(n *Node, f *Frame, t thread) bool {
	f.Phase = Open
	for range maxRounds {
		if f.In == nil {
			b, ok := m.chosen(n, t)
			if b == nil {
				return ok
			}
			f.In = first(b)
		}
		if !m.sequence(&f.In, t.in(n, f)) {
			return false
		}
		f.Round++
	}
	m.turn.Busy = true
	return false
}
