// Package interp is the flow interpreter: plain functions over a definition, a
// position and variables. It reads no clock, starts no goroutine and does no I/O.
// Its caller runs the tasks that it hands out and commits the snapshots.
//
// Variables are JSON throughout, so what a step sees is what it would have seen
// after a crash, and a step in flight shares no memory with anything else.
package interp

import (
	"context"
	"encoding/json"
	"time"

	"github.com/perdure-dev/perdure/internal/payload/codec"
)

// Vars is the JSON form of a flow's variables, or of one item of a for-each.
// A Vars value is never changed in place.
type Vars = json.RawMessage

// Kind says what a node does. The names are stored in positions and outlines.
type Kind string

// The kinds of node.
const (
	Step       Kind = "step"
	Assign     Kind = "assign"
	If         Kind = "if"
	Switch     Kind = "switch"
	While      Kind = "while"
	ForEach    Kind = "for-each"
	Parallel   Kind = "parallel"
	Delay      Kind = "delay"
	Receive    Kind = "receive"
	Listen     Kind = "listen"
	Send       Kind = "send"
	Publish    Kind = "publish"
	Start      Kind = "start"
	Call       Kind = "call"
	Correlate  Kind = "correlate"
	Scope      Kind = "scope"
	Atomic     Kind = "atomic"
	Throw      Kind = "throw"
	Rethrow    Kind = "rethrow"
	Compensate Kind = "compensate"
	Suspend    Kind = "suspend"
	Terminate  Kind = "terminate"
	Request    Kind = "request"
	Condition  Kind = "condition"
	Append     Kind = "append"
)

// Role says what a block is to its node.
type Role string

// The roles of a block.
const (
	Body      Role = "body"
	Case      Role = "case"
	Otherwise Role = "otherwise"
	Arm       Role = "branch"
	OnMessage Role = "message"
	OnRequest Role = "request"
	OnTimeout Role = "timeout"
	Catch     Role = "catch"
	OnCancel  Role = "cancel"
	OnUndo    Role = "undo"
)

// Work is user code that may take time, with the limits that it runs under.
type Work struct {
	// Do returns the new variables. kept is what Node.Keep took, for an undo.
	Do        func(ctx context.Context, vars Vars, kept json.RawMessage) (Vars, error)
	Retry     Retry
	Timeout   time.Duration
	Heartbeat time.Duration
	// TimeoutOf, if it is set, gives the Timeout of each attempt.
	TimeoutOf func(Vars) (time.Duration, error)
	// External is set if Do calls a service. With no Retry, that of the service applies.
	External *External
}

// Node is one named element of a definition. Its kind decides which fields apply.
// The functions wrap user code, and must turn a panic into an error.
type Node struct {
	Name   string
	Kind   Kind
	Blocks []*Block

	Work Work                                // step, atomic
	Undo Work                                // step, atomic
	Keep func(Vars) (json.RawMessage, error) // what the undo needs of this run
	// Limits are a step's, in the order of their names.
	Limits []Limit
	// Merge applies to current the changes that a step or an atomic scope made between base and mine.
	Merge func(base, mine, current Vars) (Vars, error)

	Assign  func(Vars) (Vars, error)                            // assign
	Choose  func(Vars) (string, error)                          // if, switch, while: the label of a block; condition: "true" if it holds
	Items   func(Vars) ([]Vars, error)                          // for-each
	Collect func(vars Vars, index int, item Vars) (Vars, error) // for-each
	// CollectMany may collect the first few of some items at once, as Collect would one by one. It says how many.
	CollectMany func(vars Vars, indexes []int, items []Vars) (Vars, int) // for-each
	Width       int                                                      // for-each: items at once

	Until    func(now time.Time, vars Vars) (time.Time, error) // delay; timeout of receive, listen, scope
	Emit     func(vars Vars, key string) (Emission, error)     // send, publish, start, call, correlate
	Property string                                            // correlate
	Raise    func(Vars) error                                  // throw
	Reason   string                                            // suspend, terminate
	Targets  []string                                          // compensate; empty for the whole scope
	Confirm  bool                                              // scope: forget its compensation at its end
	Race     bool                                              // parallel: the first branch to end ends it

	UndoFailed bool                                            // step: its undo is also for a run that failed
	Label      func(item Vars) (string, error)                 // for-each
	PatchItem  func(item, patch json.RawMessage) (Vars, error) // for-each
	// StopsChild reports whether a call that is given up, by a cancellation or else, stops its child.
	StopsChild func(cancelling bool) bool

	in    *Block // the block that holds it
	next  *Node  // its successor there
	depth int    // loops around it
	owner *Node  // the for-each whose item it works on; nil for the flow's variables

	holdsKeys bool    // for-each: each round has correlation keys of its own
	barred    []route // receive, listen: the messages that belong to another lane
}

// Block is a sequence of nodes.
type Block struct {
	Role  Role
	Label string // the case's value, the message's name or the error code caught
	Nodes []*Node

	// Take puts a message, a child's outcome or a caught error into the variables.
	Take func(vars Vars, payload json.RawMessage) (Vars, error)
	// Match, if it is set, says whether a message is one for this block. The others stay stored.
	Match func(vars Vars, payload json.RawMessage) bool
	// Handler answers a request.
	Handler *Handler
	// Payload is the shape of a message's type.
	Payload *codec.Shape
	// Type names the Go error type that a handler catches, and Capture encodes an
	// error of that type so that the match outlives the process.
	Type    string
	Capture func(error) (json.RawMessage, bool)

	of *Node // nil for the root
}

// Parent returns the node that contains n, or nil at the top level.
func (n *Node) Parent() *Node { return n.in.of }

// block returns n's first block of the role, or nil.
func (n *Node) block(role Role) *Block {
	for _, b := range n.Blocks {
		if b.Role == role {
			return b
		}
	}
	return nil
}

// labelled returns n's block of the role and label, or nil.
func (n *Node) labelled(role Role, label string) *Block {
	for _, b := range n.Blocks {
		if b.Role == role && b.Label == label {
			return b
		}
	}
	return nil
}

// within reports whether n lies in b, at any depth.
func (n *Node) within(b *Block) bool {
	for ; n != nil; n = n.Parent() {
		if n.in == b {
			return true
		}
	}
	return false
}

// under reports whether n is outer or lies inside it.
func (n *Node) under(outer *Node) bool {
	for ; n != nil; n = n.Parent() {
		if n == outer {
			return true
		}
	}
	return false
}

// handler returns the nearest block around n that has one of the roles, or nil.
func (n *Node) handler(roles ...Role) *Block {
	for ; n != nil; n = n.Parent() {
		for _, role := range roles {
			if n.in.Role == role {
				return n.in
			}
		}
	}
	return nil
}

// InAtomic reports whether n lies inside an atomic scope.
func (n *Node) InAtomic() bool {
	for p := n.Parent(); p != nil; p = p.Parent() {
		if p.Kind == Atomic {
			return true
		}
	}
	return false
}

// undoable reports whether finishing n leaves something to compensate.
func (n *Node) undoable() bool { return n.Undo.Do != nil || n.block(OnUndo) != nil }
