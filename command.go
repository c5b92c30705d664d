package perdure

import (
	"encoding/json"
	"time"
)

// JSON is a JSON value that is kept as it was written.
type JSON = json.RawMessage

// CommandType is what a queued command asks for. Delete is none: it is synchronous.
type CommandType string

// The commands that any instance takes.
const (
	Suspend   CommandType = "suspend"
	Resume    CommandType = "resume"
	Cancel    CommandType = "cancel"
	Terminate CommandType = "terminate"
)

// The commands that repair a hosted instance.
const (
	Patch   CommandType = "patch"
	Skip    CommandType = "skip"
	Goto    CommandType = "goto"
	Upgrade CommandType = "upgrade"
	Rewind  CommandType = "rewind"
)

// Repairs reports whether only a worker that has the instance's code can carry t out.
func (t CommandType) Repairs() bool {
	return t == Patch || t == Skip || t == Goto || t == Upgrade || t == Rewind
}

// Done gives the event that the history records when t succeeds, or "" if t is no command.
func (t CommandType) Done() Event {
	switch t {
	case Suspend:
		return EventSuspended
	case Resume:
		return EventResumed
	case Cancel:
		return EventCancelled
	case Terminate:
		return EventTerminated
	case Patch:
		return EventPatched
	case Skip:
		return EventSkipped
	case Goto:
		return EventMoved
	case Upgrade:
		return EventUpgraded
	case Rewind:
		return EventRewound
	}
	return ""
}

// Allows says why a command of type t is refused for this instance, or gives nil.
func (i Instance) Allows(t CommandType) error {
	switch {
	case t.Done() == "":
		return Errorf(ErrInvalid, "%s is not a command; use suspend, resume, cancel or terminate", quote(string(t)))
	case i.Status == Completed && t == Rewind:
		return Errorf(ErrCompleted, "%s is completed (%s) and takes no rewind; fork it instead", i.Ref, i.Condition)
	case i.Status == Completed:
		return Errorf(ErrCompleted, "%s is completed (%s) and takes no %s; it can only be deleted", i.Ref, i.Condition, t)
	case !t.Repairs():
		return nil
	case t == Patch && !i.Kind.Hosted():
		return Errorf(ErrConflict, "%s is not hosted, so no worker can check a patch of its state", i.Ref)
	case t == Rewind && !i.Kind.Hosted():
		return Errorf(ErrConflict, "%s is not hosted, so it has no past states", i.Ref)
	case t != Patch && t != Rewind && i.Kind != KindFlow:
		return Errorf(ErrConflict, "%s is not a flow, and %s acts on flows only", i.Ref, t)
	case t != Upgrade && i.Status != Suspended && i.ErrorCode != CodeUnknownPosition:
		return Errorf(ErrConflict, "%s is running, and %s acts on suspended instances; suspend it first", i.Ref, t)
	}
	return nil
}

// After gives the condition of an instance at rest once a command that
// [Instance.Allows] has succeeded. A flow that is [Cancelling] goes on to run
// its handlers; any other instance has none, and is [Cancelled] at once.
func (i Instance) After(t CommandType) Condition {
	switch {
	case t == Suspend:
		return ByUser
	case t == Terminate:
		return Terminated
	case t == Cancel && i.Kind == KindFlow:
		return Cancelling
	case t == Cancel:
		return Cancelled
	case t != Resume || i.Status != Suspended:
		return i.Condition
	case i.Kind == KindService:
		return Idle
	}
	return Active
}

// CommandState is where a command stands in the queue.
type CommandState string

// The states of a command.
const (
	CommandQueued  CommandState = "queued"  // not tried yet; a new command overwrites it
	CommandLocked  CommandState = "locked"  // a worker is executing it
	CommandPending CommandState = "pending" // tried, and waiting for its next attempt
)

// The states of a command that is not in the queue.
const (
	CommandDelayed CommandState = "delayed" // waiting for its time; it blocks nothing
	CommandDone    CommandState = "done"    // carried out
	CommandFailed  CommandState = "failed"  // given up, or refused when its time came
	CommandDropped CommandState = "dropped" // overwritten or withdrawn
)

// Command is a command in the queue. An instance has at most one.
type Command struct {
	// ID is the same on every attempt.
	ID ID `json:"id"`
	// FirstID is set if it was retried from the error log: it is the id that the command had at first.
	FirstID    ID          `json:"first_id,omitzero"`
	InstanceID ID          `json:"instance_id"`
	Ref        Ref         `json:"ref"`
	Type       CommandType `json:"type"`
	// Argument is that of a command of the user's own, or a repair's: the merge patch, the step's name or the version.
	Argument JSON   `json:"argument,omitempty"`
	Reason   string `json:"reason"`
	Actor    string `json:"actor"`

	State CommandState `json:"state"`
	// Attempts counts the locks taken, the present one included.
	Attempts   int       `json:"attempts"`
	EnqueuedAt time.Time `json:"enqueued_at"`
	// Until is when the lock expires, or when the next attempt is due.
	Until time.Time `json:"until,omitzero"`
	// Machine made the latest attempt.
	Machine     string `json:"machine,omitempty"`
	LastCode    string `json:"last_code,omitempty"`
	LastMessage string `json:"last_message,omitempty"`
	// Trace is the caller's W3C traceparent.
	Trace string `json:"-"`

	// At is the time that a delayed command waits for.
	At time.Time `json:"at,omitzero"`
	// EndedAt and Result are set by the client, for a command that has ended. Result is the
	// endpoint's answer to a command of the user's own.
	EndedAt time.Time `json:"ended_at,omitzero"`
	Result  JSON      `json:"result,omitempty"`
}

// DeadLetter is an entry of the error log: a command that will not be tried
// again. An instance has at most one, until its next command, its dismissal or its deletion.
type DeadLetter struct {
	InstanceID    ID          `json:"instance_id"`
	Ref           Ref         `json:"ref"`
	CommandID     ID          `json:"command_id"`
	CommandType   CommandType `json:"command_type"`
	Argument      JSON        `json:"argument,omitempty"`
	Reason        string      `json:"reason"`
	Actor         string      `json:"actor"`
	Code          string      `json:"code"`
	Message       string      `json:"message"`
	Attempts      int         `json:"attempts"`
	LastAttemptAt time.Time   `json:"last_attempt_at"`
	Machine       string      `json:"machine"`
	// FirstCommandID is the command's [Command.FirstID].
	FirstCommandID ID `json:"first_command_id,omitzero"`
}

// EventDismissed records that an entry of the error log was removed, and its command not tried again.
const EventDismissed Event = "dismissed"

// CodeLockExpired is the code of an attempt whose worker never reported.
const CodeLockExpired = "lock_expired"
