package interp

import (
	"fmt"
	"slices"
	"time"
)

// LastMoment is the latest time that every store takes. A timer for a later one is set for this.
var LastMoment = time.Date(9998, time.December, 31, 0, 0, 0, 0, time.UTC)

// arm sets the frame's timer, if its node has one.
func (m *Machine) arm(n *Node, f *Frame, t thread) bool {
	if n.Until == nil {
		return true
	}
	until, err := n.Until(m.cond.Now, *t.vars)
	if err != nil {
		m.throw(n, t, err)
		return false
	}
	if until.Unix() > LastMoment.Unix() { // and not After, which the largest Unix times overflow
		until = LastMoment
	}
	if until.Before(m.cond.Now) {
		until = m.cond.Now // the zero time would read as no timer
	}
	f.Until, m.dirty = until.UTC(), true // saved at once, or each crash would start it again
	return true
}

// due reports whether the frame's timer has fired. If not, it notes when to wake.
func (m *Machine) due(f *Frame) bool {
	if f.Until.IsZero() {
		return false
	}
	if !m.cond.Now.Before(f.Until) {
		return true
	}
	m.wakeAt(f.Until)
	return false
}

func (m *Machine) delay(n *Node, f *Frame, t thread) bool {
	if f.Phase == Ready {
		if !m.arm(n, f, t) {
			return false
		}
		f.Phase = Waiting
	}
	if !m.due(f) {
		return false
	}
	m.record(EventTimer, n.Name, "")
	return true
}

func (m *Machine) listen(n *Node, f *Frame, t thread) bool {
	if f.Phase == Ready {
		if !m.arm(n, f, t) {
			return false
		}
		f.Phase = Waiting
	}
	for f.Phase == Waiting {
		// While the steps of a request run, the wait takes nothing else.
		if !m.serve(n, f, t) || !m.await(n, f, t) {
			return false
		}
	}
	return m.serve(n, f, t) && m.sequence(&f.In, t)
}

// await looks for what a listen waits for, and reports whether it found anything.
// Whichever came first wins, however late the flow comes to look.
func (m *Machine) await(n *Node, f *Frame, t thread) bool {
	if n.Kind == Condition {
		holds, ok := m.holds(n, t)
		if holds {
			*f = Frame{Step: f.Step, Kind: f.Kind, Phase: Open}
		}
		if holds || !ok {
			return holds
		}
	}
	f.Awaits = n.labels(OnMessage)
	stored, sent := m.addresses(n, t, n.messages())
	sentAs := func(msg Message) string { return sent[slices.Index(stored, msg.Name)] }
	msg, known := m.next(stored, func(msg Message) bool { return m.matches(n.labelled(OnMessage, sentAs(msg)), t, msg) })
	expired := !f.Until.IsZero() && !m.cond.Now.Before(f.Until)
	switch {
	case !known:
		return false
	case msg != nil && (!expired || !msg.At.After(f.Until)):
		if b := n.labelled(OnRequest, sentAs(*msg)); b != nil {
			return m.accept(b, f, t, msg, stored)
		}
		return m.receive(n, f, t, msg, sentAs(*msg), stored)
	case !m.due(f):
		return false
	}
	m.turn.Awaits = m.turn.Awaits[:len(m.turn.Awaits)-len(stored)]
	b := n.block(OnTimeout)
	if b == nil {
		*f = Frame{Step: f.Step, Kind: f.Kind, Passed: f.Passed}
		m.throw(n, t, n.timedOut())
		return false
	}
	m.record(EventTimer, n.Name, "")
	*f = Frame{Step: f.Step, Kind: f.Kind, Phase: Open, In: first(b)}
	return true
}

// receive takes a message that was sent as name, and that next returned for awaited.
func (m *Machine) receive(n *Node, f *Frame, t thread, msg *Message, name string, awaited []string) bool {
	b := n.labelled(OnMessage, name)
	vars, err := b.Take(*t.vars, msg.Payload)
	if err == nil {
		m.consume(msg, awaited)
		m.record(EventReceived, n.Name, name)
		*t.vars, *f = vars, Frame{Step: f.Step, Kind: f.Kind, Phase: Open, In: first(b)}
		return true
	}
	// A message that does not fit stops the flow and is kept, in case the fault is in the
	// code. To resume without mending the code is the operator's word to let it go.
	failure := failure(n, err)
	if failure.Code == CodeBadMessage {
		if f.Rejected == msg.Seq {
			f.Rejected = 0
			m.consume(msg, awaited)
			m.record(EventDiscarded, n.Name, fmt.Sprintf("%s %s", name, msg.Payload))
			return true
		}
		f.Rejected = msg.Seq
	}
	if m.raise(n, t, failure) {
		m.consume(msg, awaited)
	}
	return false
}

func (n *Node) timedOut() error {
	switch n.Kind {
	case Condition:
		return Fail(CodeTimeout, "the condition %q did not come to hold in time", n.Name)
	case Request:
		return Fail(CodeTimeout, "no request was accepted in time for %q", n.Name)
	default:
		return Fail(CodeTimeout, "no message came in time for %q", n.Name)
	}
}

func (m *Machine) wakeAt(at time.Time) {
	if m.turn.Wake.IsZero() || at.Before(m.turn.Wake) {
		m.turn.Wake = at
	}
}
