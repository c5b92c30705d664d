package interp

// unwind closes *at and all that is open inside it, innermost first, for a cancellation
// or for an error on its way to a handler. It reports whether that is done.
func (m *Machine) unwind(at **Frame, t thread) bool {
	f := *at
	if f == nil {
		return !m.stopped()
	}
	if m.stopped() {
		return false
	}
	t.open, t.shielded = nil, true
	n := m.def.nodes[f.Step]
	if f.Phase == Finished {
		m.mark(n.Name, MarkFinished)
	} else if !m.close(n, f, t) {
		return false
	}
	*at = nil
	return true
}

func (m *Machine) close(n *Node, f *Frame, t thread) bool {
	t.shared = t.shared || n.runsThreads()
	if !m.dropRequests(n, f, t) {
		return false
	}
	switch n.Kind {
	case Step, Atomic:
		return m.closeWork(n, f, t)
	case Scope:
		return m.closeScope(n, f, t)
	case Call:
		return m.closeCall(n, f)
	case Compensate:
		// An undo that has begun is finished. The rest stay in the log.
		return m.undo(&f.Undoing, t)
	case Parallel, ForEach:
		if n.Kind == ForEach && m.gathers(n, t) {
			_, _ = m.collectWhilePossible(n, f, t) // a round that cannot be collected is given up like the others
		}
		return eachBranch(f, func(b *Branch) bool {
			inner := t.branch(n, b)
			defer m.enterRound(m.enterRound(inner.label))
			if !m.unwind(&b.At, inner) {
				return false
			}
			m.keepItem(n, inner.path, b.Vars)
			m.endRound(n, b, true, t)
			return true
		}) && (f.Undoing == nil || m.undo(&f.Undoing, t))
	default:
		return m.unwind(&f.In, t.in(n, f))
	}
}

func (m *Machine) closeWork(n *Node, f *Frame, t thread) bool {
	if task := m.running[t.id(f)]; task != nil {
		if n.Kind == Atomic || !f.Begun {
			m.interrupt(task)
			task.unwanted = task.unwanted || t.lost
		}
		return false
	}
	if n.undoable() && !m.hear(n, f, t) { // a service that has promised an answer is waited for, as a running step is
		return false
	}
	if f.Phase == Finished {
		m.mark(n.Name, MarkFinished)
		return true
	}
	if f.Begun {
		return m.work(n, f, t)
	}
	if f.Tried {
		m.committedInDoubt(n, t)
	}
	if f.Phase == Failed {
		m.mark(n.Name, MarkFailed)
		m.recordAttempt(EventFailed, f.Failure.Step, coded(f.Failure.Code, f.Failure.Message), f.Failure.timing)
	}
	return true
}

func (m *Machine) closeScope(n *Node, f *Frame, t thread) bool {
	if f.Phase != Cancelling {
		if !m.unwind(&f.In, t.in(n, f)) {
			return false
		}
		if f.Phase == Ready || f.Phase == Handling {
			return true
		}
		*f = Frame{Step: f.Step, Kind: f.Kind, Phase: Cancelling, In: first(n.block(OnCancel))}
	}
	return m.sequence(&f.In, t.in(n, f))
}
