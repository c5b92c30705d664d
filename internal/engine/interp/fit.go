package interp

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
)

// Fit reports why the position cannot be continued under d, or nil if it can.
// A Machine relies on it, so anything that edits a position must call it afterwards.
func (d *Definition) Fit(p *Position) error {
	if err := d.fitFrame(p.At, nil); err != nil {
		return err
	}
	for _, c := range p.Undo {
		if c.Left < 0 || c.Left > len(p.Left) {
			return errors.New("the saved position of a compensation is corrupt")
		}
		if err := d.fitCommitted(c.Step, c.Path, c.Vars); err != nil {
			return err
		}
	}
	return d.fitUndoing(p.Undoing)
}

func (d *Definition) fitFrame(f *Frame, parent *Node) error {
	if f == nil {
		return nil
	}
	n := d.nodes[f.Step]
	switch {
	case n == nil:
		return perdure.Errorf(ErrStepMissing, "the saved position is at %s %q, which the definition no longer has", f.Kind, f.Step)
	case n.Kind != f.Kind:
		return perdure.Errorf(ErrStepMoved, "the saved position is at %s %q, which is now of the kind %s", f.Kind, f.Step, n.Kind)
	case !f.Undo && n.Parent() != parent:
		return perdure.Errorf(ErrStepMoved, "the saved position is at %s %q %s, which is now %s", f.Kind, f.Step, inside(parent), inside(n.Parent()))
	case !wellFormed(f) || f.Undo && parent != n:
		return fmt.Errorf("the saved position at %s %q is corrupt", f.Kind, f.Step)
	}
	if err := d.fitFrame(f.In, n); err != nil {
		return err
	}
	if f.In != nil && n.Kind == Scope && d.nodes[f.In.Step].in.Role != scopeRole(f, d.nodes[f.In.Step]) {
		return perdure.Errorf(ErrStepMoved, "the saved position is at %q, which is now in another part of the scope %q", f.In.Step, f.Step)
	}
	if f.In != nil && d.nodes[f.In.Step].in.Role == OnRequest {
		return perdure.Errorf(ErrStepMoved, "the saved position is at %q, which is now a step of a request", f.In.Step)
	}
	if n.Race && f.Round > len(n.Blocks) {
		return perdure.Errorf(ErrStepMoved, "branch %d has won the race %q, which now has fewer", f.Round, f.Step)
	}
	for _, b := range f.Branches {
		if b.Asked != nil && n.replier(b.Asked.Name) == nil {
			return perdure.Errorf(ErrStepMissing, "%q owes an answer to the request %s, which it no longer gives after steps", f.Step, b.Asked.Name)
		}
		if err := d.fitFrame(b.At, n); err != nil {
			return err
		}
		if b.At != nil && !b.mayRun(d.nodes[b.At.Step]) {
			return perdure.Errorf(ErrStepMoved, "the saved position is at %q, which is now in another part of %q", b.At.Step, f.Step)
		}
	}
	return d.fitUndoing(f.Undoing)
}

// scopeRole returns the role of the block that the scope's frame must be in.
func scopeRole(f *Frame, at *Node) Role {
	switch {
	case f.Undo:
		return OnUndo
	case f.Phase == Handling:
		return Catch
	case f.Phase == Cancelling:
		return OnCancel
	case f.Phase == Finished:
		return at.in.Role
	default:
		return Body
	}
}

// wellFormed checks what a Machine takes for granted of any frame.
func wellFormed(f *Frame) bool {
	work := f.Kind == Step || f.Kind == Atomic
	wait := slices.Contains([]Kind{Receive, Listen, Request, Condition}, f.Kind)
	notRequest := func(b *Branch) bool { return b.Asked == nil || !wait && f.Kind != Scope }
	switch {
	case slices.Contains(f.Branches, nil), f.Round < 0,
		f.In != nil && !wait && !slices.Contains([]Kind{If, Switch, While, Scope}, f.Kind),
		f.Kind != Parallel && f.Kind != ForEach && slices.ContainsFunc(f.Branches, notRequest),
		f.Undoing != nil && f.Kind != Compensate && f.Kind != Parallel,
		f.Begun && f.Kind != Step,
		f.Later != nil && (f.Kind != Step || f.Phase != Waiting):
		return false
	}
	switch f.Phase {
	case Ready, Finished:
		return true
	case Open:
		return !work
	case Waiting:
		return f.Kind == Delay || wait || f.Later != nil || f.Kind == Call && len(f.Awaits) == 1
	case Retrying:
		return work
	case Failed:
		return work && f.Failure != nil
	case Unwinding, Handling:
		return f.Kind == Scope && f.Failure != nil
	default:
		return f.Phase == Cancelling && f.Kind == Scope
	}
}

func (d *Definition) fitUndoing(b *Branch) error {
	if b == nil {
		return nil
	}
	if b.At == nil || !b.At.Undo {
		return errors.New("the saved position of a compensation is corrupt")
	}
	item := b.Vars
	if b.Left {
		item = nil // they may be the flow's own variables
	}
	if err := d.fitCommitted(b.At.Step, b.Path, item); err != nil {
		return err
	}
	return d.fitFrame(b.At, d.nodes[b.At.Step])
}

func (d *Definition) fitCommitted(step, path string, vars Vars) error {
	n := d.nodes[step]
	switch {
	case n == nil:
		return perdure.Errorf(ErrUndoLost, "%q may still need to be compensated, and the definition no longer has it", step)
	case !n.undoable():
		return perdure.Errorf(ErrUndoLost, "%q may still need to be compensated, and no longer has an undo", step)
	case strings.Count(path, "/") != n.depth, vars != nil && n.owner == nil:
		return perdure.Errorf(ErrUndoLost, "%q may still need to be compensated, and has moved into or out of a loop", step)
	}
	return nil
}

func inside(n *Node) string {
	if n == nil {
		return "at the top level"
	}
	return fmt.Sprintf("inside %q", n.Name)
}
