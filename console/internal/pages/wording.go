package pages

import (
	"github.com/perdure-dev/perdure/client"
)

// wording is how the pages speak of a verb.
type wording struct {
	Label, Noun, Meaning string
	// Grave verbs cannot be undone.
	Grave bool
}

var verbs = map[client.Verb]wording{
	client.Suspend:   {"Suspend", "instance", "A step that is running finishes first. Nothing more happens until it is resumed.", false},
	client.Resume:    {"Resume", "instance", "Work goes on from where it stopped. A step that failed is tried again.", false},
	client.Cancel:    {"Cancel", "instance", "Handlers and compensation run, and then it is completed. This cannot be undone.", true},
	client.Terminate: {"Terminate", "instance", "It is completed at once, with no handlers and no compensation. This cannot be undone.", true},
	client.Delete:    {"Delete", "instance", "The state and the history are removed, whatever the lock, and no endpoint is told. This cannot be undone.", true},
	client.Retry:     {"Retry", "failed command", "It is queued again, with all its attempts.", false},
	client.Dismiss:   {"Dismiss", "failed command", "It leaves the error log and is not tried again. The history records that you dismissed it.", true},
	client.Withdraw:  {"Withdraw", "command", "It leaves the queue, unless a worker is executing it.", false},
	custom:           {"Send a command to", "instance", "It goes to the service's endpoint, and changes no status.", false},
	unlock:           {"Unlock", "instance", "The owner can then never save, and loses whatever it has not saved.", true},

	client.Patch:   {"Patch", "instance", "A worker checks the patch against the state's type. The instance stays suspended.", false},
	client.Skip:    {"Skip a step in", "instance", "The failed step counts as finished, without running. The instance stays suspended.", false},
	client.Goto:    {"Move", "instance", "It goes on from the step that you name, once it is resumed.", false},
	client.Upgrade: {"Upgrade", "instance", "Steps are matched by name. One that does not fit the version stays as it is.", false},
	client.Rewind:  {"Rewind", "instance", "It returns to a past state, and stays suspended. Once it is resumed, the steps from there on run again with new idempotency keys. Nothing is undone.", false},
	client.Fork:    {"Fork", "instance", "A new instance begins from a past state, and its steps have new idempotency keys. The old one is left as it is.", false},
}

// ownVerbs has, by their noun, what the verbs mean for Perdure's own instances.
var ownVerbs = map[string]map[client.Verb]wording{
	"job": {
		client.Suspend:   {"Suspend", "job", "It takes on nothing more until it is resumed. The commands that it has queued already are still carried out.", false},
		client.Resume:    {"Resume", "job", "It goes on from where it stopped.", false},
		client.Cancel:    {"Cancel", "job", "It takes on nothing more, and cannot be resumed. What it has done stands, and the commands that it has queued are still carried out.", true},
		client.Terminate: {"Terminate", "job", "It ends at once. What it has done stands, and the commands that it has queued are still carried out.", true},
		client.Delete:    {"Delete", "job", "It stops, and its record is removed. What it has done stands, and the commands that it has queued are still carried out.", true},
	},
	"schedule": {
		client.Suspend:   {"Pause", "schedule", "It starts no run until it is resumed. Runs that have started go on.", false},
		client.Resume:    {"Resume", "schedule", "It starts runs again. Its rule for missed runs decides about those that fell in the pause.", false},
		client.Cancel:    {"End", "schedule", "It starts no more runs, and stays in the list. Runs that have started go on.", true},
		client.Terminate: {"End", "schedule", "It starts no more runs, and stays in the list. Runs that have started go on.", true},
		client.Delete:    {"Remove", "schedule", "It starts no more runs, and its settings and history are removed. Runs that have started go on.", true},
	},
}

// wordingOf speaks of a verb as done to what a noun names, which may be "".
func wordingOf(v client.Verb, noun string) (w wording, known bool) {
	w, known = ownVerbs[noun][v]
	if !known {
		w, known = verbs[v]
	}
	return w, known
}
