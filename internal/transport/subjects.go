// Package transport is how Perdure's processes talk over NATS: the subjects, the messages, and a [Peer] that
// sends and answers requests. Workers of different releases talk to each other, so fields are only ever added.
//
// Only names and ids become part of a subject, never a key. The subjects under
// "cmd" belong to the command stream. The rest are core NATS, and no stream of
// Perdure's may cover one that carries requests.
package transport

import (
	"strconv"

	"github.com/perdure-dev/perdure"
)

// Subjects names the subjects of one namespace.
type Subjects struct{ prefix string }

// For gives the subjects of a namespace; "" is the default one.
func For(namespace string) Subjects {
	if namespace == "" {
		namespace = perdure.DefaultNamespace
	}
	return Subjects{"perdure." + namespace + "."}
}

func (s Subjects) service(topic string, n perdure.ServiceName) string {
	return s.prefix + topic + "." + n.Canonical().Site + "." + n.Service + "."
}

// Command is where the commands of one instance are announced.
func (s Subjects) Command(n perdure.ServiceName, id perdure.ID) string {
	return s.service("cmd", n) + id.String()
}

// CommandsOf matches the announcements of one service.
func (s Subjects) CommandsOf(n perdure.ServiceName) string { return s.service("cmd", n) + "*" }

// Commands matches every announcement.
func (s Subjects) Commands() string { return s.prefix + "cmd.>" }

// Verb is what a message asks of a host.
type Verb string

// The verbs.
const (
	Wake    Verb = "wake"    // a Wakes; no reply
	Control Verb = "control" // a ControlRequest, answered by a ControlReply
	Call    Verb = "call"    // an operation of a durable service
	Start   Verb = "start"   // a Handover, answered by a Started; the first release does not listen
	Ping    Verb = "ping"    // an empty request and reply: is this worker there?
)

// Worker reaches one worker.
func (s Subjects) Worker(id perdure.ID, v Verb) string {
	return s.prefix + "worker." + id.String() + "." + string(v)
}

// Hosts reaches one of the workers that host a version of a service: they
// subscribe as a queue group. Each also subscribes to version 0, which is that
// of a durable service and of a flow that has not run yet.
func (s Subjects) Hosts(n perdure.ServiceName, version int, v Verb) string {
	return s.service("host", n) + strconv.Itoa(version) + "." + string(v)
}

// Completed is where a message says that a hosted instance completed or was deleted. It is empty, or holds an [End].
func (s Subjects) Completed(id perdure.ID) string { return s.prefix + "done." + id.String() }

// News is where an empty message says that a flow has answered a request or added to its feed.
func (s Subjects) News(id perdure.ID) string { return s.prefix + "news." + id.String() }

// Event is where a service's lifecycle events are published.
func (s Subjects) Event(n perdure.ServiceName, event string) string {
	return s.service("event", n) + event
}

// Events matches every lifecycle event.
func (s Subjects) Events() string { return s.prefix + "event.>" }

// Changed is where an empty message tells every host to poll now: a worker came or
// went, or a service's options, hold or breakpoints changed.
func (s Subjects) Changed() string { return s.prefix + "changed" }

// Load is where hosts tell each other how many flows they run.
func (s Subjects) Load() string { return s.prefix + "load" }

// RollCall is where every host answers with a [Presence]. The request is the id of the asker's database.
func (s Subjects) RollCall() string { return s.prefix + "rollcall" }

// Trigger is where the workers that read for a trigger answer, as they do a roll call.
func (s Subjects) Trigger(name string) string { return s.prefix + "trigger." + name }

// part is where the parts of one large request or reply are fetched.
func (s Subjects) part(name string) string { return s.prefix + "part." + name }

// carriedOut is where the id of a database says that a command in it was carried out.
func (s Subjects) carriedOut(command perdure.ID) string {
	return s.prefix + "carried." + command.String()
}
