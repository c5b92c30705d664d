package interp

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
)

// Emission is something that leaves the flow with a commit.
type Emission struct {
	Step string
	Kind Kind // Send, Publish, Start, Call, Correlate or Append
	// ID is the same however often a crash makes the flow come here.
	ID uuid.UUID
	// To is the instance that is sent to or started.
	To perdure.Ref
	// Name is that of the message, the subject or the correlation key. For a call and
	// a StopChild, it is the name of the message that will tell of the child's end.
	Name string
	// Payload is JSON, except that of a correlation key, which is its value as text.
	Payload json.RawMessage
	// Begin has the details of a start or a call, and is set in a send that may start its instance.
	Begin *Beginning
	// Property and Value, in a send, are the correlation key to find the instance by. To then has no key.
	Property, Value string
	// Cancelling, in a StopChild, says that the flow's cancellation is the cause.
	Cancelling bool
	// Headers are those of a publish.
	Headers map[string]string
	// Lock, in an offer, is how long the service may be silent once it has the step, or 0. Name is then the ticket.
	Lock time.Duration
}

// feed adds to the next commit the items that a run of n has for the feed.
func (m *Machine) feed(n *Node, items []json.RawMessage) {
	for _, item := range items {
		m.effects.Emissions = append(m.effects.Emissions, Emission{Step: n.Name, Kind: Append, Payload: item})
	}
}

// emit adds what n sends to the next commit.
func (m *Machine) emit(n *Node, f *Frame, t thread) (Emission, bool) {
	if m.apart && m.back.atomic {
		m.turn.Busy = true
		return Emission{}, false
	}
	id := t.id(f)
	if f.Round > 0 {
		id.Path += "#" + strconv.Itoa(f.Round)
	}
	key := m.keyed(id, t).key(m.seed)
	e, err := n.Emit(*t.vars, key.String())
	if errors.Is(m.refused[key], perdure.ErrExists) && m.callsAgain(n, f) {
		// The earlier child has the key, and stays for whoever wants to know why it ended.
		key = uuid.NewSHA1(key, nil)
		suffix := "~" + key.String()[:8]
		e.To.Key = strings.ToValidUTF8(e.To.Key[:min(len(e.To.Key), perdure.MaxKey-len(suffix))], "") + suffix
	}
	if refusal := m.refused[key]; refusal != nil {
		err = refusal
	}
	if err != nil {
		m.throw(n, t, err)
		return e, false
	}
	m.beforeEmission()
	e.Step, e.Kind, e.ID = n.Name, n.Kind, key
	m.effects.Emissions = append(m.effects.Emissions, e)
	m.correlate(e, t)
	switch n.Kind {
	case Send:
		m.record(EventSent, n.Name, e.Name+" to "+e.addressee())
	case Publish:
		m.record(EventPublished, n.Name, e.Name)
	case Start, Call:
		m.record(EventStarted, n.Name, e.To.String())
	}
	m.dirty = true
	return e, true
}

// callsAgain reports whether n is a call that has had a child before: one that failed, or one that a goto left behind.
func (m *Machine) callsAgain(n *Node, f *Frame) bool {
	return n.Kind == Call && (f.Round > 0 || strings.Contains(m.pos.Keys[n.Name], "@"))
}

// ChildError is what Block.Take returns when the flow that was called did not succeed.
type ChildError struct{ Err error }

func (c ChildError) Error() string { return c.Err.Error() }
func (c ChildError) Unwrap() error { return c.Err }

func (m *Machine) call(n *Node, f *Frame, t thread) bool {
	if f.Phase != Waiting {
		if e, ok := m.emit(n, f, t); ok {
			f.Phase, f.Awaits, f.Child = Waiting, []string{e.Name}, e.To.String()
			m.turn.Awaits = append(m.turn.Awaits, e.Name)
		}
		return false
	}
	msg, _ := m.next(f.Awaits, nil)
	if msg == nil {
		return false
	}
	vars, err := n.Blocks[0].Take(*t.vars, msg.Payload)
	if _, ended := errors.AsType[ChildError](err); ended || err == nil {
		m.consume(msg, f.Awaits)
		m.record(EventReceived, n.Name, "the end of "+f.Child)
		// If the flow suspends for the child's failure, a resume calls a new child.
		*f = Frame{Step: f.Step, Kind: f.Kind, Passed: f.Passed, Round: f.Round + 1}
	}
	return m.set(n, t, vars, err)
}
