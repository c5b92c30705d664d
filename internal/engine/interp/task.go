package interp

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/google/uuid"
)

// Task is one attempt at a step, an undo or a whole atomic scope. It holds its own
// copy of the variables, and may run on any goroutine.
type Task struct {
	ID TaskID
	// Atomic says that the task may use a transaction, which must then be the one that
	// commits the next snapshot.
	Atomic bool

	def         *Definition
	seed        uuid.UUID
	keys        map[string]string // only a repair changes them
	node        *Node
	label       string
	attempt     Attempt
	readyAt     time.Time
	frame       *Frame // valid until the launch
	announced   bool   // this task set Frame.Begun
	interrupted bool
	unwanted    bool // its branch has lost a race, so not even a success is taken
}

// Attempt is one call of a step's or an undo's function.
type Attempt struct {
	Work
	ID     TaskID
	Number int // from 1
	Vars   Vars
	Kept   json.RawMessage
	Caught *Failure
	// Checkpoint is the latest that an earlier attempt saved.
	Checkpoint json.RawMessage
	seed       uuid.UUID
	keyed      TaskID // ID, as its key sees it
	// Fed is set by [Invoke]: the items for the feed, which commit with the attempt's result.
	Fed []json.RawMessage
	// Took is set by [Invoke] too.
	Took time.Duration

	// Ticket is that of an attempt at an external step. For one that succeeds, Invoke sets Result or Later.
	// It may also set Timeout and, if the step has none, Retry.
	Ticket Ticket
	Result json.RawMessage
	Later  *Later
}

// Key returns the idempotency key, which every attempt at one run shares.
func (a *Attempt) Key() string { return a.keyed.key(a.seed).String() }

// UndoneKey returns the key of the run that an undo compensates.
func (a *Attempt) UndoneKey() string {
	return TaskID{Step: a.keyed.Step, Path: a.ID.Path}.key(a.seed).String()
}

// Invoke calls an attempt's function under its limits.
type Invoke func(context.Context, *Attempt) (Vars, error)

// Outcome is the result of a task.
type Outcome struct {
	Err  error
	vars Vars
	fed  []json.RawMessage
	took time.Duration
	at   *Node    // where Err arose, inside an atomic scope
	body *Machine // what an atomic scope's body did

	// These are of an external step.
	result  json.RawMessage
	later   *Later
	retry   Retry
	timeout time.Duration
}

// Run does the work. It touches nothing that the machine does.
func (t *Task) Run(ctx context.Context, invoke Invoke) (o Outcome) {
	a := t.attempt
	if t.node.Kind == Atomic && !t.ID.Undo {
		a.Do = func(ctx context.Context, _ Vars, _ json.RawMessage) (Vars, error) {
			o = t.runBody(ctx, invoke)
			return o.vars, o.Err
		}
	}
	o.vars, o.Err = invoke(ctx, &a)
	o.took = a.Took
	o.fed, o.result, o.later, o.retry, o.timeout = a.Fed, a.Result, a.Later, a.Retry, a.Timeout
	return o
}

func (n *Node) workFor(undo bool) Work {
	if undo {
		return n.Undo
	}
	return n.Work
}

// work moves on the frame of a step, an undo or an atomic scope. It reports whether a reply has finished it.
func (m *Machine) work(n *Node, f *Frame, t thread) bool {
	if m.atomic != nil {
		return m.atomic.step(m, n, t)
	}
	switch id := t.id(f); {
	case m.running[id] != nil, !m.hear(n, f, t):
	case f.Phase == Finished:
		return true
	case f.Phase == Failed:
		failure := f.Failure
		f.Phase, f.Failure, f.Attempts = Ready, nil, 0
		m.raise(n, t, failure)
	case f.Phase == Retrying && !m.due(f):
	default:
		m.ready = append(m.ready, &Task{
			ID: id, Atomic: n.Kind == Atomic || n.InAtomic(), def: m.def, seed: m.seed, keys: m.pos.Keys, node: n, frame: f, label: t.label, readyAt: m.cond.Now,
			attempt: Attempt{
				Work: n.workFor(f.Undo), ID: id, Number: f.Attempts + 1, Vars: *t.vars, Kept: t.kept, Caught: t.caught,
				Checkpoint: f.Checkpoint, seed: m.seed, keyed: m.keyed(id, t), Ticket: m.ticketFor(n, f, t),
			},
		})
	}
	return false
}

// Launch returns the tasks that the last Advance made ready. The machine must not be
// dirty. Each must be run, and reported to Done.
func (m *Machine) Launch() []*Task {
	tasks := m.ready
	m.ready = nil
	for _, t := range tasks {
		m.running[t.ID] = t
	}
	return tasks
}

// Withhold takes back the tasks that are ready, for a caller that will not launch them.
func (m *Machine) Withhold() {
	for _, t := range m.ready {
		if t.announced {
			// The store may have it as begun. After a crash it would run, even behind an undo that had.
			t.frame.Begun, m.dirty = false, true
		}
	}
	m.ready = nil
}

// Withdraw is Done for a task that was launched and has had no effect. The next Advance makes it ready again.
func (m *Machine) Withdraw(task *Task) {
	m.Withhold()
	delete(m.running, task.ID)
	if f, _ := m.find(task.ID); f != nil && task.announced {
		f.Begun, m.dirty = false, true
	}
}

