package interp

import (
	"context"
	"encoding/json"
	"maps"
)

// atomicRun makes a machine of its own run the body of an atomic scope, with each step
// called in line. Nothing that it does is seen outside until the outcome is taken.
type atomicRun struct {
	invoke  func(*Attempt) (Vars, error)
	attempt int
	err     error
	at      *Node
}

func (t *Task) runBody(ctx context.Context, invoke Invoke) Outcome {
	run := &atomicRun{attempt: t.attempt.Number, invoke: func(a *Attempt) (Vars, error) {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		return invoke(ctx, a)
	}}
	m := &Machine{def: t.def, seed: t.seed, pos: &Position{At: first(t.node.block(Body)), Keys: t.keys}, vars: t.attempt.Vars, atomic: run, label: t.label}
	for !m.sequence(&m.pos.At, thread{vars: &m.vars, path: t.ID.Path, label: t.label, caught: t.attempt.Caught}) {
		if run.err != nil {
			return Outcome{Err: run.err, at: run.at}
		}
		if ctx.Err() != nil {
			return Outcome{Err: context.Cause(ctx)}
		}
	}
	return Outcome{vars: m.vars, body: m}
}

func (run *atomicRun) step(m *Machine, n *Node, t thread) bool {
	id := TaskID{Step: n.Name, Path: t.path}
	a := &Attempt{Work: n.Work, ID: id, Number: run.attempt, Vars: *t.vars, Caught: t.caught, seed: m.seed, keyed: m.keyed(id, t)}
	vars, err := run.invoke(a)
	var kept json.RawMessage
	if err == nil && n.Keep != nil {
		kept, err = n.Keep(vars)
	}
	if !m.set(n, t, vars, err) {
		return false
	}
	m.feed(n, a.Fed)
	m.committed(n, t, kept)
	m.recordAttempt(EventFinished, n.Name, "", Timing{a.Number, a.Took})
	return true
}

// absorb takes over what the body of the atomic scope n did. The scope's own undo, if it
// has one, stands in for those of its steps.
func (m *Machine) absorb(n *Node, body *Machine, t thread) {
	if body == nil {
		return
	}
	for _, e := range body.effects.Emissions {
		m.correlate(e, t)
	}
	m.effects.Emissions = append(m.effects.Emissions, body.effects.Emissions...)
	m.effects.History = append(m.effects.History, body.effects.History...)
	if !n.undoable() {
		m.pos.Undo = append(m.pos.Undo, body.pos.Undo...)
	}
	m.mark(n.Name, MarkFinished)
	maps.Copy(m.pos.Marks, body.pos.Marks)
}
