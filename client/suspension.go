package client

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/records/suspect"
	"github.com/perdure-dev/perdure/internal/records/unreceived"
	"github.com/perdure-dev/perdure/internal/text/reasons"
)

// suspension tells of an instance that is suspended and at rest.
func (g *diagnosis) suspension() {
	text, advice := g.stop()
	if g.cancelling {
		text = "It is being cancelled, but " + strings.ToLower(text[:1]) + text[1:]
	}
	g.add("suspended", text, advice, g.ctl("resume"))
}

// stop says what suspended the instance, and what to do.
func (g *diagnosis) stop() (text, advice string) {
	if moves, before := reasons.Repairs(g.Reason); g.Kind == perdure.KindFlow && len(moves) > 0 {
		return g.repaired(moves, before), "When it may go on, resume it"
	}
	undone := g.position.FailedUndo()
	switch {
	case g.Condition == perdure.ByUser && g.Waiting != "":
		return "It was suspended" + g.atStep() + g.cause() + " (it was waiting for " + g.Waiting + ")", "When it may go on, resume it"
	case g.Condition == perdure.ByUser:
		return "It was suspended" + g.atStep() + g.cause(), "When it may go on, resume it"
	case g.Condition == perdure.AtBreakpoint:
		return "A breakpoint stopped it" + g.atStep(), "To go on, resume it"
	case g.Ref.ServiceName() == unreceived.Service:
		return "It was set aside" + g.cause(), "To send it again, resume it; to drop it, delete it"
	case undone != "" && g.ErrorCode == g.position.Halt.Failure.Code && !strings.HasSuffix(g.Reason, grant.Withheld):
		text = "The undo of " + undone + " failed"
		if g.Step != undone {
			text += g.atStep()
		}
		return text + ": " + failure(g.ErrorCode, g.position.Halt.Failure.Message),
			"Mend the cause, then resume it to try the undo again; if you undo it by hand, skip it first"
	case g.Kind == perdure.KindFlow && g.Ref.Site != perdure.SystemSite && g.Step == "" && g.ErrorCode == perdure.ErrInvalid.Code:
		return "An error suspended it" + g.cause(), "Patch its input, then resume it"
	}
	return "An error suspended it" + g.atStep() + g.cause(), "Mend the cause, then resume it to try again"
}

// repaired says what the skips, gotos and rewinds since the suspension did, and where a resume goes on.
func (g *diagnosis) repaired(moves []string, before string) string {
	for i, move := range moves {
		if strings.HasPrefix(move, "from ") {
			moves[i] = "moved " + move
		}
	}
	next := "at step " + g.Step
	for _, f := range g.position.Current() {
		switch {
		case f.Step != g.Step || f.Phase != interp.Finished:
		case f.Undo:
			next = "with what follows the undo of " + f.Step
		default:
			next = "with what follows step " + f.Step
		}
	}
	if f := g.position.Failing(); f != nil {
		next += ", and tries " + f.Name() + " again, which has failed too"
	}
	return "It waits for a resume after a repair: " + strings.Join(moves, ", then ") + ". A resume goes on " + next +
		". It had stopped for: " + failure(g.ErrorCode, before)
}

// skipped names what a completed flow left out, since its ending alone suggests that all was done or undone.
func (g *diagnosis) skipped() string {
	var names []string
	for _, step := range slices.Sorted(maps.Keys(g.position.Skipped)) {
		f := interp.Frame{Step: step, Undo: g.position.Skipped[step] == interp.MarkUndoSkipped}
		names = append(names, f.Name())
	}
	if len(names) == 0 {
		return ""
	}
	return "; an operator skipped " + strings.Join(names, ", ")
}

// suspected tells of a flow that waits to run apart from others.
func (g *diagnosis) suspected() {
	g.add(suspect.Code, fmt.Sprintf("It waits%s for %s", g.atStep(), g.Waiting),
		"It goes on by itself; to see all the suspects", "ctl list --status running --error "+suspect.Code)
}

// unknownPosition speaks for a flow that waits for a worker with other code, and reports whether this is one.
func (g *diagnosis) unknownPosition() bool {
	if g.Status != perdure.Running || g.ErrorCode != perdure.CodeUnknownPosition {
		return false
	}
	advice := "Start a worker with the build that saved it. If none will come, move it with goto, or cancel or terminate it"
	if g.Condition == perdure.Cancelling {
		advice = "Its cancellation needs the handlers of the build that saved it, so start a worker with that. If none will come, terminate it"
	}
	g.add(perdure.CodeUnknownPosition, "It waits for a worker that knows its position: "+g.Reason, advice, "")
	return true
}
