// Package checker judges a run of the fault harness. It is pure: it gets what clients were told, what
// endpoints saw and how things stood at the end, and lists the promises that were broken.
package checker

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
)

// Told is what a client learned of a request.
type Told string

// The answers. Only [perdure.ErrOutcomeUnknown] is Unsure: any other error promises that nothing happened.
const (
	Accepted Told = "accepted"
	Refused  Told = "refused"
	Unsure   Told = "unsure"
)

// Instance is all that is known of one instance. Times count from the start of the run.
type Instance struct {
	Ref perdure.Ref

	// What clients asked, and were told.
	Commands []Command
	Calls    []Call
	// Withdrawn has the commands that a withdrawal returned.
	Withdrawn      []perdure.ID
	UnsureWithdraw bool
	Deleted        bool
	Doomed         bool
	Sent           []int
	// Posts has the items for an inbox.
	Posts []Post
	// Unreplicated has the answers that a client got about it while no write could be replicated.
	Unreplicated []string

	// What the world saw.
	Attempts []Attempt
	Effects  []Effect
	Replies  []Reply
	// Published has the id of each copy of the order's message.
	Published []string
	Ledger    []int

	// How it stood at the end.
	Exists  bool
	Final   perdure.Instance
	History []perdure.HistoryEntry
	Order   workload.Order
	Basket  workload.NewerBasket
	Trip    workload.Trip
	// Results has that of each command of the user's own, which is the number of the attempt that gave it.
	Results map[perdure.ID]int
	// SetAside has the items for it that an operator can find in the site system.
	SetAside []int
}

// A Command is a request to queue one. Its reason is unique, since only an accepted one has an ID.
type Command struct {
	ID     perdure.ID
	Type   perdure.CommandType
	Reason string
	Told   Told
}

// A Post is an item that was sent to an inbox. Starts says that it could start one.
type Post struct {
	Item   int
	Starts bool
	Told   Told
}

// An Attempt is a call of the external endpoint.
type Attempt struct {
	CommandID perdure.ID
	Reason    string
	Number    int
	Succeeded bool
	// Refused says that the endpoint asked for no more attempts.
	Refused  bool
	Argument string
}

// An Effect is a step or an undo that reached the witness.
type Effect struct {
	workload.Effect
	At time.Duration
}

// A Call appends a unique value to a register, or reads it if Put is zero. Got is what the register held before.
type Call struct {
	Put          int
	Got          []int
	Told         Told
	Error        string
	Began, Ended time.Duration
}

// A Rule is a promise.
type Rule string

// The rules.
const (
	OneEnding    Rule = "a command ends in exactly one way"
	FiveTries    Rule = "a command is tried at most five times"
	Linearizable Rule = "a durable service is linearizable"
	Durable      Rule = "an instance exists until it is deleted"
	Finishes     Rule = "a flow finishes"
	Messages     Rule = "a message is received once and in order"
	Timers       Rule = "a timer is not early"
	Steps        Rule = "a step runs under one key"
	Compensation Rule = "a cancelled flow is compensated"
	Transactions Rule = "a transactional effect happens once"
	Publishes    Rule = "a committed publish leaves"
	Serial       Rule = "parallel steps give the result of some order"
	Rounds       Rule = "a key finds its own round"
	Whole        Rule = "a state that is saved as changes comes back whole"
	Fields       Rule = "a saved field outlives an older build"
	Accounted    Rule = "an accepted message is processed once or set aside"
	Replicated   Rule = "no answer rests on a write that is not replicated"
	Answers      Rule = "a result is the one that its service gave, once"
	NoLeftovers  Rule = "nothing is left over"
)

// A Violation is a broken promise.
type Violation struct {
	Rule   Rule
	Detail string
}

func (v Violation) String() string { return fmt.Sprintf("broken: %s: %s", v.Rule, v.Detail) }

// Check lists the violations. Leftovers counts, by what they are, things that should be gone.
func Check(instances []*Instance, leftovers map[string]int) (violations []Violation) {
	for _, in := range instances {
		j := judge{Instance: in}
		gone := in.Deleted || in.Ref.Service == "inboxes" // which delete themselves
		j.require(in.Exists != gone, Durable, "it exists: %t; it was deleted: %t", in.Exists, gone)
		j.require(len(in.Unreplicated) == 0, Replicated, "a client was told %q", in.Unreplicated)
		j.commands()
		switch in.Ref.Service {
		case "orders":
			j.order()
		case "baskets":
			j.basket()
		case "trips":
			j.trip()
		case "inboxes":
			j.inbox()
		case "booked":
			j.ledger()
		}
		j.calls()
		violations = append(violations, j.violations...)
	}
	for _, what := range slices.Sorted(maps.Keys(leftovers)) {
		if n := leftovers[what]; n != 0 {
			violations = append(violations, Violation{NoLeftovers, fmt.Sprintf("%s: %d", what, n)})
		}
	}
	return violations
}

type judge struct {
	*Instance
	violations []Violation
}

func (j *judge) require(holds bool, rule Rule, format string, args ...any) {
	if !holds {
		j.violations = append(j.violations, Violation{rule, j.Ref.String() + ": " + fmt.Sprintf(format, args...)})
	}
}

func where[T any](all []T, match func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(v T) bool { return !match(v) })
}
