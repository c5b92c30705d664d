package store

import (
	"time"

	"github.com/perdure-dev/perdure"
)

// Record is an instance with what a host needs to run it.
type Record struct {
	perdure.Instance
	// Body is zero where it was not asked for.
	Body Body
	// Changes is set by a [ChangeKeeper].
	Changes Changes
	// Revision changes whenever the body or the condition does, and never repeats.
	Revision int64
	// CancelRequested stays set from a flow's cancel on, also while it is suspended.
	CancelRequested bool
	// Takeovers counts the locks taken, since the last save of a body or a
	// resume, from owners that vanished while the flow had work to do.
	// See [Survivors] for those that come back.
	Takeovers int
	// LastMessage is the Seq of the latest message ever sent to it, or 0.
	LastMessage int64
	// Line is where it waits for its turn. See [Turns].
	Line Line
	// Trace is the W3C traceparent of whoever created it.
	Trace string
}

// Body is the bulk of an instance. The store reads nothing in it. Each part
// can be up to [perdure.MaxState] bytes.
type Body struct {
	State State
	// Progress is a flow's position.
	Progress []byte
	// Values is what the persistence participants collected.
	Values []byte
	// Result is a completed flow's result.
	Result perdure.JSON
}

// Format is how a state was serialized.
type Format string

// The formats.
const (
	JSON Format = "json"
	CBOR Format = "cbor"
)

// Encoding is how a serialized state was compressed.
type Encoding string

// The encodings.
const (
	Plain Encoding = "none"
	Gzip  Encoding = "gzip"
)

// State is a serialized state. Exactly one of Text and Binary is set: Text for
// plain JSON, and Binary for the rest. The zero State is stored as the text "null".
type State struct {
	Format   Format   // "" is JSON
	Encoding Encoding // "" is Plain
	Text     string
	Binary   []byte
}

// Receipt remembers that something was done to an instance, so that it is done once.
type Receipt struct {
	Key    string
	Result []byte
	// Keep is how long it is remembered, even if the instance is deleted on
	// completion or by retention. Zero is as long as the instance. Delete removes both sorts.
	Keep time.Duration
}

// Outgoing is a NATS message that leaves only through a commit. It is published at least once.
type Outgoing struct {
	// Seq, Ref and At are set by the store. Seq never repeats.
	Seq int64
	Ref perdure.Ref
	At  time.Time

	Subject string
	// MessageID is the same each time that it is published.
	MessageID string
	Payload   []byte
	Trace     string
	// Headers are a user's own. See [HeaderKeeper].
	Headers map[string]string

	// Lifecycle marks a lifecycle event, which the store writes for a service whose
	// option events is on: started, suspended, resumed, completed, deleted or
	// dead-lettered. It has no Subject. Its payload is the [perdure.Instance] as
	// JSON, with an "actor", or, for the last, the [perdure.DeadLetter].
	Lifecycle string
}
