package client

import (
	"bytes"
	"encoding/json"
	"strconv"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
)

// The verbs that repair a hosted instance. [PatchState], [SkipStep], [GotoStep] and
// [UpgradeTo] make their actions, for [Client.Submit], [Tx.Submit] and [Client.Apply].
//
// A repair is a command like any other, so the next command overwrites it while it is
// still queued: wait for it before you resume. One that does not fit changes nothing,
// and goes to the error log at once.
const (
	Patch   = Verb(perdure.Patch)
	Skip    = Verb(perdure.Skip)
	Goto    = Verb(perdure.Goto)
	Upgrade = Verb(perdure.Upgrade)
)

// Repairs reports whether v is one of [Patch], [Skip], [Goto], [Upgrade] and [Rewind].
func (v Verb) Repairs() bool { return perdure.CommandType(v).Repairs() }

// PatchState applies a JSON merge patch (RFC 7386), which must be an object, to the
// state of a suspended flow or durable service. A worker checks the result against the Go type.
func PatchState(patch perdure.JSON) Action { return Action{Verb: Patch, Argument: patch} }

// PatchStateFrom is [PatchState] for a patch that was made by looking at a state, as [Client.Show]
// gave it. If the instance has another state when a worker comes to the patch, it is refused with
// the code state_changed, and the message says what changed.
func PatchStateFrom(seen, patch perdure.JSON) Action {
	return PatchState(statepatch.Expecting(seen, patch))
}

// SkipStep makes a suspended flow go on after its failed step, once it is resumed.
func SkipStep() Action { return Action{Verb: Skip} }

// GotoStep makes a suspended flow go on at the named step, once it is resumed.
func GotoStep(step string) Action {
	name, _ := json.Marshal(step) // a string always can be
	return Action{Verb: Goto, Argument: name}
}

// UpgradeTo moves a flow, running or suspended, to another version.
func UpgradeTo(version int) Action {
	return Action{Verb: Upgrade, Argument: perdure.JSON(strconv.Itoa(version))}
}

// InRound gives a patch, a skip or a goto that acts in the open round of a for-each that has this
// label. A patch then changes that round's item. An empty label changes nothing.
func (a Action) InRound(label string) Action {
	if label != "" {
		a.Argument = statepatch.InRound(label, a.Argument)
	}
	return a
}

// Because gives the action with a reason.
func (a Action) Because(reason string) Action {
	a.Reason = reason
	return a
}

// checkRepair refuses an argument that could fit no instance. It is valid JSON, or empty.
func (a Action) checkRepair() error {
	if label, argument := statepatch.RoundOf(a.Argument); label != "" {
		if expected, _ := statepatch.Split(argument); expected != nil || a.Verb != Patch && a.Verb != Skip && a.Verb != Goto {
			return perdure.Errorf(perdure.ErrInvalid, "only a skip, a goto and a patch that expects no state can be for one round")
		}
		a.Argument = argument
	}
	switch a.Verb {
	case Patch:
		_, patch := statepatch.Split(a.Argument)
		if !bytes.HasPrefix(bytes.TrimSpace(patch), []byte("{")) {
			return perdure.Errorf(perdure.ErrInvalid, `a patch is a JSON object with the fields to change, such as {"total":25}`)
		}
	case Skip:
		if len(a.Argument) > 0 {
			return perdure.Errorf(perdure.ErrInvalid, "skip takes no argument")
		}
	case Goto:
		var step string
		if json.Unmarshal(a.Argument, &step) != nil {
			return perdure.Errorf(perdure.ErrInvalid, "goto takes the name of a step, as a JSON string")
		}
		return perdure.CheckName("step", step)
	case Rewind:
		return checkChoice[perdure.Rewinding](a, `{"number":3} or {"before":"charge"}`)
	case Fork:
		return checkChoice[perdure.Forking](a, `{"key":"17-b","number":3}`)
	case Upgrade:
		var version int
		if json.Unmarshal(a.Argument, &version) != nil || version < 1 || version > perdure.MaxVersion {
			return perdure.Errorf(perdure.ErrInvalid, "upgrade takes a version: a whole number from 1 to %d", perdure.MaxVersion)
		}
	}
	return nil
}
