package interp

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure/internal/text/reasons"
)

// thread is what a frame inherits from the frames around it.
type thread struct {
	vars  *Vars
	path  string     // the round of each loop around it, as in "/3/0"
	label string     // likewise their labels, if they have any, as in "eu/sku-3"
	open  *openScope // the nearest scope whose handlers apply
	round *openRound // the nearest that holds correlation keys
	// shielded is set in cancellation handlers and compensation, where an error that
	// is not caught inside suspends the instance.
	shielded bool
	shared   bool            // another thread may run on the same variables
	lost     bool            // it is in a branch that has lost a race
	caught   *Failure        // what the nearest handler caught
	kept     json.RawMessage // for the undo of a step
	ranAs    string          // likewise: see Committed.RanAs
	undone   string          // the step or scope whose undo it is in
}

type openScope struct {
	node  *Node
	frame *Frame
	outer *openScope
}

// runsThreads reports whether several threads can be in n at once, on the same variables.
func (n *Node) runsThreads() bool {
	return n.Kind == Parallel || slices.ContainsFunc(n.Blocks, func(b *Block) bool { return b.Handler != nil })
}

// in returns the thread of f.In.
func (t thread) in(n *Node, f *Frame) thread {
	t.shared = t.shared || n.runsThreads()
	switch {
	case n.Kind == While:
		t.path += "/" + strconv.Itoa(f.Round)
	case n.Kind != Scope || f.Undo:
	case f.Phase == Handling:
		t.caught = f.Failure
	case f.Phase == Cancelling:
		t.open, t.shielded = nil, true
	default:
		t.open = &openScope{n, f, t.open}
	}
	return t
}

// branch returns the thread of one of n's branches.
func (t thread) branch(n *Node, b *Branch) thread {
	if n.Kind == ForEach {
		t.vars, t.path = &b.Vars, t.path+"/"+strconv.Itoa(b.Index)
	}
	if b.Asked != nil {
		t.path += "/" + strconv.Itoa(b.Index)
	}
	if b.Label != "" {
		t.label = strings.TrimPrefix(t.label+"/"+b.Label, "/")
	}
	if n.holdsKeys {
		t.round = &openRound{b, t.round}
	}
	return t
}

// undoing returns the thread of a compensation.
func (t thread) undoing(b *Branch) thread {
	t.path, t.kept, t.ranAs, t.open, t.shielded = b.Path, b.Kept, b.RanAs, nil, true
	t.undone, t.label = b.At.Step, b.Label
	if b.Vars != nil {
		t.vars = &b.Vars
	}
	return t
}

// catching returns the nearest scope with a handler for f, or nil.
func (t thread) catching(f *Failure) *openScope {
	for s := t.open; s != nil && !f.Stuck; s = s.outer {
		if s.node.catcher(f) != nil {
			return s
		}
	}
	return nil
}

// walk visits every open frame with its node and thread.
func (m *Machine) walk(visit func(*Node, *Frame, thread)) {
	var frame func(*Frame, thread)
	frame = func(f *Frame, t thread) {
		if f == nil {
			return
		}
		n := m.def.nodes[f.Step]
		visit(n, f, t)
		frame(f.In, t.in(n, f))
		for _, b := range f.Branches {
			frame(b.At, t.in(n, f).branch(n, b))
		}
		if f.Undoing != nil {
			frame(f.Undoing.At, t.undoing(f.Undoing))
		}
	}
	root := thread{vars: &m.vars, shielded: m.pos.Cancelling}
	frame(m.pos.At, root)
	if b := m.pos.Undoing; b != nil {
		frame(b.At, root.undoing(b))
	}
}

// find returns the open frame with that id, or a nil frame.
func (m *Machine) find(id TaskID) (found *Frame, in thread) {
	m.walk(func(_ *Node, f *Frame, t thread) {
		if t.id(f) == id {
			found, in = f, t
		}
	})
	return found, in
}

// TaskID names one run of a node.
type TaskID struct {
	Step, Path string
	Undo       bool
}

func (t thread) id(f *Frame) TaskID { return TaskID{f.Step, t.path, f.Undo} }

// key returns the idempotency key of a run. It depends on where the run stands in the
// flow and never on when it happens, so neither a crash nor the order in which
// parallel branches finish can change it. It is part of the stored format.
func (id TaskID) key(seed uuid.UUID) uuid.UUID {
	if step, source, forked := strings.Cut(id.Step, forkedFrom); forked {
		id.Step = step
		seed, _ = uuid.Parse(source) // Fork wrote it
	}
	name := id.Step + "\x00" + id.Path
	if id.Undo {
		name += "\x00undo"
	}
	return uuid.NewSHA1(seed, []byte(name))
}

// outerPath returns the part of path that belongs to the outermost depth loops.
func outerPath(path string, depth int) string {
	return strings.Join(strings.SplitN(path, "/", depth+2)[:depth+1], "/")
}

// blame gives the message of a failure, and says so if it arose in an undo.
func (t thread) blame(f *Failure) string {
	if t.undone != "" {
		return reasons.UndoFailed(t.undone, f.Message)
	}
	return f.Message
}
