package interp

import (
	"encoding/json"
	"slices"
	"time"
)

// Message is a stored message that has not been consumed.
type Message struct {
	Seq     int64 // tells it from the instance's other messages
	Name    string
	Payload json.RawMessage
	At      time.Time
	// AnswerTo is the key under which someone looks for the answer to a request, or "".
	AnswerTo string

	reply *Reply // the payload of a ReplyMessage, once it has been decoded
}

// inbox is what the machine knows of the stored messages: the oldest of those with
// certain names, in order.
type inbox struct {
	names    []string
	messages []Message
	complete bool // there are no more with those names
	empty    bool // there are none of any name
}

// Unread says which messages to read after a [Turn] that is Unread: those with these names and a Seq
// past after. If the names are those of the last read, the machine keeps the held messages and reads on.
// So it gets past any number that no receive wants yet.
func (m *Machine) Unread() (names []string, after int64, held int) {
	names = slices.Compact(slices.Sorted(slices.Values(m.turn.Awaits)))
	held = len(m.inbox.messages)
	if held == 0 || !slices.Equal(names, m.inbox.names) {
		return names, 0, 0
	}
	return names, m.inbox.messages[held-1].Seq, held
}

// Deliver gives the machine the oldest of the messages that Unread asks for, in order.
// complete says that there are no others. They may include those that Consumed counts.
func (m *Machine) Deliver(messages []Message, complete bool) {
	names, _, held := m.Unread()
	m.inbox = inbox{names: names, messages: append(m.inbox.messages[:held], messages...), complete: complete}
}

// Consumed counts the messages that were received and are not yet covered by a save.
func (m *Machine) Consumed() int { return len(m.effects.Consumed) }

// LastConsumed gives the Seq of the latest message that Consumed counts, or 0.
func (m *Machine) LastConsumed() int64 {
	if n := m.Consumed(); n > 0 {
		return m.effects.Consumed[n-1]
	}
	return 0
}

// NoMail tells the machine that the instance has no stored message at all.
func (m *Machine) NoMail() { m.inbox = inbox{empty: true} }

// NewMail tells the machine that messages may have arrived since it was last told.
func (m *Machine) NewMail() { m.inbox.complete, m.inbox.empty = false, false }

func (in *inbox) drop(consumed []int64) {
	in.messages = slices.DeleteFunc(in.messages, func(msg Message) bool { return slices.Contains(consumed, msg.Seq) })
}

// next returns the oldest message with one of the names, and notes that they are awaited. If wanted
// is not nil, it passes over those that it refuses. If the machine cannot tell, it asks for a read.
func (m *Machine) next(names []string, wanted func(Message) bool) (msg *Message, known bool) {
	m.turn.Awaits = append(m.turn.Awaits, names...)
	in := &m.inbox
	unasked := func(name string) bool {
		_, asked := slices.BinarySearch(in.names, name)
		return !asked
	}
	if in.empty || len(names) == 0 {
		return nil, true
	}
	if !slices.ContainsFunc(names, unasked) {
		for i, held := range in.messages {
			if slices.Contains(names, held.Name) && !slices.Contains(m.effects.Consumed, held.Seq) && (wanted == nil || wanted(held)) {
				return &in.messages[i], true
			}
		}
		if in.complete {
			return nil, true
		}
	}
	m.turn.Unread = true
	return nil, false
}

// consume takes a message that next returned for these names.
func (m *Machine) consume(msg *Message, names []string) {
	m.effects.Consumed = append(m.effects.Consumed, msg.Seq)
	m.turn.Awaits = m.turn.Awaits[:len(m.turn.Awaits)-len(names)]
}
