package store

import (
	"time"

	"github.com/perdure-dev/perdure"
)

// Save is one commit on an instance. What is left zero is left unchanged.
type Save struct {
	ID perdure.ID
	// Token fences the write.
	Token Token
	// Revision fences a write that has no token. Only a save with no body, to an
	// instance that is not hosted, may have neither: that is a status report.
	Revision int64
	// Unlock gives the lock up.
	Unlock bool
	// Actor is for the history. The default is the owner's machine.
	Actor string

	Body *Body
	// Change, which is only for a [ChangeKeeper], takes the place of the state and the progress in Body.
	Change *Change
	// Past, which is only for a [PastKeeper], keeps the body that Body replaces.
	Past     *Past
	Standing *Standing
	// SetProperties and DropProperties change the properties that they name.
	SetProperties  map[string]string
	DropProperties []string

	// Consume removes the messages with these Seqs.
	Consume   []int64
	Starts    []New // made before Sends
	Sends     []Send
	Publishes []Outgoing
	Receipt   *Receipt
	// Feed is appended to the instance's feed, which keeps its latest [perdure.MaxFeedItems]. See [Feeds].
	Feed []perdure.JSON
	// History is appended, with At set by the store. The store then adds the
	// command's entry, or one of its own if the status changed, and
	// [perdure.EventCompleted] if a flow's or a service's own code ended it.
	History []perdure.HistoryEntry

	// Command is removed as a success in this commit. Standing or Body has its effect.
	Command *Executed
}

// Standing is how an instance stands after a save.
type Standing struct {
	Condition perdure.Condition
	Reason    string
	ErrorCode string
	Step      string
	Waiting   string
	// OtherSteps names, with spaces between, the steps besides Step at which a flow stands. It serves [StepTimes] alone.
	OtherSteps string
	// Version, if not 0, becomes the instance's.
	Version int

	// A flow is due at once if it is Runnable, is draining, or has a message
	// later than Seen, which is the [Record.LastMessage] that its host has taken
	// into account. Otherwise it is due at NextTimer, if that is set.
	Runnable  bool
	Seen      int64
	NextTimer time.Time

	// Line puts a flow in a line, and is only for a provider that implements [Turns]. Its Called is not read.
	Line Line
}

// Executed is a command that a save carries out.
type Executed struct {
	// Token is that of the command's lock.
	Token Token
	// Detail says what changed. In the history it follows the command's reason.
	Detail string
}

// ErrCommandLost refuses a report on a command whose lock is no longer the
// reporter's. It changed nothing.
var ErrCommandLost = &perdure.Error{Code: "command_lost", Message: "the command has ended, or another worker has taken it"}

// DeliveryError refuses a save because one of its starts or sends was refused.
// The saver still has its lock. It does not unwrap to Err, which is about another instance.
type DeliveryError struct {
	// Start tells whether Index is into Starts or into Sends.
	Start bool
	Index int
	Err   error
}

func (e *DeliveryError) Error() string { return e.Err.Error() }
