// Package storecore holds what the two providers share: every rule of the
// write contracts, and group commit. A provider adds only a [Backend], which
// locks, reads and writes rows, and its queries.
//
// A write is an op: a function over rows in memory. A group of ops takes two
// round trips. The first locks and reads their rows; then the ops run; the
// second writes what they changed and commits. Everything that belongs to an
// instance is written only under the lock of the instance's row, so an op sees
// no concurrent change.
package storecore

import (
	"context"
	"errors"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// Backend is the storage under a provider. Its transient faults are
// [perdure.ErrUnavailable], [ErrBlocked] or [ErrRaced], and changed nothing.
type Backend interface {
	// Commit locks and reads need, calls decide, and commits the changes that it
	// returns. Decide may lock and read more through the Reader.
	Commit(ctx context.Context, need Need, decide Decide) error
	// Peek reads without locking or waiting, and draws no serials.
	Peek(ctx context.Context, need Need) (Found, error)
	// Oldest lists, in queue order, the instances whose commands d could take.
	Oldest(ctx context.Context, d store.Dequeue, except []perdure.ID, limit int) ([]perdure.ID, error)
}

// Decide turns what was found into changes.
type Decide func(found Found, more Reader) (*Changes, error)

// Reader locks and reads more rows in the same transaction.
type Reader func(Need) (Found, error)

var (
	// ErrBlocked means that another transaction holds a row.
	ErrBlocked = errors.New("an open transaction is using the instance")
	// ErrRaced means that another transaction got there first, and a new try will see it.
	ErrRaced = errors.New("another transaction changed the instance at the same time")
	// ErrDoubtful is from a [Decide] that will not refuse a write on a guess. Call it again with what is read.
	ErrDoubtful = errors.New("the rows must be read")
)

// SerialBlock is how many serials one draw gives. Serials never repeat, and are
// drawn after the rows are locked, so those of one instance only grow. They
// serve as tokens, revisions, and the order of commands and messages.
const SerialBlock = 256

// Need is what to lock and read.
type Need struct {
	// IDs is sorted, so that waiting transactions cannot deadlock.
	IDs    []perdure.ID
	Bodies []perdure.ID // some of IDs
	// Commands asks for the rows' commands. A backend may give them unasked.
	Commands bool
	// Logged asks for the rows' LoggedCommand.
	Logged   bool
	Receipts []ReceiptKey
	Blocks   int
	// Mail is about instances that are locked already.
	Mail []MailQuery
	// Wait waits a while for rows that others hold. Otherwise they are reported as Blocked.
	Wait bool
	// Likely says that the ops are a host's saves and starts. They expect their rows as this process last wrote
	// them, no other rows and no receipts. A backend may then guess, if it verifies that within the commit.
	Likely bool
}

// ReceiptKey identifies a receipt.
type ReceiptKey struct {
	ID  perdure.ID
	Key string
}

// Found is the answer to a Need. Rows are the caller's own; the maps of leases and services are read-only.
type Found struct {
	// Guessed is set if nothing has been read. Each receipt that an op takes to be absent, it then inserts.
	Guessed bool

	Now     time.Time
	Rows    []*Row
	Blocked []perdure.ID
	// Receipts gives the expiry of each that exists, zero for none.
	Receipts map[ReceiptKey]time.Time
	// Blocks holds the first serial of each block, ascending.
	Blocks   []int64
	Leases   map[perdure.ID]time.Time
	Services map[perdure.ServiceName]perdure.Service
	Mail     map[perdure.ID]*Mail
	// Policy is zero for a backend that stores nothing outside the process.
	Policy payload.Policy
}

// Changes is what a group of ops did. A backend applies the fields in this order.
type Changes struct {
	Renames  []Rename
	Inserted []*Row
	Updated  []*Row

	DropCommands []*Command
	NewCommands  []*Command
	// TriedCommands differ from what was read only in their attempts, lock and last error.
	TriedCommands   []*Command
	DeadLetters     []*perdure.DeadLetter
	DropDeadLetters []perdure.ID

	History []Entry
	// TrimHistory drops an instance's entries up to and including a number.
	TrimHistory map[perdure.ID]int64

	Messages     []Message
	DropMessages map[perdure.ID][]int64
	DropReceipts []ReceiptKey
	Receipts     []Receipt
	Outbox       []store.Outgoing
	Feeds        []FeedAppend
	Audit        AuditChanges
	Pasts        []PastAppend

	Moves       []Move
	Successions []Succession

	// Deleted go with all that is theirs. Retired leave the receipts that have an expiry.
	Deleted []perdure.ID
	Retired []perdure.ID
}

// Empty reports whether there is nothing to write.
func (c *Changes) Empty() bool {
	return len(c.Inserted)+len(c.Updated)+len(c.DropCommands)+len(c.NewCommands)+len(c.TriedCommands)+len(c.Audit.Entries)+len(c.Audit.Tallies)+
		len(c.DropMessages)+len(c.Receipts)+len(c.Outbox)+len(c.Feeds)+len(c.Successions)+len(c.Deleted)+len(c.Retired) == 0
}

// Entry is a history entry, numbered from 1 within its instance.
type Entry struct {
	InstanceID perdure.ID
	Number     int64
	perdure.HistoryEntry
}

// Message is a stored message.
type Message struct {
	InstanceID perdure.ID
	perdure.Message
	Role Role
	// Start is the JSON of an unreceived.Start, for the roles OrStart and Starter.
	Start []byte
	// sendersKey is that of the child that a notice tells of.
	sendersKey *payload.Key
}

// Receipt is a stored receipt.
type Receipt struct {
	ReceiptKey
	Result  []byte
	Expires time.Time
}

// CallKey is the stored key of a [store.Receipt]. Message ids have a prefix of their own.
func CallKey(key string) string { return "call:" + key }

// MessageKey is the stored key of the receipt for a message's id.
func MessageKey(id string) string { return "message:" + id }
