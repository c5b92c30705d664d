package interp

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
)

// CodeBadResult is for a result that an external step cannot take into the variables.
const CodeBadResult = "bad_result"

// Offer is the kind of the emission that puts a step where a service can pull it. No node has it.
const Offer Kind = "offer"

// ErrUntried is in the chain of the error of an attempt that nobody can have seen. It is not counted.
var ErrUntried = errors.New("the service was not called")

// untriedWait is the pause after such an attempt.
const untriedWait = time.Second

// External makes a step or an undo a call to an operation of an external service.
type External struct {
	Service   perdure.ServiceName
	Operation string
	// Input gives what is sent. kept is what Node.Keep took, for an undo.
	Input func(vars Vars, kept json.RawMessage) (json.RawMessage, error)
	// Take puts the result into the variables as they are when it comes, so parallel steps never conflict. It may be nil.
	Take func(vars Vars, result json.RawMessage) (Vars, error)
}

// A Ticket names one attempt at an external step: its idempotency key, a dot, and a number that
// no other attempt of the instance has had. It is saved with whichever save comes next, and causes none.
type Ticket string

// NewTicket is the reverse of [Ticket.Parts].
func NewTicket(key string, number int) Ticket { return Ticket(key + "." + strconv.Itoa(number)) }

// Parts gives the idempotency key and the number.
func (t Ticket) Parts() (key string, number int) {
	key, digits, _ := strings.Cut(string(t), ".")
	number, _ = strconv.Atoi(digits) // none is 0
	return key, number
}

// Later describes an attempt whose [Reply] is still to come.
type Later struct {
	// Run is the service and the operation, as in "billing.create".
	Run string `json:"run"`
	// Began is when the attempt did.
	Began time.Time `json:"began,omitzero"`
	// Deadline is when the attempt has taken too long. Heartbeat is for how long it may be silent.
	Deadline  time.Time     `json:"deadline,omitzero"`
	Heartbeat time.Duration `json:"heartbeat,omitempty"`
	// Retry is the service's policy, for a step that has none.
	Retry Retry `json:"retry,omitzero"`
	// Pulled is set if the service fetches the step. It is what the service is then given.
	Pulled json.RawMessage `json:"pulled,omitempty"`
}

// Expects reports whether the attempt that has the ticket can still be answered, and gives its frame.
// It has none if the attempt began after this position was saved. It needs no definition.
func (p *Position) Expects(ticket Ticket) (frame *Frame, expected bool) {
	p.EachFrame(func(f *Frame) {
		if f.Ticket == ticket {
			frame = f
		}
	})
	_, number := ticket.Parts()
	return frame, frame != nil || number > p.Tickets
}

// VoidTickets readies an earlier position to take the place of present. No answer to an attempt that
// either has begun is expected any more, and each step that waited for one calls its service again.
func (p *Position) VoidTickets(present *Position) {
	p.Tickets = max(p.Tickets, present.Tickets)
	p.EachFrame((*Frame).voidTicket)
}

func (f *Frame) voidTicket() {
	if f.Later != nil {
		f.Phase, f.Until = Ready, time.Time{}
	}
	f.Ticket, f.Later = "", nil
}

func (p *Position) awaitsReplies() (awaits bool) {
	if p.Tickets > 0 {
		p.EachFrame(func(f *Frame) { awaits = awaits || f.Later != nil })
	}
	return awaits
}

// ticketFor gives the ticket of the attempt that f is about to make. One that a crash cut short keeps its own.
func (m *Machine) ticketFor(n *Node, f *Frame, t thread) Ticket {
	if n.workFor(f.Undo).External != nil && f.Ticket == "" {
		m.pos.Tickets++
		f.Ticket = NewTicket(m.keyOf(f, t), m.pos.Tickets)
	}
	return f.Ticket
}

func (m *Machine) keyOf(f *Frame, t thread) string { return m.keyed(t.id(f), t).key(m.seed).String() }

// postpone takes the outcome of an attempt that is to be answered later.
func (m *Machine) postpone(task *Task, f *Frame, o Outcome, now time.Time) {
	later, external := o.later, task.attempt.External
	later.Run, later.Retry = external.Service.String()+"."+external.Operation, o.retry
	later.Began = now.Add(-o.took).UTC()
	if o.timeout > 0 {
		later.Deadline = task.readyAt.Add(o.timeout).UTC()
	}
	if later.Pulled == nil {
		later.Heartbeat = task.attempt.Heartbeat
	} else { // the heartbeats renew its lock, and do not come here
		offer := Emission{Step: f.Step, Kind: Offer, To: external.Service.Ref(""), Name: string(f.Ticket), Lock: task.attempt.Heartbeat}
		m.effects.Emissions = append(m.effects.Emissions, offer)
	}
	f.Phase, f.Later, f.Failure, f.Until = Waiting, later, nil, later.silentUntil(now)
}

// took gives the length of an attempt that ended then. It is zero for a nil l.
func (l *Later) took(end time.Time) time.Duration {
	if l == nil || l.Began.IsZero() {
		return 0
	}
	return max(end.Sub(l.Began), 0)
}

// silentUntil gives the time at which an attempt fails that was last heard of then. It is zero for never.
func (l *Later) silentUntil(heard time.Time) time.Time {
	until := heard.Add(l.Heartbeat).UTC()
	if l.Heartbeat == 0 || !l.Deadline.IsZero() && l.Deadline.Before(until) {
		return l.Deadline
	}
	return until
}

func (l *Later) timedOut(f *Frame) error {
	if f.Until.Equal(l.Deadline) {
		return Fail(CodeTimeout, "%s did not answer %s in time", l.Run, f.Name())
	}
	return Fail(CodeTimeout, "%s gave no heartbeat for %s", l.Run, l.Heartbeat)
}

// takeResult gives the variables once an external step's result is in them.
func (e *External) takeResult(vars Vars, result json.RawMessage) (Vars, error) {
	if e.Take == nil {
		return vars, nil
	}
	vars, err := e.Take(vars, result)
	if err != nil {
		cause := failure(&Node{in: &Block{}}, err)
		return nil, PermanentError{Fail(CodeBadResult, "%s.%s succeeded, but its result cannot be taken: %s", e.Service, e.Operation, cause.Message)}
	}
	return vars, nil
}
