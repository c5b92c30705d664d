package store

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// Reports is optional. Without it the client applies the same rules to
// the instance as it read it just before, and can miss a suspension that comes in between.
type Reports interface {
	// Report is [Instances.Save] for what an external service says of an instance. It differs in s.Standing:
	//
	//   - An empty Condition leaves the condition as it is, and a suspension's reason and error code too.
	//   - With a Token it leaves [perdure.ByUser] as it is, unless it completes the instance. It lifts another
	//     suspension only if the instance has not changed since the lock was taken.
	Report(ctx context.Context, s Save) (Result, error)
}

// NamedCommands is optional, for acting on one command and on no other that has taken
// its place. Without it the client looks just before it acts, and can miss a command that comes in between.
//
// A provider that implements it also honours [Request.Retries] and [Request.Note].
type NamedCommands interface {
	// WithdrawNamed is [Control.Withdraw] for commands, of which it reads InstanceID and ID. A
	// member's error is [perdure.ErrConflict] if its instance has another command in the queue.
	WithdrawNamed(ctx context.Context, commands []perdure.Command, actor string) []Enqueued
}

// Dismisser is optional. Without it, dismissing an entry of the error log is refused
// with [perdure.ErrUnsupported].
type Dismisser interface {
	// Dismiss removes entries from the error log, whatever the status of their instances, and writes
	// [perdure.EventDismissed] into the history of each in the same commit. Nothing else of an instance
	// changes. A member's error is [perdure.ErrNotFound] if its instance no longer has that entry.
	Dismiss(ctx context.Context, dismissals []Dismissal) []error
}

// Dismissal asks for an entry of the error log to be removed.
type Dismissal struct {
	// Entry is the entry as it was read.
	Entry  perdure.DeadLetter
	Reason string
	Actor  string
}

// Repeats is optional, for requests that are made more than once. Without it, an
// idempotency key on a command, an action or a job is refused with [perdure.ErrUnsupported].
//
// Its receipts are kept in a book: an id that is no instance's, so that they outlive whatever
// the request deletes. [Queries.Receipt] reads one of them, and [Control.Prune] drops the expired.
//
// A provider that implements it also honours [WithOnce] and [Request.FirstID].
type Repeats interface {
	// KeepReceipts adds receipts to a book. A member's error is [perdure.ErrDuplicate] if its
	// key is there already, and [perdure.ErrInvalid] if it has no Keep.
	KeepReceipts(ctx context.Context, book perdure.ID, receipts []Receipt) []error

	// ListReceipts gives up to limit of a book's receipts, in the order of their keys' bytes,
	// from the first whose key is greater than after. It leaves Keep zero.
	ListReceipts(ctx context.Context, book perdure.ID, after string, limit int) ([]Receipt, error)
}

// Once makes a Create, or the members of an Enqueue, a Withdraw or a Delete, take effect once for each instance.
//
// A member that succeeds leaves a receipt in Book, in the same commit. Its key is the instance's
// id, and its result is an [Answer] as JSON, or empty for a Create. A member whose receipt is there
// already changes nothing, and its error is [perdure.ErrDuplicate].
type Once struct {
	Book perdure.ID
	// Request goes into each Answer. It tells one request from another.
	Request string
	// Keep is how long the receipts last. It is above zero.
	Keep time.Duration
}

// Answer is what a request did to one instance.
type Answer struct {
	Request string      `json:"request"`
	Ref     perdure.Ref `json:"ref,omitzero"`
	// Command is the one that was queued or withdrawn. A long argument may be left out.
	Command perdure.Command `json:"command,omitzero"`
}

type onceKey struct{}

// WithOnce gives a context under which a provider that implements [Repeats] follows o.
func WithOnce(ctx context.Context, o Once) context.Context {
	return context.WithValue(ctx, onceKey{}, o)
}

// OnceFrom gives a provider what [WithOnce] was given, if it was called.
func OnceFrom(ctx context.Context) (Once, bool) {
	o, ok := ctx.Value(onceKey{}).(Once)
	return o, ok
}

