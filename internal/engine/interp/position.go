package interp

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure/internal/payload/codec"
)

// Format is the version of the stored form of a Position. Fields may be added
// without raising it; a change of meaning raises it.
const Format = 2

// plainFormat is that of a position with no [Correlation] and no [Later]. A program that reads only
// this one would drop them, and give a message to the wrong round.
const plainFormat = 1

// Position is everything about a flow's progress but its variables. It names nodes
// and never counts them, so it outlives changes to the definition, and it holds
// only what is open: a finished round of a loop leaves nothing but what its
// compensation needs.
type Position struct {
	Format int    `json:"format"`
	At     *Frame `json:"at,omitempty"`
	// Halt is why the flow stopped by itself. Resuming clears it.
	Halt *Halt `json:"halt,omitempty"`
	// Cancelling is set from a cancellation until the end. Cause is the unhandled
	// error that began it, if one did.
	Cancelling bool     `json:"cancelling,omitempty"`
	Cause      *Failure `json:"cause,omitempty"`
	// Undo lists what can be compensated, in order of commit.
	Undo []Committed `json:"undo,omitempty"`
	// Undoing is the compensation that a cancellation is running.
	Undoing *Branch `json:"undoing,omitempty"`
	// Marks holds how each node last ended, so it is no larger than the definition.
	Marks map[string]Mark `json:"marks,omitempty"`
	// Skipped holds the nodes of which an operator skipped a run, or the undo of one. Unlike a
	// mark it outlasts the later rounds of a loop, so that those do not hide it.
	Skipped map[string]Mark `json:"skipped,omitempty"`
	// Keys holds, for each node that was renamed or made to run again, the name that its
	// idempotency keys derive from. Epoch counts the times that nodes were given new ones.
	// One run in a loop can have an entry of its own, under the node's name and its path.
	Keys  map[string]string `json:"keys,omitempty"`
	Epoch int               `json:"epoch,omitempty"`
	// Left holds the states that rewinds left behind, for the undos of the runs that led to them.
	Left []Vars `json:"left,omitempty"`
	// Grafted says that a rewind or a fork has put something into Keys or Undo which the first format has no word for.
	Grafted bool `json:"grafted,omitempty"`
	// Correlations holds the keys that no open round does.
	Correlations []Correlation `json:"correlations,omitempty"`
	// Tickets counts the attempts at external steps that have been made ready.
	Tickets int `json:"tickets,omitempty"`
}

// Phase says how far a frame has come.
type Phase string

// The phases of a frame.
const (
	Ready      Phase = ""           // not entered; for a step, not finished
	Open       Phase = "open"       // inside one of its blocks
	Waiting    Phase = "waiting"    // for Awaits or Until
	Retrying   Phase = "retrying"   // failed, and runs again at Until
	Finished   Phase = "finished"   // its successor is not entered yet
	Failed     Phase = "failed"     // Failure is not thrown yet
	Unwinding  Phase = "unwinding"  // a scope stops its body, to handle Failure
	Handling   Phase = "handling"   // a scope runs its handler for Failure
	Cancelling Phase = "cancelling" // a scope runs its cancellation handler
)

// Frame is an open node. Which of its blocks is open follows from the name in In.
type Frame struct {
	Step  string `json:"step"`
	Kind  Kind   `json:"kind"`
	Phase Phase  `json:"phase,omitempty"`
	// Undo says that the frame is the compensation of the node and not the node.
	Undo bool `json:"undo,omitempty"`
	// Begun says that a step with an undo may have had its effect. It is run to its
	// end even by a cancellation, since only then can it be compensated.
	Begun bool `json:"begun,omitempty"`
	// Tried says that an attempt has failed at a step whose undo is also for that.
	Tried bool `json:"tried,omitempty"`
	// Checkpoint is the latest that an attempt saved.
	Checkpoint json.RawMessage `json:"checkpoint,omitempty"`
	// Ticket is that of the present attempt at an external step. Later is set while it waits for its reply.
	Ticket Ticket `json:"ticket,omitempty"`
	Later  *Later `json:"later,omitempty"`
	// Stopping says that a call has been given up, and waits for the child that it has stopped.
	Stopping bool `json:"stopping,omitempty"`
	// Passed says that the flow has already stopped at a breakpoint here.
	Passed   bool      `json:"passed,omitempty"`
	Attempts int       `json:"attempts,omitempty"`
	Until    time.Time `json:"until,omitzero"`
	Awaits   []string  `json:"awaits,omitempty"`
	// Child is the ref of the flow that a call waits for.
	Child string `json:"child,omitempty"`
	// Closed is when the body ended of a scope that answers requests. It takes none that came later.
	Closed time.Time `json:"closed,omitzero"`
	// Rejected is the message that stopped the flow because it could not be decoded.
	Rejected int64    `json:"rejected,omitempty"`
	Failure  *Failure `json:"failure,omitempty"`
	// Round counts the rounds of a while, the items that a for-each has begun, the
	// targets that a compensate has finished, or the children of a call that failed.
	// In a race it is the branch that won, from 1.
	Round int    `json:"round,omitempty"`
	Items []Vars `json:"items,omitempty"` // those not begun

	In       *Frame    `json:"in,omitempty"`
	Branches []*Branch `json:"branches,omitempty"`
	Undoing  *Branch   `json:"undoing,omitempty"`
}

