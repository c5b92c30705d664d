package perdure

import (
	"maps"
	"time"
)

// Kind says what runs a service's instances. It is empty until a worker, or
// the code that started the instance, has said.
type Kind string

// The kinds of service.
const (
	KindExternal Kind = "external"
	KindService  Kind = "service"
	KindFlow     Kind = "flow"
)

// Hosted reports whether the instances live in Perdure, and not behind an endpoint.
func (k Kind) Hosted() bool { return k == KindService || k == KindFlow }

// Instance is everything about an instance but its state. Times are UTC.
type Instance struct {
	ID      ID     `json:"id"`
	Ref     Ref    `json:"ref"`
	Site    string `json:"site"`
	Service string `json:"service"`
	Key     string `json:"key"`
	Kind    Kind   `json:"kind,omitempty"`
	// Version is that of the flow's definition. It is 0 until a host first runs it.
	Version int `json:"version,omitempty"`

	Status    Status    `json:"status"`
	Condition Condition `json:"condition"`
	// Reason says why it was suspended or how it came to its end.
	Reason string `json:"reason"`
	// ErrorCode is the code of the error that suspended or ended it.
	ErrorCode string `json:"error_code,omitempty"`
	// Step is the flow's current or failed step.
	Step string `json:"step,omitempty"`
	// StepSince is when it came to that step. It is zero once it has completed.
	StepSince time.Time `json:"step_since,omitzero"`
	// Waiting says in words what the flow waits for.
	Waiting   string    `json:"waiting,omitempty"`
	NextTimer time.Time `json:"next_timer,omitzero"`

	Properties map[string]string `json:"properties"`
	// Parent is the instance that started this one.
	Parent ID `json:"parent,omitzero"`
	// Tenant and Priority decide when a flow's turn comes. They are given at the start, and its children inherit them.
	Tenant   string `json:"tenant,omitempty"`
	Priority int    `json:"priority,omitempty"`

	// Owner holds the lock. It is zero when there is none, or it has expired.
	Owner ID `json:"owner,omitzero"`
	// LockExpires is zero when there is no owner, or the lock never expires.
	LockExpires time.Time `json:"lock_expires,omitzero"`
	// Machine is the owner's, or else the last that ran the instance or a command of it.
	Machine string `json:"machine,omitempty"`

	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

// CodeUnknownPosition is the [Instance.ErrorCode] of a running flow that waits for a worker whose
// build knows the step at which it stands. It takes repairs as a suspended one does.
const CodeUnknownPosition = "unknown_position"

// PropertyBag is what an endpoint is told of the instance: its own properties,
// and where it lives as "site", "service" and "path". No property of its own
// can replace those three.
func (i Instance) PropertyBag() map[string]string {
	bag := make(map[string]string, len(i.Properties)+3)
	maps.Copy(bag, i.Properties)
	bag["site"], bag["service"], bag["path"] = i.Site, i.Service, "/"+i.Service
	return bag
}

// Message is a message that a flow has not consumed yet.
type Message struct {
	// Seq orders the messages of one instance. The store sets it.
	Seq  int64  `json:"seq"`
	Name string `json:"name"`
	// ID, if set, is taken once by an instance, however often it is sent.
	ID      string    `json:"id,omitempty"`
	Payload JSON      `json:"payload,omitempty"`
	SentAt  time.Time `json:"sent_at"`
	// Trace is the sender's W3C traceparent.
	Trace string `json:"-"`
}

// Worker is a worker process, as its lease describes it.
type Worker struct {
	// ID is new at every start, and after a lost lease.
	ID      ID     `json:"id"`
	Machine string `json:"machine"`
	PID     int    `json:"pid"`
	// Release is the version of Perdure that it runs.
	Release string `json:"release"`
	// Serves lists the services that it hosts or has an endpoint for.
	Serves []Served `json:"serves"`
	// Documents says that it hosts every flow document that is applied.
	Documents bool `json:"documents,omitempty"`
	// Keys has the ids of the encryption keys that it held at its last renewal.
	Keys []string `json:"keys,omitempty"`

	StartedAt time.Time `json:"started_at"`
	RenewedAt time.Time `json:"renewed_at"`
	ExpiresAt time.Time `json:"expires_at"`
}

// Served is one service of a worker.
type Served struct {
	ServiceName
	Kind     Kind  `json:"kind"`
	Versions []int `json:"versions,omitempty"`
	// Revision is the latest of the flow's documents that the worker has, or 0.
	Revision int `json:"revision,omitempty"`
}
