package checker

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
)

const maxAttempts = 5

func (j *judge) commands() {
	for i, c := range j.Commands {
		attempts := where(j.Attempts, func(a Attempt) bool { return a.Reason == c.Reason })
		endings := where(j.History, func(e perdure.HistoryEntry) bool {
			reason, _, _ := strings.Cut(e.Detail, ";")
			return e.CommandID != perdure.ID{} && reason == c.Reason
		})
		numbers := map[int]bool{}
		for _, a := range attempts {
			j.require(!numbers[a.Number] && a.Number <= maxAttempts, FiveTries, "%q had the attempts %v", c.Reason, attempts)
			numbers[a.Number] = true
		}
		switch {
		case c.Told == Refused:
			j.require(len(attempts)+len(endings) == 0, OneEnding, "%q was refused, yet has the attempts %v and the endings %v", c.Reason, attempts, endings)
		case j.Deleted:
		case c.Told == Unsure && len(attempts)+len(endings) == 0:
		case len(endings) != 1:
			j.require(false, OneEnding, "%q was %s, and has the endings %v", c.Reason, c.Told, endings)
		default:
			j.require(c.Told == Unsure || endings[0].CommandID == c.ID, OneEnding, "%q ended under another id", c.Reason)
			j.ending(c, endings[0], attempts, j.Commands[i+1:])
			if c.Type.Custom() {
				j.ownCommand(c, endings[0], attempts)
			}
		}
	}
	if j.Exists && j.Final.Kind != perdure.KindFlow {
		j.status()
	}
}

// ending holds what the history says of a command against what clients and the endpoint know.
func (j *judge) ending(c Command, e perdure.HistoryEntry, attempts []Attempt, later []Command) {
	withdrawn := slices.Contains(j.Withdrawn, e.CommandID)
	fits := false
	switch e.Event {
	case perdure.EventWithdrawn:
		fits = withdrawn || j.UnsureWithdraw
	case perdure.EventOverwritten:
		fits = !withdrawn && !c.Type.Custom() && len(attempts) == 0 && slices.ContainsFunc(later, func(c Command) bool { return c.Told != Refused })
	case perdure.EventDeadLettered:
		fits = !withdrawn && j.spent(c, e, attempts)
	case c.done():
		fits = !withdrawn && (j.Final.Kind.Hosted() || slices.ContainsFunc(attempts, func(a Attempt) bool { return a.Succeeded }))
	}
	j.require(fits, OneEnding, "%q ended as %s, with the attempts %v; withdrawn: %t", c.Reason, e.Event, attempts, withdrawn)
}

var lastFailure = regexp.MustCompile(`failed on attempt (\d+): (\w+):`)

// spent reports whether a command was given up for cause: it had its attempts, or it was refused for good.
func (j *judge) spent(c Command, e perdure.HistoryEntry, attempts []Attempt) bool {
	match := lastFailure.FindStringSubmatch(e.Detail)
	if match == nil {
		return false
	}
	last, _ := strconv.Atoi(match[1])
	j.require(last <= maxAttempts && !slices.ContainsFunc(attempts, func(a Attempt) bool { return a.Number > last }),
		FiveTries, "%q was given up on attempt %d, and had the attempts %v", c.Reason, last, attempts)
	refused := slices.ContainsFunc(attempts, func(a Attempt) bool { return a.Number == last && a.Refused })
	return last >= maxAttempts || refused || match[2] == "completed" && j.Final.Status == perdure.Completed
}

// status is for an instance that only commands move.
func (j *judge) status() {
	want := perdure.Running
	for _, e := range j.History {
		switch e.Event {
		case perdure.EventSuspended:
			want = perdure.Suspended
		case perdure.EventResumed:
			want = perdure.Running
		case perdure.EventCancelled, perdure.EventTerminated:
			want = perdure.Completed
		}
	}
	j.require(j.Final.Status == want, OneEnding, "its commands leave it %s, but it is %s", want, j.Final.Status)
}

// done gives the event with which the command ends in success.
func (c Command) done() perdure.Event {
	if c.Type.Custom() {
		return perdure.EventCommanded
	}
	return c.Type.Done()
}
