// Package reasons writes and reads the two reasons that say more than why a flow is suspended: that
// it has been repaired since, and that what failed was an undo. Such a flow keeps its condition,
// error code and step, which programs rely on, so its reason is what tells it apart.
package reasons

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/perdure-dev/perdure"
)

// How the two reasons begin. They are stored, and so cannot change.
const (
	RepairedPrefix = "repaired ("
	UndoPrefix     = "the undo of "
)

// What a count by step puts before the step of such a flow. No step's name has a colon.
const (
	RepairedLabel = "repaired:"
	UndoLabel     = "undo:"
)

const (
	repairedEnd = "), after: "
	// maxMove keeps a long description from pushing the end of the reason past its limit.
	maxMove = 400
)

// Repaired gives the reason of a suspended flow after a skip, a goto or a rewind.
func Repaired(move, reason string) string {
	return perdure.CleanText(fmt.Sprintf("%s%.*s%s%s", RepairedPrefix, maxMove, move, repairedEnd, cmp.Or(reason, "a suspension")))
}

// Repairs undoes [Repaired]. It gives the moves, the earliest first, and the reason that the flow had before them.
func Repairs(reason string) (moves []string, before string) {
	rest, repaired := strings.CutPrefix(reason, RepairedPrefix)
	move, rest, ended := strings.Cut(rest, repairedEnd)
	if !repaired || !ended {
		return nil, reason
	}
	moves, before = Repairs(rest)
	return append(moves, move), before
}

// UndoFailed gives the reason of a flow that the undo of a step or a scope has suspended.
func UndoFailed(step, message string) string {
	return perdure.CleanText(UndoPrefix + step + " failed: " + message)
}

// Step gives the value under which a count by step has the instance.
func Step(i *perdure.Instance) string {
	switch {
	case i.Kind != perdure.KindFlow || i.Condition != perdure.OnError:
	case strings.HasPrefix(i.Reason, RepairedPrefix):
		return RepairedLabel + i.Step
	case strings.HasPrefix(i.Reason, UndoPrefix):
		return UndoLabel + i.Step
	}
	return i.Step
}

// AtStep reports whether a filter's step selects the instance. A repaired flow is also found by the
// step that it goes on at. A failed undo is not found by its step, since an action that is meant for
// failed charges must not skip a refund.
func AtStep(i *perdure.Instance, step string) bool {
	counted := Step(i)
	return step == counted || RepairedLabel+step == counted
}

// StepLimits is how an instance that its service's limits hold up begins to say what it waits for.
const StepLimits = "its turn under the service's max_steps or step_rate"