// Survivors is optional. It keeps a worker that lost a flow, and lived, from being
// counted in [Record.Takeovers]. Without it a host saves with Unlock, which is too late once another has taken over.
type Survivors interface {
	// HandBack ends each lock that is still the instance's. Where the lock has passed on, it takes
	// one off the instance's takeovers, if it has any. An instance that is gone is no error.
	// The result has, for each lock, the error that kept it from being handed back, or nil.
	HandBack(ctx context.Context, locks []HeldLock) (Effects, []error)
}

// HeldLock is a lock that was once given.
type HeldLock struct {
	ID    perdure.ID
	Token Token
}

// Identified is optional. Without it a worker cannot refuse the requests
// of a process that uses a copy of its database, such as one restored for testing.
type Identified interface {
	// DatabaseID gives the same text to all who use this database now, and another to those who
	// use any other, a copy included. It may change when the database restarts or fails over.
	// It is empty if the provider cannot tell.
	DatabaseID(ctx context.Context) (string, error)
}

// Health is optional. Without it, `doctor` and `show` cannot name a store that takes no writes.
type Health interface {
	// WhyNoWrites says what keeps the store from taking writes, and what to do about it, or gives ""
	// if it takes them. It changes nothing that a caller can see, and takes a few seconds at most.
	WhyNoWrites(ctx context.Context) (string, error)
}

// OutboxInspector is optional. Without it operators are not told of messages that stay in the outbox.
type OutboxInspector interface {
	// NoteUnpublished records, by Seq, why messages were not published. One that has been removed is passed over.
	NoteUnpublished(ctx context.Context, causes map[int64]string) error
	// Unpublished describes the messages that have a cause, or were written at least age ago:
	// those of one instance, or all if ref is zero. It gives one member for each cause, the oldest
	// first, and at most [MaxUnpublished]. It takes no message.
	Unpublished(ctx context.Context, ref perdure.Ref, age time.Duration) ([]Unpublished, error)
}

// MaxUnpublished is the most causes that [OutboxInspector.Unpublished] gives.
const MaxUnpublished = 10

// Unpublished describes the messages that stay in the outbox for one cause.
type Unpublished struct {
	// Cause is the latest that was noted, or "".
	Cause string
	Count int64
	// Oldest is the one with the lowest Seq. It has only Seq, Ref, At, Subject and Lifecycle.
	Oldest Outgoing
}

// Feeds is optional. Without it a flow that adds to its feed is suspended with an error that says so.
//
// A provider that implements it also honours [Save.Feed], and deletes a feed with its instance.
type Feeds interface {
	// Feed gives up to q.Limit items of an instance's feed, in order, from the first whose number is
	// greater than q.After. An instance that is not there has none.
	Feed(ctx context.Context, q FeedQuery) ([]perdure.FeedItem, error)
}

// FeedQuery asks for a part of a feed.
type FeedQuery struct {
	ID perdure.ID
	// CreatedAt is that of the instance. It tells it from an earlier or a later one with the same key.
	CreatedAt time.Time
	After     int64
	Limit     int
	// Latest asks for the last Limit of those items, and not the first.
	Latest bool
}

// HeaderKeeper is optional. Without it a flow that publishes with headers is suspended with an error that says so.
type HeaderKeeper interface {
	// KeepsHeaders only marks a provider that stores [Outgoing.Headers] and gives them back.
	KeepsHeaders()
}

// Pooled is optional, for a provider that can have only so many calls of Transact under way. A host shares
// those out among its services. Without it a host lets all of them try at once.
type Pooled interface {
	// MaxTransactions is at least 1, and never changes.
	MaxTransactions() int
}

// ChangeKeeper is optional. Without it every save writes the whole body. Only our two providers
// can implement it, since the form of a [Change] is internal.
//
// Its loads and lists give whole bodies all the same, so nobody but the saver knows of changes.
type ChangeKeeper interface {
	// AllowChanges reports whether saves that are made through a provider may have a [Save.Change]. They may
	// not if that is a wrapper, which might read or alter bodies, or while a worker of a release that cannot
	// read changes has a lease. For that worker it also makes bodies whole again, as many as ctx has time for.
	AllowChanges(ctx context.Context, through Provider) (bool, error)
}

