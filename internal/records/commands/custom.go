// Package commands has the rules and the stored forms of users' own commands, and of commands that wait for a time.
package commands

import (
	"iter"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
)

// Keep is how long a command's result lasts, and how long its id alone finds it.
const Keep = 30 * 24 * time.Hour

// InstanceKey names the receipt that holds, as JSON, the id of a command's instance. Its book is the command's id.
const InstanceKey = "instance"

// ResultKey names the receipt of the instance that holds a command's result.
func ResultKey(command perdure.ID) string { return "command " + command.String() }

// Known refuses a name that no service declares, since that is a typing mistake.
func Known(services iter.Seq[perdure.Service], t perdure.CommandType) error {
	for s := range services {
		if slices.Contains(s.Commands(), t) {
			return nil
		}
	}
	return perdure.Errorf(perdure.ErrInvalid, "%.80q is not a command; use suspend, resume, cancel or terminate, "+
		"or declare it under commands in its service's table of the config file", t)
}

// Admits says why a new command is refused for an instance of s, or gives nil.
func Admits(s perdure.Service, i perdure.Instance, t perdure.CommandType) error {
	if t.Custom() && !i.Kind.Hosted() && !slices.Contains(s.Commands(), t) {
		return perdure.Errorf(perdure.ErrConflict, "%s takes no %s; its service declares the commands %v", i.Ref, t, s.Commands())
	}
	return Allows(i, t)
}

// Allows is [perdure.Instance.Allows] for users' commands too. One that is in the queue
// is carried out even if its service no longer declares it: the endpoint can refuse it.
func Allows(i perdure.Instance, t perdure.CommandType) error {
	switch {
	case !t.Custom():
		return i.Allows(t)
	case i.Kind.Hosted():
		return perdure.Errorf(perdure.ErrConflict, "%s is hosted, and only an external service takes %s; call it or send to it instead", i.Ref, t)
	case i.Status == perdure.Completed:
		return perdure.Errorf(perdure.ErrCompleted, "%s is completed (%s) and takes no %s; it can only be deleted", i.Ref, i.Condition, t)
	}
	return nil
}

// Overwrites reports whether a new command takes the place of the present one. Among Perdure's own
// the latest wish wins. A user's command is work that nobody has called off, and so is never lost that way.
func Overwrites(t perdure.CommandType, present perdure.Command) bool {
	return present.State == perdure.CommandQueued && !t.Custom() && !present.Type.Custom()
}
