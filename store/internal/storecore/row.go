package storecore

import (
	"bytes"
	"maps"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// Row is an instance as it is stored. Its Owner stays set after the lock has
// expired; [Row.View] gives what callers see.
type Row struct {
	store.Record
	Token  store.Token
	Leased bool
	// Term is that of a timed lock, and zero for the other kinds.
	Term time.Duration
	// WakeAt is when a flow is next due. It counts only in the conditions of [Wakeable].
	WakeAt time.Time
	// TimedStep begins with the step that StepSince is about.
	TimedStep string
	// Entries is the number of the latest history entry.
	Entries int64
	// LoggedCode is the code of its entry in the error log, or "" if it has none.
	LoggedCode string
	// LoggedCommand is the id of that entry's command. It is no column, and is read only if it is needed.
	LoggedCommand perdure.ID
	Notify        string
	Command       *Command
	// KeyID names the key of its stored body and changes, and is "" if they are in the clear.
	KeyID string

	// Place and Read are the backend's own notes of where the row is, and what it held.
	Place uint64
	Read  *Row
	// Mine is set once an op has taken the lock, or shown its token.
	Mine bool
	// BodyChanged and PropertiesChanged tell the backend what it must write.
	BodyChanged, PropertiesChanged bool

	// Log holds the data of the body's changes. It is read with the body, and its length with the row.
	Log       [][]byte
	LogLength int
	// DropChanges tells the backend to remove the stored changes, and NewChanges what to add after that.
	DropChanges bool
	NewChanges  []StoredChange
}

// Command is a command as it is stored. Until is when it can next be taken.
type Command struct {
	perdure.Command
	Position int64
	Token    store.Token
	Worker   perdure.ID
	// Bulk is the audit entry that counts it, if it has none of its own. Authenticated is true of its actor.
	Bulk          perdure.ID
	Authenticated bool
	// Place is the backend's own note of where the command is.
	Place uint64
	// sealed has its argument and its last message as they were read, if they were encrypted.
	sealed [2][]byte
}

// Wakeable reports whether a flow in this condition can be due.
func Wakeable(c perdure.Condition) bool {
	return c.Status() == perdure.Running || c == perdure.Draining
}

// Owned reports whether the lock is live. leaseEnd is that of the owner, if it has a lease.
func (r *Row) Owned(now, leaseEnd time.Time) bool {
	switch {
	case r.Token == 0:
		return false
	case r.Leased:
		return leaseEnd.After(now)
	}
	return r.LockExpires.IsZero() || r.LockExpires.After(now)
}

// View gives the record, without its body.
func (r *Row) View(now, leaseEnd time.Time) store.Record {
	view := r.Record
	view.Body, view.StepSince = store.Body{}, r.AtStepSince()
	view.Properties = make(map[string]string, len(r.Properties))
	maps.Copy(view.Properties, r.Properties)
	switch {
	case !r.Owned(now, leaseEnd):
		view.Owner, view.LockExpires = perdure.ID{}, time.Time{}
	case r.Leased:
		view.LockExpires = leaseEnd
	}
	return view
}

// View gives the command with the state that it has at a given time.
func (c *Command) View(now time.Time) perdure.Command {
	view := c.Command
	view.Argument = bytes.Clone(c.Argument)
	switch {
	case c.Token != 0 && c.Until.After(now):
		view.State = perdure.CommandLocked
	case c.Token != 0:
		view.State = perdure.CommandPending
		view.LastCode, view.LastMessage = perdure.CodeLockExpired, "the worker on "+c.Machine+" did not report before its lock ended"
	case c.Attempts > 0:
		view.State = perdure.CommandPending
	default:
		view.State = perdure.CommandQueued
		if !c.Until.After(now) {
			view.Until = time.Time{}
		}
	}
	return view
}

// CloneBody copies a body.
func CloneBody(b store.Body) store.Body {
	b.State.Binary = bytes.Clone(b.State.Binary)
	b.Progress, b.Values, b.Result = bytes.Clone(b.Progress), bytes.Clone(b.Values), bytes.Clone(b.Result)
	return b
}

// BodySize is the number of bytes in a body.
func BodySize(b *store.Body) int {
	if b == nil {
		return 0
	}
	return len(b.State.Text) + len(b.State.Binary) + len(b.Progress) + len(b.Values) + len(b.Result)
}

// Stamp gives a time as it is stored.
func Stamp(t time.Time) time.Time {
	if t.IsZero() {
		return time.Time{}
	}
	return t.UTC().Truncate(time.Microsecond)
}

// stampUp is Stamp for a time that must not come early.
func stampUp(t time.Time) time.Time {
	if t.IsZero() {
		return time.Time{}
	}
	return Stamp(t.Add(time.Microsecond - 1))
}
