package flowrun

import (
	"fmt"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/text/reasons"
	"github.com/perdure-dev/perdure/store"
)

// maxWaits is how many of a flow's waits are put into words.
const maxWaits = 5

var endings = map[interp.Ending]perdure.Condition{
	interp.Succeeded: perdure.Succeeded, interp.Cancelled: perdure.Cancelled,
	interp.Terminated: perdure.Terminated, interp.FailedForGood: perdure.Failed, interp.Abandoned: perdure.Active,
}

// standing says how the flow stands, for the store and for whoever looks.
func (r *runner) standing() *store.Standing {
	m, position := r.machine, r.machine.Position()
	s := &store.Standing{Seen: max(r.seen, 0)}
	if end := m.End(); end != nil {
		s.Condition, s.Reason, s.Runnable = endings[end.How], end.Reason, end.How == interp.Abandoned
		blame(s, end.Failure)
		return s
	}
	frames := position.Current()
	s.Step, s.Waiting, s.NextTimer = currentStep(frames), waiting(frames), r.turn.Wake
	s.Runnable = r.turn.Busy || m.Running()+m.Ready() > 0 || position.Halt != nil || r.throttle.queued
	r.queuer.describe(s)
	if r.throttle.heldUp {
		s.Waiting = strings.TrimSuffix(reasons.StepLimits+"; "+s.Waiting, "; ")
	}
	switch halt := position.Halt; {
	case halt != nil && halt.Suspended:
		halted(s, halt)
		if undone := position.FailedUndo(); undone != "" {
			s.Reason = reasons.UndoFailed(undone, s.Reason)
		}
	case position.Cancelling:
		s.Condition = perdure.Cancelling
	case s.Runnable:
		s.Condition = perdure.Active
	default:
		s.Condition = perdure.Idle
	}
	s.OtherSteps = otherSteps(frames, s.Step)
	return s
}

func halted(s *store.Standing, halt *interp.Halt) {
	s.Step, s.Waiting = halt.Step, ""
	switch halt.Cause {
	case interp.ByError:
		s.Condition = perdure.OnError
		blame(s, halt.Failure)
	case interp.ByBreakpoint:
		s.Condition, s.Reason = perdure.AtBreakpoint, "at the breakpoint before "+halt.Step
	default:
		s.Condition, s.Reason = perdure.ByUser, perdure.CleanText(halt.Reason)
	}
}

func blame(s *store.Standing, f *interp.Failure) {
	if f != nil {
		s.Step, s.ErrorCode, s.Reason = f.Step, f.Code, interp.InRound(f.Round, f.Message)
	}
}

// currentStep picks one step to stand for all branches: one that is at work, if any is.
func currentStep(frames []*interp.Frame) string {
	if len(frames) == 0 {
		return ""
	}
	return frames[max(0, slices.IndexFunc(frames, func(f *interp.Frame) bool { return f.Phase == interp.Ready }))].Step
}

func otherSteps(frames []*interp.Frame, current string) string {
	var others []string
	for _, f := range frames {
		if f.Step != current && !slices.Contains(others, f.Step) {
			others = append(others, f.Step)
		}
	}
	return strings.Join(others, " ")
}

func waiting(frames []*interp.Frame) string {
	var waits []string
	for _, f := range frames {
		if words := Waiting(f); words != "" && len(waits) <= maxWaits && !slices.Contains(waits, words) {
			waits = append(waits, words)
		}
	}
	if len(waits) > maxWaits {
		waits[maxWaits] = "more"
	}
	return perdure.CleanText(strings.Join(waits, "; "))
}

// Waiting says in words what a frame waits for, or gives "".
func Waiting(f *interp.Frame) string {
	switch {
	case f.Phase == interp.Retrying && f.Failure != nil:
		cause, _, _ := strings.Cut(f.Failure.Message, "\n")
		return fmt.Sprintf("attempt %d at %s, after the error: %.200s", f.Attempts+1, f.Name(), interp.InRound(f.Failure.Round, cause))
	case f.Phase != interp.Waiting:
		return ""
	case f.Later != nil && f.Later.Pulled != nil:
		return f.Later.Run + " to pull its task and answer"
	case f.Later != nil:
		return f.Later.Run + " to answer by its token"
	case f.Stopping:
		return "the end of " + f.Child + ", which it has stopped"
	case f.Child != "":
		return "the end of " + f.Child
	case f.Kind == interp.Request:
		return "the request " + f.Step
	case f.Kind == interp.Condition:
		return "the condition " + f.Step
	case len(f.Awaits) > 0:
		return "the message " + strings.Join(f.Awaits, " or ")
	default:
		return "the timer " + f.Step
	}
}
