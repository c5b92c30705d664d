package interp

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
)

// forkedFrom stands, in the name that a run's keys derive from, before the seed of the instance that made the run.
const forkedFrom = "^"

// Since is what has become of a flow since one of its past positions.
type Since struct {
	// Now and Vars are as the flow stands. A rewind changes Now.
	Now  *Position
	Vars Vars
	// Happened reports whether the history has had such an event of a node meanwhile.
	Happened func(event, node string) bool
}

// Return is what an operator should know of a rewind or a fork. Each list holds names of nodes, once each.
type Return struct {
	// SameKey have not finished since, and go on with the idempotency keys that they have.
	SameKey []string
	// InDoubt were tried without success, and get new keys.
	InDoubt []string
	// Undone were finished in the past position, and have been compensated since.
	Undone []string
	// Owed have runs that stand, and that a cancellation will still compensate. Those of Unowed it will not.
	Owed, Unowed []string
	// Children holds the refs of called flows that are no longer waited for.
	Children []string
}

func note(list *[]string, name string) {
	if !slices.Contains(*list, name) {
		*list = append(*list, name)
	}
}

// Rewind makes past, a position that the flow had earlier, the one to go on from.
//
// Every run from there on gets a new idempotency key, since its input may differ from that of a run which a service
// remembers. The exception is a run that is open in both positions: nothing has come between its attempts, and a
// new key could make its effect happen twice. Runs that have finished since stay in the compensation log.
func (d *Definition) Rewind(past *Position, s Since) (r Return, _ error) {
	if s.Now.Cancelling {
		return r, perdure.Errorf(ErrBadMove, "it is being cancelled, which cannot be taken back; rewind the state alone, or fork it")
	}
	if err := d.Fit(s.Now); err != nil {
		return r, fmt.Errorf("%w; use goto first, or fork it", err)
	}
	if step := s.Now.undoing(); step != "" {
		return r, perdure.Errorf(ErrBadMove, "that would leave the undo of %q unfinished; resume or skip it first", step)
	}
	if err := d.mayReturnTo(past); err != nil {
		return r, err
	}
	then, now := &Machine{def: d, pos: past}, &Machine{def: d, pos: s.Now, vars: s.Vars}
	open := map[TaskID]*Frame{} // the runs of now that past does not go on with
	now.walk(func(_ *Node, f *Frame, t thread) { open[t.id(f)] = f })
	if err := keepAsked(then, open); err != nil {
		return r, err
	}

	past.VoidTickets(s.Now) // a run that goes on gets its ticket back with its frame
	sameKey, halt := map[TaskID]string{}, &Halt{Cause: ByError, Suspended: true}
	then.walk(func(n *Node, f *Frame, t thread) {
		id, name := t.id(f), past.runKeyName(f.Step, t.path)
		present, sameRun := open[id], name == s.Now.runKeyName(f.Step, t.path)
		skipped := n.depth == 0 && s.Now.Skipped[n.Name] == MarkSkipped && !s.Happened(EventFinished, n.Name)
		switch {
		case f.Phase == Finished:
		case sameRun && present != nil && present.Phase != Finished && n.hasKey():
			*f, sameKey[id] = *present, name
			delete(open, id)
			if h := s.Now.Halt; h != nil && h.Step == id.Step && h.Path == id.Path && h.Cause == ByError {
				halt = h
			}
		case sameRun && skipped && n.Kind == Step:
			sameKey[id] = name
		case present != nil && present.Phase == f.Phase && !n.hasKey():
			f.Until = present.Until // the same wait, whose time runs on
		default:
			f.restart(n)
		}
		if sameKey[id] != "" && n.Kind == Step {
			note(&r.SameKey, n.Name)
		}
	})
	now.walk(func(n *Node, f *Frame, t thread) {
		switch {
		case open[t.id(f)] == nil || f.Phase == Finished:
		case f.Child != "":
			note(&r.Children, f.Child)
		case f.Tried:
			now.committedInDoubt(n, t)
			note(&r.InDoubt, n.Name)
		case n.Kind != Atomic && n.hasKey() && (f.Begun || f.Phase != Ready || s.Now.Marks[n.Name] == MarkFailed):
			note(&r.InDoubt, n.Name)
		}
	})
	now.walk(func(n *Node, f *Frame, t thread) {
		for _, b := range f.Branches {
			now.keepItem(n, t.branch(n, b).path, b.Vars)
		}
	})

	r.Undone = d.dropUndone(past, s)
	d.carryUndos(past, s, &r)
	past.Epoch, past.Halt = max(past.Epoch, s.Now.Epoch), halt
	past.rekey(slices.Collect(maps.Keys(d.nodes)))
	for id, name := range sameKey {
		past.Keys[id.Step+id.Path], past.Grafted = name, past.Grafted || id.Path != ""
	}
	return r, d.Fit(past)
}

