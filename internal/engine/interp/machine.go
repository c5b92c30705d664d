package interp

import (
	"slices"
	"time"

	"github.com/google/uuid"
)

// A call of Advance is bounded, so that a loop with no step in it cannot keep the
// caller from its commands or pile up effects without end.
const (
	maxRounds = 64 // of one loop in one pass
	maxPasses = 64
)

// Action is what an unhandled error does.
type Action int

// The actions for an unhandled error.
const (
	SuspendFlow Action = iota
	AbandonFlow
	CancelFlow
	TerminateFlow
	FailFlow
)

// Ending says how a flow ended.
type Ending int

// The endings. Abandoned is not a real one: the flow is to be tried again later.
const (
	Succeeded Ending = iota + 1
	Cancelled
	Terminated
	FailedForGood
	Abandoned
)

// End is the last word of a machine.
type End struct {
	How     Ending
	Reason  string
	Failure *Failure
}

// Conditions are what the world contributes to one call of Advance.
type Conditions struct {
	Now         time.Time
	Unhandled   Action
	Breakpoints []string
	// Holds, if it is set, reports whether a task that is ready must wait. It comes before Admit.
	Holds func(*Task) bool
	// Admit, if it is set, is told how many tasks are ready and says how many may be launched.
	Admit func(ready int) int
}

// Turn says what the caller must do after Advance, in the order of the fields.
type Turn struct {
	// Interrupt lists running tasks whose contexts are to be cancelled.
	Interrupt []TaskID
	// Unread asks for the messages named in Awaits: Deliver them and Advance again.
	Unread bool
	// Busy says that the flow can go on at once: save if needed, and Advance again.
	Busy bool
	// Awaits and Wake say which messages and what time would let it go on.
	Awaits []string
	Wake   time.Time
}

// Machine runs one instance. It is not safe for concurrent use; its tasks are.
//
// The caller repeats: Advance; commit a Snapshot if Dirty; Launch; wait for a task,
// a message or the time; report with Done or Deliver.
type Machine struct {
	def  *Definition
	seed uuid.UUID
	pos  *Position
	vars Vars
	end  *End

	// These are worked out from pos, and go with it.
	log   undoLog
	items map[*Frame]*itemsText

	gathering gathering

	effects Effects
	dirty   bool // a persistence point has been passed since the last save
	back    fallbacks
	refused map[uuid.UUID]error // emissions that the store would not take, by ID
	apart   bool                // the next atomic task commits without the emissions that follow it
	inbox   inbox
	running map[TaskID]*Task

	// These belong to one pass over the position.
	cond    Conditions
	turn    Turn
	ready   []*Task
	label   string // of the round that is being moved on
	again   bool   // the pass must start over from the top
	watched []watch
	heard   map[string][]*Message // see replies

	atomic *atomicRun // set in the machine that runs the body of an atomic scope
}

// Begin returns the position of a flow that has done nothing yet.
func (d *Definition) Begin() *Position { return &Position{Format: plainFormat, At: first(d.root)} }

// New returns a machine that continues from p, which it takes over. The seed must be
// the same at each load of an instance and differ between instances: idempotency keys
// derive from it. The error says why p does not fit d.
func New(d *Definition, seed uuid.UUID, p *Position, vars Vars) (*Machine, error) {
	if err := d.Fit(p); err != nil {
		return nil, err
	}
	return &Machine{def: d, seed: seed, pos: p, vars: vars, running: map[TaskID]*Task{}, refused: map[uuid.UUID]error{}}, nil
}

// Position returns the live position, for reading.
func (m *Machine) Position() *Position { return m.pos }

// Vars returns the flow's variables.
func (m *Machine) Vars() Vars { return m.vars }

// End returns how the flow ended, or nil.
func (m *Machine) End() *End { return m.end }

// Running counts the tasks that were launched and are not done.
func (m *Machine) Running() int { return len(m.running) }

// Ready counts the tasks that Launch would return.
func (m *Machine) Ready() int { return len(m.ready) }

// Advance goes as far as it can without running a task.
func (m *Machine) Advance(c Conditions) Turn {
	m.Withhold()
	m.cond = c
	m.turn.Interrupt = nil
	for pass := 0; pass == 0 || m.again; pass++ {
		m.turn, m.ready, m.again = Turn{Interrupt: m.turn.Interrupt}, nil, false
		if pass == maxPasses {
			m.turn.Busy = true
		} else if !m.stopped() {
			m.pass()
			if !m.stopped() && !m.turn.Unread && !m.turn.Busy {
				m.sweepReplies(false)
			}
			m.heard = nil
			m.checkWatched()
		}
	}
	if m.stopped() {
		m.turn, m.ready = Turn{Interrupt: m.turn.Interrupt}, nil
	}
	if c.Holds != nil {
		m.ready = slices.DeleteFunc(m.ready, c.Holds)
	}
	if c.Admit != nil {
		m.ready = m.ready[:c.Admit(len(m.ready))]
	}
	for _, t := range m.ready {
		// Write ahead: without this save, a crash and then a cancellation could
		// leave the step's effect standing, with no one knowing of it.
		if t.node.Kind == Step && t.node.undoable() && !t.ID.Undo && !t.frame.Begun {
			t.frame.Begun, t.announced, m.dirty = true, true, true
		}
	}
	return m.turn
}

func (m *Machine) pass() {
	t := thread{vars: &m.vars}
	if !m.pos.Cancelling {
		if m.sequence(&m.pos.At, t) && m.mayEnd() {
			m.finish(End{How: Succeeded})
		}
		return
	}
	t.shielded = true
	if m.unwind(&m.pos.At, t) && m.compensate(&m.pos.Undoing, nil, nil, t, func(Committed) bool { return true }) && m.mayEnd() {
		m.finish(End{How: Cancelled, Failure: m.pos.Cause})
	}
}

// stopped reports whether the present pass must go no further.
func (m *Machine) stopped() bool { return m.again || m.pos.Halt != nil || m.end != nil }

func (m *Machine) finish(end End) {
	m.end, m.dirty = &end, true // the position stays as it is, to show where the flow ended
	for _, t := range m.running {
		m.interrupt(t)
	}
}

// Reopen takes an end back and suspends the flow, because cause stands in the way.
func (m *Machine) Reopen(cause error) {
	m.end = nil
	m.halt(Halt{Cause: ByError, Failure: failure(&Node{in: m.def.root}, cause)})
}

func (m *Machine) halt(h Halt) {
	m.pos.Halt, m.dirty = &h, true
}

// Resume tells the machine that its instance is running. If the flow had suspended
// itself, it goes on. After an error, every step that has failed meanwhile with no
// handler is tried again too, so that one outage takes one resume.
func (m *Machine) Resume() {
	h := m.pos.Halt
	if h == nil || !h.Suspended {
		return
	}
	m.pos.Halt = nil
	if h.Cause != ByError {
		return
	}
	m.walk(func(_ *Node, f *Frame, t thread) {
		if f.Phase == Failed && t.catching(f.Failure) == nil {
			f.Phase, f.Failure, f.Attempts = Ready, nil, 0
		}
	})
}

// Cancel begins the cancellation, if it has not begun.
func (m *Machine) Cancel() {
	if !m.pos.Cancelling && m.end == nil {
		m.pos.Cancelling, m.pos.Halt = true, nil
	}
}
