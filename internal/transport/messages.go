package transport

import (
	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// Wakes asks a host to look at instances. It is sent as JSON.
type Wakes struct {
	Instances []Woken `json:"instances"`
	// Database is the id of the sender's database. It is sent only with a Lost, since any other wake-up just makes a host look at its own.
	Database string `json:"database,omitempty"`
}

// Woken is one member of Wakes.
type Woken struct {
	ID perdure.ID `json:"id"`
	perdure.ServiceName
	// Lost is a token that a delete or a force has ended.
	Lost store.Token `json:"lost,omitempty"`
}

// ControlRequest asks a host to carry out a locked command. It is sent as JSON,
// with no Command.Argument if that would not fit: the host then reads it from the store.
type ControlRequest struct {
	Command perdure.Command `json:"command"`
	// Token is that of the command's lock.
	Token store.Token `json:"token"`
	Trace string      `json:"trace,omitempty"`
	// Database is the id of the sender's database, if it has one.
	Database string `json:"database,omitempty"`
	// DryRun asks only whether a repair would fit. There is no lock, and nothing is written.
	DryRun bool `json:"dry_run,omitempty"`
	// Create has a [Fork] carried out. DryRun is set all the same, so that a worker that knows no forks takes no lock.
	Create bool `json:"create,omitempty"`
	// Audit is what the audit log is to have of that.
	Audit *store.Audit `json:"audit,omitempty"`
}

// Fork is the type of a command that is never queued, since a completed instance takes none. It asks for a new instance.
// A repeat with the same id succeeds, and does nothing.
const Fork perdure.CommandType = "fork"

// ControlReply answers a ControlRequest. On store.Success the host has removed
// the command in its own save. The consumer reports any other outcome to the
// store; store.Untried means that the instance has moved or is at rest, so that
// the next Dequeue will find the way.
type ControlReply struct {
	Outcome store.Outcome `json:"outcome"`
	Code    string        `json:"code,omitempty"`
	Message string        `json:"message,omitempty"`
}

// CodeOtherDatabase is the code of a [ControlReply] from a worker that does not use the sender's database.
const CodeOtherDatabase = "other_database"

// Presence answers a roll call. It is sent as JSON.
type Presence struct {
	Worker  perdure.ID `json:"worker"`
	Machine string     `json:"machine"`
	// Neither of these is set if the worker's database or the asker's has no id.
	SameDatabase  bool `json:"same_database,omitempty"`
	OtherDatabase bool `json:"other_database,omitempty"`
}