// Change is how a state and a position differ from those that are stored.
type Change struct {
	// After is the [Changes.Latest] that it follows. With zero it replaces all that is stored, and is called a base.
	After int64
	Data  []byte
}

// Changes describes a body that is stored as a base and changes. It is zero for one that is stored whole.
type Changes struct {
	// Latest names the last of them. It never repeats.
	Latest int64
	// Weight is what reading them all costs, in bytes. It is set where the body was asked for.
	Weight int
}

// ErrStaleChange refuses a save whose [Change.After] is not the latest. Save the whole body instead.
var ErrStaleChange = &perdure.Error{Code: "stale_change", Message: "the stored body is not the one that the change follows"}

// Families is optional. Without it a start that may reuse a key, and a child that is to
// stop at its parent's end, are refused with [perdure.ErrUnsupported].
type Families interface {
	// KeepsFamilies only marks a provider that honours [New.Reuse], and that starts an instance of
	// system:families in the commit that ends such a parent. Embed one of ours to have it.
	KeepsFamilies()
}

// Turns is optional, for tenants, priorities and limits by key. Without it a start with a tenant or a priority,
// and a flow that has a limit, are refused with [perdure.ErrUnsupported].
//
// A provider that implements it keeps [New.Tenant] and [New.Priority], and gives [Instances.Due] in fair order: within
// each version the tenants take turns, also from one call to the next. Among one tenant's flows the one that has waited
// longest comes first, where each point of priority counts as a minute. If more are due than the limit, it may pass
// over the flows of version 0 whose tenant has others in the line [TenantLine].
//
// It also keeps [Standing.Line]. A running flow is in that line until it is called up, suspended, or saved with another
// place. One that leaves it before it was called up is made due, so that it asks again.
type Turns interface {
	// Front gives some of the first flows of a line, at most limit, and at least one unless it is empty.
	// It is fair as Due is, but among groups, each the flows of one tenant of one service. The group that
	// follows after is first. It leaves out services that are held.
	Front(ctx context.Context, line, after string, limit int) ([]InLine, error)
	// CallUp sets [Line.Called] of those that are in the line, and makes them due. As a message does, it
	// raises their [Record.LastMessage], so that a save which crosses it leaves them called and due.
	CallUp(ctx context.Context, line string, ids []perdure.ID) (Effects, error)
	// Lines gives one flow of each line that has any, for up to limit lines whose names follow after.
	Lines(ctx context.Context, after string, limit int) ([]InLine, error)
}

// Line is a flow's place among those that wait for their turn under a limit.
type Line struct {
	// Name is empty if it is in none. It has at most [perdure.MaxKey] bytes.
	Name string
	// Since is when it began to wait.
	Since time.Time
	// Called says that its turn has come.
	Called bool
}

// InLine is a flow that is in a line.
type InLine struct {
	ID      perdure.ID
	Service perdure.ServiceName
	Line    string
	// Group is the [TenantLine] of its service and tenant.
	Group string
}

// TenantLine names the line for the limits of one tenant of a service.
func TenantLine(service perdure.ServiceName, tenant string) string {
	service = service.Canonical()
	return service.Site + ":" + service.Service + "/" + tenant
}

// Census is optional. Without it the metrics have no backlog of flows, no instances by condition and no outbox.
type Census interface {
	// Census counts what waits. Each count stops at most, so that its cost does not grow with the store.
	Census(ctx context.Context, most int) (Tally, error)
}

// Tally is the result of a census.
type Tally struct {
	// Services has those with any instance that is not completed.
	Services map[perdure.ServiceName]ServiceTally
	// Outbox counts the messages that are not published yet, and OutboxAge is that of the first.
	Outbox    int64
	OutboxAge time.Duration
}

// ServiceTally is the part of a [Tally] about one service.
type ServiceTally struct {
	// Conditions counts the instances that are not completed.
	Conditions map[perdure.Condition]int64
	// Runnable counts the flows that wait only for a worker, and RunnableFor is the longest that one has been due.
	Runnable    int64
	RunnableFor time.Duration
}
