package perdure

import "time"

// Event is what a history entry records. Later releases may add to those below.
type Event string

// The events that the store writes. Flows add their own, for steps.
const (
	EventCreated   Event = "created"
	EventCompleted Event = "completed"
	EventUnlocked  Event = "unlocked" // by force

	// A command succeeded. An instance that suspends itself writes EventSuspended too, with no command.
	EventSuspended  Event = "suspended"
	EventResumed    Event = "resumed"
	EventCancelled  Event = "cancelled"
	EventTerminated Event = "terminated"
	EventPatched    Event = "patched"
	EventSkipped    Event = "skipped"
	EventMoved      Event = "moved"
	EventUpgraded   Event = "upgraded"
	EventRewound    Event = "rewound"

	// EventForked follows the creation of an instance that begins from another's past state.
	EventForked Event = "forked"

	// A command ended in another way.
	EventOverwritten  Event = "overwritten"
	EventWithdrawn    Event = "withdrawn"
	EventDeadLettered Event = "dead-lettered"

	// EventRetried holds the note of whoever queued a command of the error log again.
	EventRetried Event = "retried"
)

// HistoryEntry is one fact of an instance's past. A command leaves exactly
// one, when it ends: who asked for what, when and why, and how it ended.
type HistoryEntry struct {
	At    time.Time `json:"at"`
	Event Event     `json:"event"`
	// Actor is who asked, or the machine that acted unasked.
	Actor string `json:"actor"`
	// EndedBy is who withdrew or overwrote the command that Actor asked for. The client fills it in.
	EndedBy string `json:"ended_by,omitempty"`
	// Detail begins with the command's reason, if it has one.
	Detail string `json:"detail"`
	Step   string `json:"step,omitempty"`
	// Attempts is set where an attempt at a step or an undo has ended: it counts that one and those
	// before it. Duration is how long that attempt took.
	Attempts int           `json:"attempts,omitempty"`
	Duration time.Duration `json:"duration_ns,omitempty"`

	CommandID   ID          `json:"command_id,omitzero"`
	CommandType CommandType `json:"command_type,omitempty"`
	RequestedAt time.Time   `json:"requested_at,omitzero"`
}
