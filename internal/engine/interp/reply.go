package interp

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"
)

// ReplyMessage is the name of the messages that carry a [Reply].
const ReplyMessage = "_perdure-reply"

var replyNames = []string{ReplyMessage}

// A Reply is a later word on an attempt at an external step. With only a ticket it is a heartbeat.
// Whoever stores one has found that the position expects it. It is part of the stored format.
type Reply struct {
	Ticket  Ticket          `json:"ticket"`
	Result  json.RawMessage `json:"result,omitempty"`
	Code    string          `json:"code,omitempty"`
	Message string          `json:"message,omitempty"`
	// Final says that no retry can mend the failure.
	Final bool `json:"final,omitempty"`
	// Withdrawn says that the service has not pulled the step, and now cannot.
	Withdrawn bool `json:"withdrawn,omitempty"`
}

// failure gives that of a reply that has a code.
func (r *Reply) failure() error {
	err := Fail(r.Code, "%s", r.Message)
	if r.Final {
		return PermanentError{err}
	}
	return err
}

// replies gives the stored replies by idempotency key, or nil if they must be read first.
func (m *Machine) replies() map[string][]*Message {
	if m.heard != nil {
		return m.heard
	}
	if _, known := m.next(replyNames, func(Message) bool { return false }); !known {
		return nil
	}
	m.heard = map[string][]*Message{}
	for i := range m.inbox.messages {
		msg := &m.inbox.messages[i]
		if msg.Name != ReplyMessage || slices.Contains(m.effects.Consumed, msg.Seq) {
			continue
		}
		if msg.reply == nil {
			msg.reply = new(Reply)
			_ = json.Unmarshal(msg.Payload, msg.reply) // garbage has no ticket, and is discarded
		}
		key, _ := msg.reply.Ticket.Parts()
		m.heard[key] = append(m.heard[key], msg)
	}
	return m.heard
}

// hear gives the frame of a step that is not running the replies that are stored for it, and times it out.
// It reports whether the step is free to go on by its phase. A step that has made no attempt reads
// nothing, so one that is answered at once costs no more than any other.
func (m *Machine) hear(n *Node, f *Frame, t thread) bool {
	external := n.workFor(f.Undo).External
	if external == nil { // an upgrade may have made it a step of Go
		f.voidTicket()
		return true
	}
	if f.Ticket == "" && f.Phase == Ready {
		return true
	}
	key := m.keyOf(f, t)
	if had, _ := f.Ticket.Parts(); had != key { // it has been copied to another instance, or given a new key
		f.voidTicket()
	}
	if f.Phase == Ready {
		return true
	}
	replies := m.replies()
	if replies == nil {
		return false
	}
	for _, msg := range replies[key] {
		m.takeReply(n, f, t, msg)
	}
	delete(replies, key)
	if f.Phase == Waiting && m.due(f) {
		m.failLater(n, f, t, f.Later.timedOut(f))
	}
	return f.Phase != Waiting
}

// takeReply applies a reply to the run that it is for. A success counts even if its attempt has
// failed since it was accepted: all attempts share one key, and so one effect.
func (m *Machine) takeReply(n *Node, f *Frame, t thread, msg *Message) {
	reply, current := msg.reply, f.Phase == Waiting && msg.reply.Ticket == f.Ticket
	if f.Phase == Finished || reply.Result == nil && !current {
		m.discardReply(msg)
		return
	}
	m.effects.Consumed, m.dirty = append(m.effects.Consumed, msg.Seq), true
	switch {
	case reply.Result != nil:
		vars, err := n.workFor(f.Undo).External.takeResult(*t.vars, reply.Result)
		var kept json.RawMessage
		if err == nil {
			kept, err = n.kept(f, vars)
		}
		if err != nil {
			m.failLater(n, f, t, err)
			return
		}
		*t.vars = vars
		m.finished(n, f, t, kept, f.Later.took(msg.At))
	case reply.Code != "":
		m.failLater(n, f, t, reply.failure())
	case reply.Withdrawn:
		f.voidTicket()
		f.Begun = false
	default:
		if until := f.Later.silentUntil(msg.At); until.After(f.Until) {
			f.Until = until
		}
	}
}

func (m *Machine) failLater(n *Node, f *Frame, t thread, err error) {
	m.dirty = true
	m.failed(n, f, t, Outcome{Err: err, took: f.Later.took(m.cond.Now), retry: cmp.Or(f.Later, &Later{}).Retry}, m.cond.Now)
}

// discardReply consumes a reply that has come too late, and leaves a trace of any but a heartbeat.
func (m *Machine) discardReply(msg *Message) {
	m.effects.Consumed, m.dirty = append(m.effects.Consumed, msg.Seq), true
	if reply := msg.reply; reply.Result != nil || reply.Code != "" {
		key, _ := reply.Ticket.Parts()
		m.record(EventDiscarded, "", fmt.Sprintf("an answer of %s for the idempotency key %s, which no step waited for any more", msg.At.UTC().Format(time.RFC3339), key))
	}
}

// sweepReplies discards those that were read in this pass and that no step can still take.
func (m *Machine) sweepReplies(ending bool) {
	if len(m.heard) == 0 {
		return
	}
	open := map[string]bool{}
	m.pos.EachFrame(func(f *Frame) {
		key, _ := f.Ticket.Parts()
		open[key] = key != ""
	})
	var late []*Message
	for key, messages := range m.heard {
		for _, msg := range messages {
			// After a crash the flow may have yet to come back to an attempt that it did not save.
			if _, number := msg.reply.Ticket.Parts(); ending || !open[key] && number <= m.pos.Tickets {
				late = append(late, msg)
			}
		}
	}
	slices.SortFunc(late, func(a, b *Message) int { return cmp.Compare(a.Seq, b.Seq) })
	for _, msg := range late {
		m.discardReply(msg)
	}
	clear(m.heard)
}

// mayEnd discards the replies that are left, and reports whether it knew of them all.
func (m *Machine) mayEnd() bool {
	if m.pos.Tickets > 0 && m.replies() == nil {
		return false
	}
	m.sweepReplies(true)
	return true
}
