package interp

import (
	"errors"
	"fmt"
	"strings"

	"github.com/perdure-dev/perdure"
)

// Definition is a checked tree of nodes. It never changes, and is safe to share.
type Definition struct {
	root  *Block
	nodes map[string]*Node
	// routes has the properties that can have several keys, each with the messages that go only to the lane of a key.
	routes map[string][]string
}

// Define links the tree and checks it. The error lists every fault found.
func Define(root *Block) (*Definition, error) {
	d := &Definition{root: root, nodes: map[string]*Node{}}
	var all []*Node
	link(root, 0, nil, &all)

	var faults []error
	for _, n := range all {
		if d.nodes[n.Name] != nil {
			faults = append(faults, fmt.Errorf("the name %q is used twice; positions are saved by name, so give each step its own", n.Name))
		}
		d.nodes[n.Name] = n
		faults = append(faults, perdure.CheckName("step", n.Name))
	}
	for _, n := range all {
		for _, fault := range []string{placeFault(n), blocksFault(n), d.targetsFault(n)} {
			if fault != "" {
				faults = append(faults, fmt.Errorf("%s %q %s", n.Kind, n.Name, fault))
			}
		}
	}
	d.routeKeys(all)
	return d, errors.Join(faults...)
}

// Node returns the node of that name, or nil.
func (d *Definition) Node(name string) *Node { return d.nodes[name] }

func link(b *Block, depth int, owner *Node, all *[]*Node) {
	for i, n := range b.Nodes {
		n.in, n.depth, n.owner, n.next = b, depth, owner, nil
		if i+1 < len(b.Nodes) {
			n.next = b.Nodes[i+1]
		}
		*all = append(*all, n)
		for _, inner := range n.Blocks {
			inner.of = n
			switch {
			case n.Kind == ForEach:
				link(inner, depth+1, n, all)
			case n.Kind == While, inner.Role == OnRequest: // each request is a round
				link(inner, depth+1, owner, all)
			default:
				link(inner, depth, owner, all)
			}
		}
	}
}

// placeFault says why n may not stand where it does.
func placeFault(n *Node) string {
	if n.InAtomic() {
		if fault := atomicFault(n); fault != "" {
			return fault + "; an atomic scope has no persistence point inside, so move it out of the scope"
		}
	}
	switch {
	case n.Kind == Compensate && n.handler(Catch, OnCancel, OnUndo) == nil:
		return "is outside a handler; put it in a scope's Catch, OnCancel or Undo"
	case n.Kind == Rethrow && (n.handler(Catch) == nil || n.handler(Catch) != n.handler(Catch, OnCancel, OnUndo)):
		return "has no error to throw again; put it in a scope's Catch"
	case n.undoable() && n.handler(OnCancel, OnUndo) != nil:
		return "has an undo but is itself part of a cancellation or a compensation, which is never undone"
	case n.Kind == Atomic && n.Undo.External != nil:
		return "is undone in a transaction, so its undo cannot call an external service"
	case n.UndoFailed && !n.undoable():
		return "is to be undone even if it failed, but has no undo"
	case n.UndoFailed && n.InAtomic():
		return "is to be undone even if it failed, but its atomic scope then forgets it; move it out of the scope"
	case n.Confirm && n.undoable():
		return "is confirmed at its end, so its undo could never run; keep one of the two"
	}
	return ""
}

func atomicFault(n *Node) string {
	switch n.Kind {
	case Assign, If, Switch, While, Send, Publish, Start, Correlate, Throw, Append:
		return ""
	case Step:
		if n.Work.External != nil || n.Undo.External != nil {
			return "calls an external service, which may answer later"
		}
		if n.Work.Retry.allows(1) {
			return "waits between retries (set Retry on the scope instead)"
		}
		return ""
	case ForEach:
		if n.Width > 1 {
			return "runs in parallel"
		}
		return ""
	case Delay, Receive, Listen, Call, Request, Condition:
		return "waits"
	default:
		return "needs a save"
	}
}

// blocksFault says what is wrong with the set of n's blocks.
func blocksFault(n *Node) string {
	type slot struct {
		role        Role
		label, kind string
	}
	seen := map[slot]bool{}
	for _, b := range n.Blocks {
		s := slot{b.Role, b.Label, b.Type}
		if seen[s] && b.Role != Arm {
			return strings.TrimSpace(fmt.Sprintf("has two blocks for %s %s%s", b.Role, b.Label, b.Type))
		}
		if b.Role == OnRequest && n.labelled(OnMessage, b.Label) != nil {
			return fmt.Sprintf("has a message and a request that are both called %s", b.Label)
		}
		if n.Race && len(b.Nodes) == 0 {
			return "has an empty branch, which would always win"
		}
		if b.Role == Catch && seen[slot{role: Catch}] {
			return "has a handler after the one that catches everything, so it could never run"
		}
		seen[s] = true
	}
	switch {
	case n.Kind == Listen && n.block(OnMessage) == nil:
		return "listens for no message"
	case n.Kind == Scope && (n.block(OnMessage) != nil || n.block(OnTimeout) != nil):
		return "is a scope, which takes no On or OnTimeout; what Answer gives for a scope is that scope"
	case n.block(OnTimeout) != nil && n.Until == nil:
		return "has a block for a timeout but no timeout"
	case n.Race && len(n.Blocks) == 0:
		return "is a race with no branch, so it could never end"
	case n.Kind == ForEach && n.Width < 1:
		return "must run at least one item at a time"
	}
	return ""
}

func (d *Definition) targetsFault(n *Node) string {
	handler := n.handler(Catch, OnCancel, OnUndo)
	if n.Kind != Compensate || handler == nil {
		return ""
	}
	for _, name := range n.Targets {
		if target := d.nodes[name]; target == nil || !target.within(handler.of.block(Body)) {
			return fmt.Sprintf("names %q, which is not in the body of the scope %q", name, handler.of.Name)
		}
	}
	return ""
}
