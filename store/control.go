package store

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// Control is the contract for the command queue, and for what else steers workers.
//
// Every command ends in exactly one way. It is deleted with its instance, or
// it leaves one history entry in the commit that removes it.
type Control interface {
	// Enqueue puts commands at the back of the queue, in order, and clears their
	// instances' entries in the error log. A new command overwrites a queued one.
	// A member's error is [perdure.ErrNotFound], a [*perdure.BusyError], or that
	// of [perdure.Instance.Allows].
	Enqueue(ctx context.Context, requests []Request) []Enqueued

	// Dequeue takes commands that are due, and counts an attempt on each.
	//
	// With no d.IDs it takes the oldest of the service, and reports, in that
	// order, only those that it locked, applied or dead-lettered. With d.IDs it
	// reports on each of them, in their order.
	//
	// An expired lock is a failed attempt, with [perdure.CodeLockExpired]. A
	// command with no attempt left is dead-lettered, and so is one that its
	// instance no longer allows. A command that is no repair, for a hosted
	// instance with no live owner, is applied here and now.
	Dequeue(ctx context.Context, d Dequeue) ([]Attempt, error)

	// Settle reports on locked commands. A member's error is [ErrCommandLost] if
	// the report came too late.
	Settle(ctx context.Context, reports []Report) []Settled

	// Withdraw removes the queued or pending commands of these instances. A
	// member's error is [perdure.ErrNotFound], or a [*perdure.BusyError] if it is locked.
	Withdraw(ctx context.Context, ids []perdure.ID, actor string) []Enqueued

	// UpdateService changes a service atomically, adding it if it is new. An
	// error from change, which may be called more than once, changes nothing.
	UpdateService(ctx context.Context, name perdure.ServiceName, change func(*perdure.Service) error) error

	// UpdateDocument changes a document atomically. Documents are small shared
	// values that belong to no instance, such as API tokens. The argument of
	// change is nil if there is none, and a nil result removes it. An error from
	// change, which may be called more than once, changes nothing.
	UpdateDocument(ctx context.Context, collection, name string, change func(old []byte, now time.Time) ([]byte, error)) error

	// TakeOutbox gives, by Seq, up to limit messages that were neither written nor
	// taken within the last hold. Those written are their writer's to publish until then.
	TakeOutbox(ctx context.Context, limit int, hold time.Duration) ([]Outgoing, error)

	// RemoveOutbox forgets messages that have been published.
	RemoveOutbox(ctx context.Context, seqs []int64) error

	// Prune deletes completed instances past their service's retention, expired
	// receipts, and ended leases. Every worker may call it at any time.
	Prune(ctx context.Context) error
}

// Request asks for a command.
type Request struct {
	InstanceID perdure.ID
	Type       perdure.CommandType
	Argument   perdure.JSON
	Reason     string
	Actor      string
	Trace      string
	// FirstID becomes [perdure.Command.FirstID]. It is given only to a provider that implements [Repeats].
	FirstID perdure.ID
	// Retries is the command that this one repeats. Unless the instance has that one in the error log,
	// the error is [perdure.ErrConflict]. Note goes into the history, as [perdure.EventRetried]. Both
	// are given only to a provider that implements [NamedCommands].
	Retries perdure.ID
	Note    string
	// ID is that of a command that has waited for its time, which overwrites no other. It is given
	// only to a provider that implements [CustomCommands].
	ID perdure.ID
}

// Enqueued is the result of one member of an Enqueue or a Withdraw.
type Enqueued struct {
	Command perdure.Command
	Err     error
}

// The defaults of [Dequeue].
const (
	DefaultBatch       = 10
	DefaultAttempts    = 5
	DefaultCommandLock = 65 * time.Second
)

// Dequeue asks for commands to execute.
type Dequeue struct {
	// Service and Batch choose the commands when there are no IDs.
	Service perdure.ServiceName
	Batch   int
	// IDs are instances whose commands were announced.
	IDs []perdure.ID

	Worker   Owner
	Lock     time.Duration
	Attempts int

	// Alone says that the worker can reach no other. It passes over, at no cost in
	// attempts, hosted instances that another owns, and repairs of versions not in Versions.
	Alone bool
	// Versions are those that the worker hosts: {0} for a durable service.
	Versions []int
}

// Verdict is what became of a command in a Dequeue or a Settle.
type Verdict string

// The verdicts.
const (
	Taken        Verdict = "taken"         // locked for the caller, who must report
	Applied      Verdict = "applied"       // carried out and removed
	DeadLettered Verdict = "dead-lettered" // moved to the error log
	Absent       Verdict = "absent"        // the instance has no command
	Waiting      Verdict = "waiting"       // in the queue, locked or pending until Command.Until
	Passed       Verdict = "passed"        // in the queue and due, but held (an external service), out of reach, or in another transaction
)

// Attempt is the result of a Dequeue for one instance.
type Attempt struct {
	Verdict Verdict
	// Command has only its InstanceID when it is Absent.
	Command perdure.Command
	// Token and Instance are set when it is Taken.
	Token    Token
	Instance perdure.Instance
	// Now is the provider's clock, against which to read Command.Until.
	Now     time.Time
	Effects Effects
}

// Outcome is how an attempt went.
type Outcome string

// The outcomes.
const (
	// Success changes the instance as [perdure.Instance.After] says, and removes
	// the command. It is for external instances: a host uses [Save.Command].
	Success Outcome = "success"
	// Failure leaves the command pending, or dead-letters it after the last attempt.
	Failure Outcome = "failure"
	// Refusal dead-letters it at once.
	Refusal Outcome = "refusal"
	// Untried hands it back and refunds the attempt. No endpoint may have seen it.
	Untried Outcome = "untried"
)

// Report tells how an attempt went.
type Report struct {
	InstanceID perdure.ID
	Token      Token
	Outcome    Outcome
	// Code and Message describe a Failure or a Refusal.
	Code    string
	Message string
	// Backoff is the wait after a Failure or an Untried. Attempts is the limit; 0 is [DefaultAttempts].
	Backoff  time.Duration
	Attempts int
	// Receipt holds the result of a command of the user's own, and is stored with its Success. See [CustomCommands].
	Receipt *Receipt
}

// Settled is the result of one report: Applied, DeadLettered or Waiting.
type Settled struct {
	Verdict Verdict
	Command perdure.Command
	Effects Effects
	Err     error
}