// Fork makes past, a position of the instance whose seed is source, that of a new instance. Its runs get new keys by
// their new seed. Those that finished before stay the source's: both instances would undo one with the same key.
func (d *Definition) Fork(past *Position, s Since, source uuid.UUID) (r Return, _ error) {
	if err := d.mayReturnTo(past); err != nil {
		return r, err
	}
	then := &Machine{def: d, pos: past}
	_ = keepAsked(then, nil) // only an open request is refused
	then.walk(func(n *Node, f *Frame, _ thread) {
		if f.Phase != Finished {
			f.restart(n)
		}
	})
	r.Undone = d.dropUndone(past, s)
	past.Undo = slices.DeleteFunc(past.Undo, func(c Committed) bool { return c.Left > 0 })
	for i, c := range past.Undo {
		if !strings.Contains(c.RanAs, forkedFrom) {
			past.Undo[i].RanAs += forkedFrom + source.String()
		}
		note(&r.Owed, c.Step)
	}
	past.Halt, past.Left, past.Grafted = nil, nil, len(past.Undo) > 0
	past.rekey(slices.Collect(maps.Keys(d.nodes))) // so that a call knows that its child's key may be taken
	return r, d.Fit(past)
}

func (d *Definition) mayReturnTo(past *Position) error {
	if past.Cancelling || past.undoing() != "" {
		return perdure.Errorf(ErrBadMove, "in that state it was being cancelled or compensated; choose one from before that")
	}
	return d.Fit(past)
}

// undoing names a step whose compensation is open, or returns "".
func (p *Position) undoing() (step string) {
	p.EachFrame(func(f *Frame) {
		if f.Undo {
			step = f.Step
		}
	})
	return step
}

// hasKey reports whether an open run of n may have used its idempotency key.
func (n *Node) hasKey() bool {
	return n.acts() && !slices.Contains([]Kind{Delay, Receive, Listen, Request, Condition}, n.Kind)
}

// restart takes from an unfinished frame its attempts, its child and its timer. What is open inside it stays.
func (f *Frame) restart(n *Node) {
	f.Until = time.Time{}
	if n.hasKey() || f.Phase == Waiting {
		*f = Frame{Step: f.Step, Kind: f.Kind, Branches: f.Branches}
	}
}

// keepAsked lets the past position answer only the requests that the open frames owe an answer, and refuses it if it lacks one.
func keepAsked(then *Machine, open map[TaskID]*Frame) error {
	owed := map[int]*Asked{} // by the Seq of the request
	for _, f := range open {
		for _, b := range f.Branches {
			if b.Asked != nil {
				owed[b.Index] = b.Asked
			}
		}
	}
	then.pos.EachFrame(func(f *Frame) {
		for _, b := range f.Branches {
			switch {
			case b.Asked == nil:
			case owed[b.Index] == nil:
				b.Asked.AnswerTo = ""
			default:
				delete(owed, b.Index)
			}
		}
	})
	for _, asked := range owed {
		return perdure.Errorf(ErrBadMove, "that would leave the request %s unanswered; let it end first, or choose a state within its steps", asked.Name)
	}
	return nil
}

// A loggedRun tells an entry of the compensation log from any other, in any position of the flow.
type loggedRun struct{ step, path, ranAs string }

// loggedRuns fills in the RanAs of each entry, and returns the set of them.
func (p *Position) loggedRuns() map[loggedRun]bool {
	runs := make(map[loggedRun]bool, len(p.Undo))
	for i, c := range p.Undo {
		if c.RanAs == "" {
			p.Undo[i].RanAs = p.runKeyName(c.Step, c.Path)
		}
		runs[p.Undo[i].run()] = true
	}
	return runs
}

func (c Committed) run() loggedRun { return loggedRun{c.Step, c.Path, c.RanAs} }

// dropUndone takes from the past log what has been compensated since, so that it is undone once. A run that has
// only been confirmed since stays.
func (d *Definition) dropUndone(past *Position, s Since) (steps []string) {
	past.loggedRuns()
	standing := s.Now.loggedRuns()
	past.Undo = slices.DeleteFunc(past.Undo, func(c Committed) bool {
		for n := d.nodes[c.Step]; n != nil && !standing[c.run()]; n = n.Parent() {
			if s.Now.Marks[n.Name] == MarkCompensated || s.Happened(EventCompensated, n.Name) {
				if c.Left == 0 {
					note(&steps, c.Step)
				}
				return true
			}
		}
		return false
	})
	return steps
}

// carryUndos adds to the past log the runs that have finished since, each with the variables that its undo would see now.
// It leaves out those of a scope that has an undo of its own, which could not tell two runs of that scope apart.
func (d *Definition) carryUndos(past *Position, s Since, r *Return) {
	had, left := past.loggedRuns(), Vars("null")
	ofScope := func(c Committed) bool { return d.nodes[c.Step].Kind == Scope } // see keyed
	past.Left, past.Grafted = s.Now.Left, past.Grafted || s.Now.Grafted || slices.ContainsFunc(past.Undo, ofScope)
	for _, c := range s.Now.Undo {
		n := d.nodes[c.Step]
		switch {
		case had[c.run()]:
			continue
		case n.inUndoableScope():
			note(&r.Unowed, c.Step)
			continue
		case c.Left == 0:
			c.Left = len(s.Now.Left) + 1
			if n.owner == nil {
				left = s.Vars
			}
			past.Left = append(slices.Clip(s.Now.Left), left)
		}
		past.Undo, past.Grafted = append(past.Undo, c), true
		note(&r.Owed, c.Step)
	}
}

// inUndoableScope reports whether n is, or lies in, a scope that has an undo of its own.
func (n *Node) inUndoableScope() bool {
	for ; n != nil; n = n.Parent() {
		if n.Kind == Scope && n.undoable() {
			return true
		}
	}
	return false
}