func (m *Machine) interrupt(t *Task) {
	if !t.interrupted {
		t.interrupted = true
		m.turn.Interrupt = append(m.turn.Interrupt, t.ID)
	}
}

// Done records a task's outcome, and goes no further: a suspended instance keeps the
// result and stays where it is. It reports whether the result was taken.
//
// If an atomic task's result was taken, its transaction must commit the next snapshot,
// and no other Done may come between. If not, the transaction must roll back.
func (m *Machine) Done(task *Task, o Outcome, now time.Time) bool {
	m.Withhold()
	delete(m.running, task.ID)
	f, t := m.find(task.ID)
	if f == nil || task.interrupted && (o.Err != nil || o.later != nil || task.Atomic || task.unwanted) {
		return false
	}
	m.dirty = true
	defer m.enterRound(m.enterRound(t.label))
	if o.Err == nil && o.later != nil {
		m.postpone(task, f, o, now)
		return false
	}
	if o.Err == nil {
		o.Err = m.take(task, f, t, o)
		if o.Err == nil {
			return true
		}
		o.at = nil
	}
	if f.Ticket != "" {
		m.NewMail() // the service may have answered by its token, and word of that may be slow
	}
	m.failed(task.node, f, t, o, now)
	return false
}

// take applies a successful outcome, or changes nothing and says why it cannot.
func (m *Machine) take(task *Task, f *Frame, t thread, o Outcome) error {
	n := task.node
	vars, err := n.merge(task.attempt.Vars, o.vars, *t.vars)
	if err == nil && o.result != nil {
		vars, err = task.attempt.External.takeResult(vars, o.result)
		o.vars = vars
	}
	if err != nil {
		return err
	}
	kept, err := n.kept(f, o.vars)
	if err != nil {
		return err
	}
	if task.Atomic {
		m.beforeScopeEnd(task.ID)
		m.back.atomic = true
	}
	*t.vars = vars
	m.absorb(n, o.body, t)
	m.feed(n, o.fed)
	m.finished(n, f, t, kept, o.took)
	return nil
}

// kept gives what the undo needs of the run that left these variables.
func (n *Node) kept(f *Frame, vars Vars) (json.RawMessage, error) {
	if n.Keep == nil || f.Undo {
		return nil, nil
	}
	kept, err := n.Keep(vars)
	if err != nil {
		return nil, Fail(CodeBadState, "%v", err)
	}
	return kept, nil
}

// finished ends the frame of work that has succeeded.
func (m *Machine) finished(n *Node, f *Frame, t thread, kept json.RawMessage, took time.Duration) {
	timing := Timing{f.Attempts + 1, took}
	*f = Frame{Step: f.Step, Kind: f.Kind, Undo: f.Undo, Phase: Finished}
	if f.Undo {
		m.recordAttempt(EventCompensated, n.Name, "", timing)
	} else {
		m.committed(n, t, kept)
		m.recordAttempt(EventFinished, n.Name, "", timing)
	}
}

// failed schedules another attempt, or leaves the failure for Advance to throw.
func (m *Machine) failed(n *Node, f *Frame, t thread, o Outcome, now time.Time) {
	if o.at == nil {
		o.at = n
	}
	f.Failure, f.Ticket, f.Later = failure(o.at, o.Err), "", nil
	if f.Failure.untried {
		f.Phase, f.Until = Retrying, now.Add(untriedWait).UTC()
		return
	}
	f.Attempts++
	f.Failure.Round, f.Tried = t.label, n.UndoFailed && !f.Undo
	// After these the step has had its effect, and only its result is missing.
	// To go on without it, or to forget it in a cancellation, would lose that effect.
	unrecorded := n.Kind == Step && (f.Failure.Code == CodeConflict || f.Failure.Code == CodeBadState || f.Failure.Code == CodeBadResult)
	f.Begun = f.Begun && unrecorded

	retry := cmp.Or(n.workFor(f.Undo).Retry, o.retry)
	permanent := f.Failure.permanent
	atOnce := f.Failure.Code == CodeConflict && runsAgainAtOnce(f, o.Err)
	if atOnce || !permanent && retry.allows(f.Attempts) {
		f.Phase, f.Until = Retrying, now.UTC()
		if named := f.Failure.retryAfter; named != nil {
			f.Until = f.Until.Add(*named)
		} else if !atOnce {
			f.Until = f.Until.Add(retry.wait(f.Attempts, t.id(f).key(m.seed)))
		}
		m.recordAttempt(EventRetrying, o.at.Name, fmt.Sprintf("attempt %d: %s", f.Attempts, t.blame(f.Failure)), Timing{f.Attempts, o.took})
		return
	}
	f.Phase, f.Until, f.Failure.timing = Failed, time.Time{}, Timing{f.Attempts, o.took}
	f.Failure.Stuck = unrecorded || n.Kind == Atomic && !permanent && retry.allows(1)
}

// Checkpoint keeps a value for the later attempts at a running task. It reports whether the flow is still there.
func (m *Machine) Checkpoint(task *Task, value json.RawMessage) bool {
	f, _ := m.find(task.ID)
	if f != nil {
		f.Checkpoint, m.dirty = value, true
	}
	return f != nil
}

// Discard makes the coming Done ignore the outcome of an atomic task.
func (m *Machine) Discard(task *Task) { task.interrupted = true }
