package flowrun

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
)

// maxListed is how many names one part of a story has.
const maxListed = 8

// A story is what has happened to a flow since one of its past states.
type story struct {
	tree *interp.Definition
	past *interp.Position
	// events is the history, with the names that steps have now. Those from since on came after the state.
	events []perdure.HistoryEntry
	since  int
	// cut says that the history no longer goes back that far. finished then stands in for it: it has the
	// nodes that the flow has passed by now.
	cut      bool
	finished []string
}

func newStory(tree *interp.Definition, past pastState, now *interp.Position, history []perdure.HistoryEntry) story {
	s := story{tree: tree, past: past.position, events: slices.Clone(history), since: len(history)}
	for i, e := range slices.Backward(s.events) {
		if tree.KindOf(e.Step) == "" {
			s.events[i].Step = past.nameNow(e.Step)
		}
		if !past.Current && !e.At.Before(past.Until) {
			s.since = i
		}
	}
	s.cut = s.since == 0 && len(history) > 0 && history[0].Event != perdure.EventCreated
	s.finished = slices.DeleteFunc(slices.Sorted(maps.Keys(now.Marks)), func(name string) bool { return !now.Passed(name) })
	return s
}

// happened errs on the side of yes for a step's finish, which keeps an old key from being used again.
func (s story) happened(event, node string) bool {
	return s.cut && event == interp.EventFinished ||
		slices.ContainsFunc(s.events[s.since:], func(e perdure.HistoryEntry) bool { return string(e.Event) == event && e.Step == node })
}

// tell says what going on from the past position would repeat, and what it would not bring back.
func (s story) tell(r interp.Return) (parts []string) {
	ahead := s.tree.Ahead(s.past)
	again := func(event string, describe func(perdure.HistoryEntry) string) []string {
		var found []string
		for i, e := range s.events {
			// A run from before the state was left by an earlier rewind or goto, unless it was of another round.
			looping, comes := ahead[e.Step]
			if string(e.Event) == event && comes && (i >= s.since || !looping) && (event != interp.EventReceived || s.tree.KindOf(e.Step) != interp.Call) {
				found = append(found, describe(e))
			}
		}
		return counted(found)
	}
	step := func(e perdure.HistoryEntry) string { return e.Step }
	detail := func(e perdure.HistoryEntry) string { return e.Detail }

	parts = appendList(parts, "to run again, with new idempotency keys", again(interp.EventFinished, step))
	parts = appendList(parts, "to be sent again", again(interp.EventSent, detail))
	parts = appendList(parts, "to be published again", again(interp.EventPublished, detail))
	parts = appendList(parts, "children that stay, and are started again", again(interp.EventStarted, detail))
	if s.cut {
		unseen := slices.DeleteFunc(slices.Clone(s.finished), func(name string) bool { _, comes := ahead[name]; return !comes })
		parts = appendList(parts, "the history does not go back that far, so the counts are too low, and any of these may happen again", unseen)
	}
	if len(parts) == 0 {
		parts = append(parts, "no effect happens again")
	}
	parts = appendList(parts, "messages that have been consumed, and are not delivered again", again(interp.EventReceived, detail))
	parts = appendList(parts, "requests that have been answered, and are not asked again", again(interp.EventAnswered, detail))
	parts = appendList(parts, "timers that start again", again(interp.EventTimer, step))
	parts = appendList(parts, "not finished, and keeping their idempotency keys", r.SameKey)
	parts = appendList(parts, "tried without success, so they may have had an effect, and getting new keys", s.inDoubt(r, ahead))
	parts = appendList(parts, "compensated since, and not run again", r.Undone)
	return appendList(parts, "no longer waited for", r.Children)
}

// inDoubt adds to the runs that were left open those that failed, and were caught or skipped.
func (s story) inDoubt(r interp.Return, ahead map[string]bool) []string {
	steps := slices.Clone(r.InDoubt)
	for _, e := range s.events[s.since:] {
		_, comes := ahead[e.Step]
		if comes && e.Event == interp.EventFailed && s.tree.KindOf(e.Step) == interp.Step && !slices.Contains(r.SameKey, e.Step) && !slices.Contains(steps, e.Step) {
			steps = append(steps, e.Step)
		}
	}
	return steps
}

// counted gives each name once, in the order of its first place, with its count if that is more than one.
func counted(names []string) (distinct []string) {
	counts := map[string]int{}
	for _, name := range names {
		counts[name]++
		if counts[name] == 1 {
			distinct = append(distinct, name)
		}
	}
	for i, name := range distinct {
		if counts[name] > 1 {
			distinct[i] = fmt.Sprintf("%s (%d times)", name, counts[name])
		}
	}
	return distinct
}

func appendList(parts []string, title string, names []string) []string {
	if len(names) == 0 {
		return parts
	}
	if len(names) > maxListed {
		names = append(names[:maxListed:maxListed], fmt.Sprintf("and %d more", len(names)-maxListed))
	}
	return append(parts, title+": "+strings.Join(names, ", "))
}
