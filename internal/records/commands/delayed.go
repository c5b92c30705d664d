package commands

import (
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// Service is the flow whose instances are the commands that wait. Each has its command's id as its key.
var Service = perdure.ServiceName{Site: perdure.SystemSite, Service: "commands"}

// The properties by which a delayed command is found and ordered.
const (
	InstanceProperty = "instance"
	ServiceProperty  = "for"
	AtProperty       = "at"
)

// Delayed is the state of such an instance.
type Delayed struct {
	To perdure.Ref `json:"to"`
	// Created tells the instance from a later one with the same key.
	Created  time.Time           `json:"created"`
	ID       perdure.ID          `json:"id"`
	At       time.Time           `json:"at"`
	Type     perdure.CommandType `json:"type"`
	Argument perdure.JSON        `json:"argument,omitempty"`
	Reason   string              `json:"reason,omitempty"`
	Actor    string              `json:"actor"`
	Trace    string              `json:"trace,omitempty"`
	// Bulk is the audit entry that counts it, if it has none of its own. Authenticated is true of Actor.
	Bulk          perdure.ID `json:"bulk,omitzero"`
	Authenticated bool       `json:"authenticated,omitempty"`
	// Queued is saved in the commit that puts the command in the queue.
	Queued bool `json:"queued,omitempty"`
}

// RefOf gives the instance in which a command waits.
func RefOf(command perdure.ID) perdure.Ref { return Service.Ref(command.String()) }

// Properties gives those of the instance. Its times sort as text.
func (d Delayed) Properties() map[string]string {
	return map[string]string{
		InstanceProperty: d.To.ID().String(), ServiceProperty: d.To.Service, AtProperty: d.At.UTC().Format("2006-01-02T15:04:05.000000Z"),
		"to": d.To.String(), "verb": string(d.Type), "actor": d.Actor,
	}
}

// Outline gives what the instance alone tells of its command, for a reader that lacks the key to its state.
func Outline(i perdure.Instance) (Delayed, error) {
	to, badRef := perdure.ParseRef(i.Properties["to"])
	id, badID := uuid.Parse(i.Key)
	at, badTime := time.Parse(time.RFC3339, i.Properties[AtProperty])
	return Delayed{
		To: to, ID: id, At: at, Type: perdure.CommandType(i.Properties["verb"]), Actor: i.Properties["actor"], Queued: i.Condition == perdure.Succeeded,
	}, errors.Join(badRef, badID, badTime)
}

// Waiting selects the commands that wait for one instance.
func Waiting(instance perdure.ID) perdure.Filter {
	return perdure.Filter{
		Site: Service.Site, Service: Service.Service, Status: perdure.Running,
		Properties: map[string]string{InstanceProperty: instance.String()},
	}
}

// Command gives the command as it is before its time. It was asked for at since.
func (d Delayed) Command(since time.Time) perdure.Command {
	return perdure.Command{
		ID: d.ID, InstanceID: d.To.ID(), Ref: d.To, Type: d.Type, Argument: d.Argument, Reason: d.Reason, Actor: d.Actor,
		State: perdure.CommandDelayed, EnqueuedAt: since, At: d.At, Until: d.At,
	}
}

// Audit says how to record a write about the command: as an entry of its instance or, if it has a Bulk, by adding counts to that.
func (d Delayed) Audit(action, detail string, counts perdure.AuditCounts) store.Audit {
	a := store.Audit{PartOf: d.Bulk, AuditEntry: perdure.AuditEntry{
		Actor: d.Actor, Authenticated: d.Authenticated, Action: action, Ref: d.To.String(), Site: d.To.Site, Service: d.To.Service,
		Reason: d.Reason, Detail: detail, CommandID: d.ID,
	}}
	if d.Bulk != (perdure.ID{}) {
		a.Counts = &counts
	}
	return a
}