// Branch is an unfinished parallel branch, for-each item, request or compensation.
type Branch struct {
	Index int             `json:"index,omitempty"` // of an item or a race's branch; the Seq of a request
	Path  string          `json:"path,omitempty"`  // of the run that is compensated
	RanAs string          `json:"ran_as,omitempty"`
	Label string          `json:"label,omitempty"` // of an item; of a compensation, as in Committed
	Kept  json.RawMessage `json:"kept,omitempty"`
	Vars  Vars            `json:"vars,omitempty"` // nil if it works on those around it
	At    *Frame          `json:"at,omitempty"`
	Left  bool            `json:"left,omitempty"` // it compensates a run that a rewind went back over

	Correlations []Correlation `json:"correlations,omitempty"` // of an item
	Asked        *Asked        `json:"asked,omitempty"`        // the request that its steps lead up to answering
}

// Committed is a finished run of a node that can be compensated.
type Committed struct {
	Step string `json:"step"`
	// Path holds the round of each loop around the run, as in "/3/0".
	Path string          `json:"path,omitempty"`
	Kept json.RawMessage `json:"kept,omitempty"`
	// Vars is the for-each item that the run worked on, once that item has ended.
	Vars Vars `json:"vars,omitempty"`
	// Label holds those of the rounds around the run, with slashes between them.
	Label string `json:"label,omitempty"`
	// RanAs is the name that the run's key derived from, if the node has had new keys since.
	RanAs string `json:"ran_as,omitempty"`
	// Left is set if a rewind went back over the run. It counts into Position.Left, from 1.
	Left int `json:"left,omitempty"`
}

// Cause says why a flow halted.
type Cause string

// The causes of a halt.
const (
	ByError      Cause = "error"
	ByBreakpoint Cause = "breakpoint"
	BySuspend    Cause = "suspend"
)

// Halt is a stop that lasts until the instance is resumed.
type Halt struct {
	Cause   Cause    `json:"cause"`
	Step    string   `json:"step"`
	Path    string   `json:"path,omitempty"` // of the run that failed
	Reason  string   `json:"reason,omitempty"`
	Failure *Failure `json:"failure,omitempty"`
	// Suspended is set by the save that suspends the instance, which waits for steps in
	// other branches. To find it set in a running instance means that it was resumed.
	Suspended bool `json:"suspended,omitempty"`
}

// Encode returns the stored form of p.
func (p *Position) Encode() ([]byte, error) {
	p.Format = plainFormat
	if p.Grafted || p.hasCorrelations() || p.awaitsReplies() {
		p.Format = Format
	}
	return codec.Marshal("position of the flow", p)
}

// Decode reads the stored form of a position.
func Decode(data []byte) (*Position, error) {
	var version struct {
		Format int `json:"format"`
	}
	p := new(Position)
	err := json.Unmarshal(data, p)
	if err != nil && json.Unmarshal(data, &version) == nil && version.Format > Format {
		p.Format, err = version.Format, nil
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("the saved position is corrupt: %w", err)
	case p.Format < plainFormat:
		return nil, fmt.Errorf("the saved position is corrupt: it has format %d", p.Format)
	case p.Format > Format:
		return nil, fmt.Errorf("the saved position has format %d and this program reads format %d; %w", p.Format, Format, errNewerFormat)
	}
	return p, nil
}
