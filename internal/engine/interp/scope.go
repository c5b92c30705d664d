package interp

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"
)

// throw raises err, which arose at n, and reports whether a handler will take it.
func (m *Machine) throw(n *Node, t thread, err error) bool {
	if m.atomic != nil {
		m.atomic.err, m.atomic.at, m.again = err, n, true
		return false
	}
	return m.raise(n, t, failure(n, err))
}

// raise looks for a handler before it disturbs anything. If there is none, the flow is
// left as it stands, so that a resume can try n again.
func (m *Machine) raise(n *Node, t thread, f *Failure) (handled bool) {
	f.Round = cmp.Or(f.Round, t.label)
	m.mark(n.Name, MarkFailed)
	m.mark(f.Step, MarkFailed)
	m.recordAttempt(EventFailed, f.Step, coded(f.Code, t.blame(f)), f.timing)
	f.timing = Timing{}
	if s := t.catching(f); s != nil {
		s.frame.Phase, s.frame.Failure, s.frame.Until = Unwinding, f, time.Time{}
		m.again = true
		return true
	}
	action := m.cond.Unhandled
	if f.Stuck || t.shielded {
		action = SuspendFlow
	}
	switch action {
	case SuspendFlow:
		m.halt(Halt{Cause: ByError, Step: n.Name, Path: t.path, Failure: f})
	case CancelFlow:
		m.pos.Cancelling, m.pos.Cause, m.again, m.dirty = true, f, true, true
	case AbandonFlow:
		m.finish(End{How: Abandoned, Failure: f})
	case TerminateFlow:
		m.finish(End{How: Terminated, Failure: f})
	case FailFlow:
		m.finish(End{How: FailedForGood, Failure: f})
	}
	return false
}

func (m *Machine) scope(n *Node, f *Frame, t thread) bool {
	if f.Phase == Ready {
		f.Phase, f.In = Open, first(n.block(Body))
	}
	if f.Phase == Open {
		if !m.inTime(n, f, t) || !m.scopeBody(n, f, t.in(n, f)) {
			return false
		}
		if n.block(Catch) != nil {
			m.beforeScopeEnd(t.id(f))
		}
		m.committed(n, t, nil)
	}
	if f.Phase == Unwinding && (!m.dropRequests(n, f, t) || !m.unwind(&f.In, t.in(n, f)) || !m.enterHandler(n, f, t)) {
		return false
	}
	if !m.sequence(&f.In, t.in(n, f)) {
		return false
	}
	if n.Confirm {
		m.forget(n, t.path)
	}
	m.dirty = true
	return true
}

// inTime reports whether the scope's timeout, if it has one, is still ahead.
func (m *Machine) inTime(n *Node, f *Frame, t thread) bool {
	if n.Until == nil {
		f.Until = time.Time{}
		return true
	}
	if f.Until.IsZero() && !m.arm(n, f, t) {
		return false
	}
	if !m.due(f) {
		return true
	}
	f.Until = time.Time{} // so that a resume allows the whole time again
	if !m.throw(n, t.in(n, f), Fail(CodeTimeout, "the scope %q timed out", n.Name)) {
		for id, task := range m.running {
			if task.node.under(n) && strings.HasPrefix(id.Path+"/", t.path+"/") && task.interruptible() {
				m.interrupt(task)
			}
		}
	}
	return false
}

// interruptible reports whether stopping the task halfway leaves nothing in doubt that
// the flow has promised to clean up.
func (t *Task) interruptible() bool {
	return !t.ID.Undo && (t.node.Kind == Atomic || !t.node.undoable()) && t.node.handler(OnCancel, OnUndo) == nil
}

func (m *Machine) enterHandler(n *Node, f *Frame, t thread) bool {
	b := n.catcher(f.Failure)
	if b == nil { // the definition has lost the handler since the error was thrown
		m.raise(n, t, f.Failure)
		return false
	}
	if b.Take != nil {
		vars, err := takeFailure(b, *t.vars, f.Failure)
		if !m.set(n, t, vars, err) {
			return false
		}
	}
	m.record(EventCaught, n.Name, f.Failure.Code+" from "+f.Failure.Step)
	f.Phase, f.In = Handling, first(b)
	return true
}

func takeFailure(b *Block, vars Vars, f *Failure) (Vars, error) {
	if b.Type != "" {
		return b.Take(vars, f.Typed[b.Type])
	}
	payload, err := json.Marshal(f)
	if err != nil {
		return nil, err
	}
	return b.Take(vars, payload)
}
