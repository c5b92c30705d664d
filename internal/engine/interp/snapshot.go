package interp

import (
	"time"

	"github.com/perdure-dev/perdure/internal/payload/splice"
)

// The events that a flow adds to its instance's history.
const (
	EventFinished    = "step"
	EventRetrying    = "retrying"
	EventFailed      = "step_failed"
	EventCaught      = "caught"
	EventCompensated = "compensated"
	EventReceived    = "received"
	EventDiscarded   = "discarded"
	EventTimer       = "timer"
	EventSent        = "sent"
	EventPublished   = "published"
	EventStarted     = "started"
	EventAnswered    = "answered"
	EventRejected    = "rejected"
	EventWon         = "won"
)

// Event is an entry for the history.
type Event struct {
	Name, Step, Detail string
	Timing
}

// Timing tells of an attempt that has ended: which one it was, and how long it took.
type Timing struct {
	Attempts int
	Took     time.Duration
}

// Effects are what must commit together with a position.
type Effects struct {
	Consumed  []int64 // by Message.Seq
	Emissions []Emission
	History   []Event
	Answer    *Answer
}

// Snapshot is what one save holds.
type Snapshot struct {
	Effects
	Position splice.Text
	Vars     Vars
}

func (m *Machine) record(event, step, detail string) { m.recordAttempt(event, step, detail, Timing{}) }

func (m *Machine) recordAttempt(event, step, detail string, timing Timing) {
	m.effects.History = append(m.effects.History, Event{event, step, InRound(m.label, detail), timing})
}

// Eventful reports whether the next save has anything for the history.
func (m *Machine) Eventful() bool { return len(m.effects.History) > 0 }

// Dirty reports whether a persistence point has been passed since the last save.
func (m *Machine) Dirty() bool { return m.dirty }

// Snapshot returns what to save. Report the result with Saved, or fall back.
func (m *Machine) Snapshot() (Snapshot, error) {
	if h := m.pos.Halt; h != nil && len(m.running) == 0 {
		h.Suspended = true
	}
	position, err := m.encode()
	return Snapshot{m.effects, position, m.vars}, err
}

// Saved reports that the last snapshot has committed.
func (m *Machine) Saved() {
	m.inbox.drop(m.effects.Consumed)
	m.apart = m.apart && !m.back.atomic
	m.effects, m.dirty, m.back = Effects{}, false, fallbacks{}
	clear(m.refused)
}
