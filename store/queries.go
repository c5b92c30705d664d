package store

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// Queries is the contract for reading. No query waits for a lock. Paging is by
// key: a row that matches throughout is seen exactly once, whatever else changes.
type Queries interface {
	// List gives instances, the newest first unless q.OldestFirst.
	List(ctx context.Context, q Query) (perdure.Page[Record], error)
	// Commands gives the commands of the instances that match, in queue order.
	// Filter.Machine here is that of the latest attempt.
	Commands(ctx context.Context, q Query) (perdure.Page[perdure.Command], error)
	// DeadLetters gives the error log of the instances that match, the latest
	// first. Filter.Machine and Filter.ErrorCode here are those of the entry.
	DeadLetters(ctx context.Context, q Query) (perdure.Page[perdure.DeadLetter], error)
	// Count counts what the three lists above give. The largest group comes
	// first, and equal ones by their values. With no fields there is exactly one group.
	Count(ctx context.Context, of Table, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error)

	// History gives an instance's history, the oldest first, or [perdure.ErrNotFound].
	History(ctx context.Context, id perdure.ID) ([]perdure.HistoryEntry, error)
	// Fates tells how each command stands. It reads only their ID and InstanceID.
	Fates(ctx context.Context, commands []perdure.Command) ([]Fate, error)
	// Messages gives an instance's unconsumed messages, by Seq.
	Messages(ctx context.Context, q MessageQuery) ([]perdure.Message, error)
	// Receipt gives the result that was stored under key, or [perdure.ErrNotFound].
	Receipt(ctx context.Context, id perdure.ID, key string) ([]byte, error)

	// Backlog lists the services that have commands, by name. It is cheap enough to poll.
	Backlog(ctx context.Context) ([]Backlog, error)
	// Services lists, by name, those that were registered or have instances. It is cheap enough to poll.
	Services(ctx context.Context) ([]perdure.Service, error)
	// Workers lists those whose lease is live, the oldest first.
	Workers(ctx context.Context) ([]perdure.Worker, error)
	// Documents gives a collection by name: all of it, or those of names that exist.
	Documents(ctx context.Context, collection string, names ...string) (map[string][]byte, error)
	// Now gives the provider's clock, and so shows that it can be reached.
	Now(ctx context.Context) (time.Time, error)
}

// The sizes of a page.
const (
	DefaultPage = 50
	MaxPage     = 5000
)

// Query asks for one page.
type Query struct {
	Filter perdure.Filter
	// After is the Next of the page before.
	After string
	// Limit is at most MaxPage. Zero is DefaultPage.
	Limit int

	// The rest are for List.
	OldestFirst bool
	// Bodies adds each record's Body. A page may then end early, to bound memory.
	Bodies bool
	// Brief gives only each record's ID, Ref and CreatedAt, whatever Bodies says.
	Brief bool
}

// Table is what to count.
type Table string

// The tables.
const (
	OfInstances   Table = "instances"
	OfCommands    Table = "commands"
	OfDeadLetters Table = "dead letters"
)

// Fate is how a command stands. If it is not Queued and has no Entry, it went
// with its instance, or its entry is no longer in the history.
type Fate struct {
	// Queued is set while it is in the queue, in any state.
	Queued bool
	// Entry is the history entry of its end.
	Entry *perdure.HistoryEntry
}

// MessageQuery asks for messages.
type MessageQuery struct {
	ID perdure.ID
	// Names, if any, are the only ones to give.
	Names []string
	// After is a Seq.
	After int64
	// Limit is at most MaxPage. Zero is DefaultPage.
	Limit int
}

// Backlog describes the commands of one service.
type Backlog struct {
	Service perdure.ServiceName
	// Age is that of the command at the front.
	Age time.Duration
	// Due is set if any command could be taken now. Overdue is how long that has
	// been so for the foremost of those, and DueSince is when it was enqueued.
	Due      bool
	Overdue  time.Duration
	DueSince time.Time
}
