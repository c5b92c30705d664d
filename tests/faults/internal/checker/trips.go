package checker

import (
	"slices"

	"github.com/perdure-dev/perdure"
)

// A Reply is a result that the witness gave for a step or an undo. Each has a ticket of its own.
type Reply struct {
	// Key is the step's idempotency key. Token is empty for the body of a 200.
	Key, Token, Ticket string
	Told               Told
}

func (j *judge) trip() {
	first := map[string]Effect{}
	for _, e := range j.Effects {
		if _, again := first[e.Name]; !again {
			first[e.Name] = e
		}
		j.require(e.Key == first[e.Name].Key, Steps, "%s ran under %s and %s", e.Name, first[e.Name].Key, e.Key)
	}
	answered := map[string]bool{}
	for _, r := range where(j.Replies, func(r Reply) bool { return r.Token != "" && r.Told == Accepted }) {
		j.require(!answered[r.Token], Answers, "a second answer to one token was accepted: %s", r.Ticket)
		answered[r.Token] = true
	}
	cancelled := slices.ContainsFunc(j.History, func(e perdure.HistoryEntry) bool {
		return e.CommandType == perdure.Cancel && e.Event == perdure.EventCancelled
	})
	succeeded := j.Final.Condition == perdure.Succeeded
	if !succeeded && (j.Final.Condition != perdure.Cancelled || !cancelled) {
		j.require(false, Finishes, "it is %s at %q (reason %q, waiting for %q)", j.Final.Condition, j.Final.Step, j.Final.Reason, j.Final.Waiting)
		return
	}
	for step, ticket := range map[string]string{"flight": j.Trip.Flight, "hotel": j.Trip.Hotel, "car": j.Trip.Car} {
		key, undo := first[step].Key, first["undo "+step]
		replies := where(j.Replies, func(r Reply) bool { return r.Key == key && r.Told != Refused })
		j.require(ticket == "" || slices.ContainsFunc(replies, func(r Reply) bool { return r.Ticket == ticket }),
			Answers, "%s has the result %q, and was given %v", step, ticket, replies)
		if succeeded {
			j.require(ticket != "", Steps, "it succeeded without %s", step)
			j.require(undo.Key == "", Compensation, "it succeeded, and %s was undone", step)
			continue
		}
		// An attempt that failed is not compensated, though it may have reached the witness.
		j.require((ticket != "") == (undo.Key != "") && (undo.Key == "" || undo.Undone == key),
			Compensation, "%s ran as %q with the result %q, and %q was undone", step, key, ticket, undo.Undone)
	}
}

// ownCommand holds what came with a command of the user's own, and what came back, against what was sent.
func (j *judge) ownCommand(c Command, e perdure.HistoryEntry, attempts []Attempt) {
	for _, a := range attempts {
		j.require(a.Argument == c.Reason, Answers, "%q came with the argument %q", c.Reason, a.Argument)
	}
	if e.Event == c.done() {
		result := j.Results[e.CommandID]
		j.require(slices.ContainsFunc(attempts, func(a Attempt) bool { return a.Succeeded && a.Number == result }),
			Answers, "%q has the result of attempt %d, and had the attempts %v", c.Reason, result, attempts)
	}
}
