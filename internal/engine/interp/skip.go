package interp

import (
	"fmt"
	"slices"

	"github.com/perdure-dev/perdure"
)

// The kinds of error for a repair that is refused. After one, the position must be dropped.
var (
	ErrNothingFailed = &perdure.Error{Code: "nothing_failed"}
	ErrBadMove       = &perdure.Error{Code: "bad_move"}
	ErrStepMissing   = &perdure.Error{Code: "step_missing"}
	ErrStepMoved     = &perdure.Error{Code: "step_moved"}
	ErrStepRepeats   = &perdure.Error{Code: "step_repeats"}
	ErrUndoLost      = &perdure.Error{Code: "undo_lost"}
)

// Move is what a skip or a goto did.
type Move struct {
	// Step is where the flow stands now.
	Step   string
	Detail string
}

// Skip makes the failed step of a suspended flow count as finished, with nothing to
// compensate. That is the one that halted the flow, or else one that awaits a retry.
func (d *Definition) Skip(p *Position) (Move, error) { return d.SkipIn(p, nil) }

// SkipIn is [Definition.Skip] within one round, or within any if that is nil.
func (d *Definition) SkipIn(p *Position, round *Round) (Move, error) {
	if err := d.Fit(p); err != nil {
		return Move{}, err
	}
	f, err := d.failedFrame(p, round)
	if err != nil {
		return Move{}, err
	}
	move := Move{Step: f.Step, Detail: "skipped " + f.Name()}
	mark := MarkSkipped
	if f.Undo {
		mark = MarkUndoSkipped
	} else if next := d.nodes[f.Step].next; next != nil {
		move.Step = next.Name
	}
	doubts, err := d.leave(f)
	if err != nil {
		return Move{}, err
	}
	move.Detail += doubts
	*f = Frame{Step: f.Step, Kind: f.Kind, Undo: f.Undo, Phase: Finished}
	if p.Skipped == nil {
		p.Skipped = map[string]Mark{}
	}
	p.Skipped[f.Step] = mark
	d.mendedIn(p, round)
	return move, d.Fit(p)
}

func (d *Definition) failedFrame(p *Position, round *Round) (*Frame, error) {
	var halted, failing []*Frame
	h := p.Halt
	(&Machine{def: d, pos: p}).walk(func(n *Node, f *Frame, t thread) {
		switch {
		case f.Phase == Finished, !round.holds(n, t.path):
		case h != nil && h.Cause == ByError && h.Step == f.Step && h.Path == t.path:
			halted = append(halted, f)
		case f.Phase == Retrying, f.Phase == Failed && t.catching(f.Failure) == nil:
			failing = append(failing, f)
		}
	})
	if found := slices.Concat(halted, failing); len(found) > 0 {
		return found[0], nil
	}
	return nil, perdure.Errorf(ErrNothingFailed, "no step has failed, or it has been skipped already; to pass over another step, use goto")
}

// mended takes the blame off the step that halted the flow. The halt stays, so that a
// resume still tries again what has failed in other branches.
func (p *Position) mended() {
	if p.Halt != nil {
		p.Halt = &Halt{Cause: p.Halt.Cause, Suspended: true}
	}
}

// mendedIn is mended, unless the flow was halted in another round than the one that was repaired.
func (d *Definition) mendedIn(p *Position, round *Round) {
	if h := p.Halt; h != nil && round.holds(d.nodes[h.Step], h.Path) {
		p.mended()
	}
}

// leave checks that top, and all that is open inside it, can be dropped with no handler
// run. It says what the operator should know of the work that is left behind.
func (d *Definition) leave(top *Frame) (doubts string, err error) {
	top.each(func(f *Frame) {
		n := d.nodes[f.Step]
		switch {
		case err != nil:
		case f.Begun, f.Tried:
			doubts += fmt.Sprintf("; %s may have had its effect, which will not be compensated", f.Step)
		case f.Later != nil:
			doubts += fmt.Sprintf("; the answer of %s is no longer waited for", f.Later.Run)
		case f.Child != "":
			doubts += fmt.Sprintf("; %s is no longer waited for", f.Child)
		case f.Phase == Ready || f.Phase == Finished:
		case f.Kind == Parallel || f.Kind == ForEach:
			err = perdure.Errorf(ErrBadMove, "that would leave the %s %q with its branches unfinished; skip or move within a branch", f.Kind, f.Step)
		case len(f.Branches) > 0:
			err = perdure.Errorf(ErrBadMove, "that would leave %q with a request unanswered; skip or move within the request's steps", f.Step)
		case f.Undoing != nil:
			err = perdure.Errorf(ErrBadMove, "that would leave the undo of %q unfinished; resume or skip it first", f.Undoing.At.Step)
		case n != nil && n.promise() != "":
			err = perdure.Errorf(ErrBadMove, "that would leave the scope %q midway, and %s; move within the scope, or cancel the instance", n.Name, n.promise())
		}
	})
	return doubts, err
}

// promise says why a scope must be entered at its start and left at its end, or returns "".
func (n *Node) promise() string {
	switch {
	case n.Kind != Scope:
		return ""
	case n.undoable():
		return "its undo is for the whole of it"
	case n.block(OnCancel) != nil:
		return "its cancellation handler is for the whole of it"
	case n.Confirm:
		return "it is confirmed as a whole"
	}
	return ""
}
