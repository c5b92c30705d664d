package checker

import (
	"slices"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
)

// A run has one sound instance of each sort.
type run struct {
	invoice, register, shipped, cancelled, basket, inbox *Instance
	rotated, trip, undoneTrip                            *Instance
	leftovers                                            map[string]int
}

func soundRun() run {
	one, two, three, four := perdure.ID{1}, perdure.ID{2}, perdure.ID{3}, perdure.ID{4}
	effect := func(name, undone string, second int) Effect {
		return Effect{workload.Effect{Name: name, Key: name, Undone: undone}, time.Duration(second) * time.Second}
	}
	order := func(condition perdure.Condition, effects ...Effect) *Instance {
		return &Instance{
			Ref: perdure.Ref{Service: "orders"}, Exists: true, Final: perdure.Instance{Kind: perdure.KindFlow, Condition: condition},
			Doomed: condition == perdure.Cancelled, Sent: []int{1, 2, 3}, Order: workload.Order{Items: []int{1, 2, 3}, Booked: true},
			Ledger: []int{0}, Published: []string{"m", "m"},
			Effects: append([]Effect{effect("reserve", "", 1), effect("charge", "", 2), effect("charge", "", 3), effect("pack", "", 4)}, effects...),
		}
	}
	return run{
		invoice: &Instance{
			Exists: true, Final: perdure.Instance{Kind: perdure.KindExternal, Status: perdure.Suspended}, Withdrawn: []perdure.ID{three},
			Commands: []Command{
				{one, perdure.Resume, "a", Accepted}, {two, perdure.Suspend, "b", Accepted}, {three, perdure.Resume, "c", Accepted},
				{Reason: "d", Told: Refused}, {Reason: "e", Told: Unsure}, {four, perdure.Cancel, "f", Accepted},
			},
			Attempts: []Attempt{{two, "b", 1, false, false, ""}, {two, "b", 5, true, false, ""}, {four, "f", 2, false, true, ""}},
			History: []perdure.HistoryEntry{
				{CommandID: one, Event: perdure.EventOverwritten, Detail: "a; by b"},
				{CommandID: two, Event: perdure.EventSuspended, Detail: "b"},
				{CommandID: three, Event: perdure.EventWithdrawn, Detail: "c"},
				{CommandID: four, Event: perdure.EventDeadLettered, Detail: "f; cancel failed on attempt 2: http_422: no"},
			},
		},
		register: &Instance{
			Ref: perdure.Ref{Service: "booked"}, Exists: true, Final: perdure.Instance{Status: perdure.Running}, Ledger: []int{1, 2},
			Calls: []Call{
				{Put: 1, Told: Accepted, Began: 1, Ended: 2},
				{Put: 2, Told: Unsure, Began: 3, Ended: 4},
				{Put: 3, Told: Refused, Began: 3, Ended: 4},
				{Got: []int{1}, Told: Accepted, Began: 5, Ended: 6},
				{Got: []int{1, 2}, Told: Accepted, Began: 7, Ended: 8},
			},
		},
		shipped:   order(perdure.Succeeded, effect("ship", "", 5)),
		cancelled: order(perdure.Cancelled, effect("refund", "charge", 5), effect("release", "reserve", 6)),
		basket: &Instance{
			Ref: perdure.Ref{Service: "baskets", Key: "b"}, Exists: true, Final: perdure.Instance{Kind: perdure.KindFlow, Condition: perdure.Succeeded},
			History: []perdure.HistoryEntry{{Step: "stamp"}},
			Basket: workload.NewerBasket{Stamp: "b", Label: struct{ To, Stamp string }{"b", "b"}, Basket: workload.Basket{
				Left: -1, Cents: 1000, Log: []string{"voucher", "card"}, Done: map[string]bool{"card": true, "voucher": true},
				Approved: map[string]string{"b.0": "b.0", "b.1": "b.1", "b.2": "b.2"}, Pages: pages("b"),
			}},
		},
		inbox: &Instance{
			Ref: perdure.Ref{Service: "inboxes"}, Ledger: []int{1}, SetAside: []int{2},
			Posts: []Post{{1, true, Accepted}, {2, false, Accepted}, {3, true, Unsure}, {4, false, Refused}},
		},
		rotated: &Instance{
			Exists: true, Final: perdure.Instance{Kind: perdure.KindExternal, Status: perdure.Running}, Results: map[perdure.ID]int{one: 2},
			Commands: []Command{{one, workload.Rotate, "a", Accepted}, {Reason: "b", Told: Unsure}},
			Attempts: []Attempt{{one, "a", 1, false, false, "a"}, {one, "a", 2, true, false, "a"}},
			History:  []perdure.HistoryEntry{{CommandID: one, Event: perdure.EventCommanded, Detail: "a; rotate carried out"}},
		},
		trip: &Instance{
			Ref: perdure.Ref{Service: "trips"}, Exists: true, Final: perdure.Instance{Kind: perdure.KindFlow, Condition: perdure.Succeeded},
			Effects: []Effect{effect("flight", "", 1), effect("hotel", "", 2), effect("hotel", "", 3), effect("car", "", 4)},
			Replies: []Reply{{"flight", "", "1", Unsure}, {"hotel", "h", "2", Accepted}, {"hotel", "h", "3", Refused}, {"car", "c", "4", Accepted}},
			Trip:    workload.Trip{Flight: "1", Hotel: "2", Car: "4"},
		},
		undoneTrip: &Instance{
			Ref: perdure.Ref{Service: "trips"}, Exists: true, Final: perdure.Instance{Kind: perdure.KindFlow, Condition: perdure.Cancelled},
			History: []perdure.HistoryEntry{{CommandType: perdure.Cancel, Event: perdure.EventCancelled}},
			Effects: []Effect{effect("flight", "", 1), effect("undo flight", "flight", 2)},
			Replies: []Reply{{"flight", "", "1", Unsure}}, Trip: workload.Trip{Flight: "1"},
		},
		leftovers: map[string]int{"locks": 0},
	}
}

func (r run) check() []Violation {
	return Check([]*Instance{r.invoice, r.register, r.shipped, r.cancelled, r.basket, r.inbox, r.rotated, r.trip, r.undoneTrip}, r.leftovers)
}

func TestSoundHistoryPasses(t *testing.T) {
	t.Parallel()
	if violations := soundRun().check(); len(violations) > 0 {
		t.Error(violations)
	}
}

func TestBadHistoryFails(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name  string
		want  Rule
		spoil func(run)
	}{
		{"a command is lost", OneEnding, func(r run) { r.invoice.History = r.invoice.History[1:] }},
		{"a command ends twice", OneEnding, func(r run) { r.invoice.History = append(r.invoice.History, r.invoice.History[1]) }},
		{"done, though the endpoint failed", OneEnding, func(r run) { r.invoice.Attempts[1].Succeeded = false }},
		{"done, with no effect", OneEnding, func(r run) { r.invoice.Final.Status = perdure.Running }},
		{"overwritten after an attempt", OneEnding, func(r run) { r.invoice.Attempts[0].Reason = "a" }},
		{"refused, and tried", OneEnding, func(r run) { r.invoice.Attempts[0].Reason = "d" }},
		{"unsure, tried, and gone", OneEnding, func(r run) { r.invoice.Attempts[0].Reason = "e" }},
		{"withdrawn by nobody", OneEnding, func(r run) { r.invoice.Withdrawn = nil }},
		{"withdrawn, and done", OneEnding, func(r run) { r.invoice.Withdrawn = append(r.invoice.Withdrawn, perdure.ID{2}) }},
		{"given up too soon", OneEnding, func(r run) { r.invoice.Attempts[2].Refused = false }},
		{"given up too late", FiveTries, func(r run) { r.invoice.History[3].Detail = "f; cancel failed on attempt 6: timeout: no" }},
		{"tried after it was given up", FiveTries, func(r run) { r.invoice.Attempts[2].Number = 3 }},
		{"a sixth attempt", FiveTries, func(r run) { r.invoice.Attempts[1].Number = 6 }},
		{"an attempt that was not counted", FiveTries, func(r run) { r.invoice.Attempts[0].Number = 5 }},
		{"an instance vanishes", Durable, func(r run) { r.invoice.Exists = false }},
		{"a delete is undone", Durable, func(r run) { r.invoice.Deleted = true }},
		{"a write is lost", Linearizable, func(r run) { r.register.Calls[3].Got, r.register.Calls[4].Got = nil, nil }},
		{"a former owner overwrites a write", Linearizable, func(r run) { r.register.Calls[4].Got = []int{2} }},
		{"a write lands twice", Linearizable, func(r run) { r.register.Calls[4].Got = []int{1, 2, 2} }},
		{"a read is stale", Linearizable, func(r run) { r.register.Calls[3].Got, r.register.Calls[4].Got = []int{1, 2}, []int{1} }},
		{"a refused write lands", Linearizable, func(r run) { r.register.Calls[4].Got = []int{1, 2, 3} }},
		{"a call writes its row twice", Transactions, func(r run) { r.register.Ledger = []int{1, 2, 2} }},
		{"a call's row is missing", Transactions, func(r run) { r.register.Ledger = []int{1} }},
		{"a row commits without its state", Transactions, func(r run) { r.register.Calls[4].Got = []int{1} }},
		{"a refused call writes a row", Transactions, func(r run) { r.register.Ledger = []int{1, 2, 3} }},
		{"an order is booked twice", Transactions, func(r run) { r.shipped.Ledger = []int{0, 0} }},
		{"a publish is lost", Publishes, func(r run) { r.shipped.Published = nil }},
		{"a publish has two ids", Publishes, func(r run) { r.shipped.Published[1] = "n" }},
		{"a message comes twice", Messages, func(r run) { r.shipped.Order.Items = []int{1, 1, 2} }},
		{"a flow waits for ever", Finishes, func(r run) { r.shipped.Final.Condition = perdure.Idle }},
		{"a flow cancels itself", Finishes, func(r run) { r.cancelled.Doomed = false }},
		{"a timer is early", Timers, func(r run) { r.shipped.Effects[3].At = r.shipped.Effects[1].At }},
		{"a step changes its key", Steps, func(r run) { r.shipped.Effects[2].Key = "other" }},
		{"a step is skipped", Steps, func(r run) { r.shipped.Effects = r.shipped.Effects[1:] }},
		{"an undo is lost", Compensation, func(r run) { r.cancelled.Effects = slices.Delete(r.cancelled.Effects, 4, 5) }},
		{"undos change places", Compensation, func(r run) { r.cancelled.Effects[4].At = time.Hour }},
		{"a success is undone", Compensation, func(r run) { r.shipped.Effects = append(r.shipped.Effects, r.cancelled.Effects[4]) }},
		{"a branch's update is lost", Serial, func(r run) { r.basket.Basket.Left = 0 }},
		{"a branch's payment is lost", Serial, func(r run) { r.basket.Basket.Cents = 500 }},
		{"a branch's element is lost", Serial, func(r run) { r.basket.Basket.Log = []string{"card"} }},
		{"a round gets another's message", Rounds, func(r run) { r.basket.Basket.Approved["b.0"] = "b.2" }},
		{"a change is lost", Whole, func(r run) { r.basket.Basket.Pages = r.basket.Basket.Pages[:12] }},
		{"a change is applied at the wrong place", Whole, func(r run) { r.basket.Basket.Pages[3] = r.basket.Basket.Pages[4] }},
		{"a new field is erased", Fields, func(r run) { r.basket.Basket.Stamp = "" }},
		{"a new inner field is erased", Fields, func(r run) { r.basket.Basket.Label.Stamp = "" }},
		{"a basket is stranded", Finishes, func(r run) { r.basket.Final.Condition = perdure.OnError }},
		{"a message goes with its instance", Accounted, func(r run) { r.inbox.SetAside = nil }},
		{"a message is processed twice", Accounted, func(r run) { r.inbox.Ledger = []int{1, 3, 3} }},
		{"a message is processed and set aside", Accounted, func(r run) { r.inbox.Ledger = []int{1, 2} }},
		{"a message finds no successor", Accounted, func(r run) { r.inbox.Ledger, r.inbox.SetAside = nil, []int{1, 2} }},
		{"a refused message is processed", Accounted, func(r run) { r.inbox.Ledger = []int{1, 4} }},
		{"a message comes from nowhere", Accounted, func(r run) { r.inbox.Ledger = []int{1, 5} }},
		{"an answer comes too soon", Replicated, func(r run) { r.invoice.Unreplicated = []string{"exists"} }},
		{"an argument is lost", Answers, func(r run) { r.rotated.Attempts[1].Argument = "" }},
		{"a command's result is lost", Answers, func(r run) { r.rotated.Results = nil }},
		{"a failed attempt gives the result", Answers, func(r run) { r.rotated.Results[perdure.ID{1}] = 1 }},
		{"a command of the user's is overwritten", OneEnding, func(r run) {
			r.rotated.Attempts, r.rotated.History[0].Event = nil, perdure.EventOverwritten
		}},
		{"a token is answered twice", Answers, func(r run) { r.trip.Replies[2].Told = Accepted }},
		{"a refused answer is taken", Answers, func(r run) { r.trip.Trip.Hotel = "3" }},
		{"a step gets another's answer", Answers, func(r run) { r.trip.Trip.Car = "2" }},
		{"an answer is lost", Finishes, func(r run) { r.trip.Final.Condition = perdure.Idle }},
		{"an external step changes its key", Steps, func(r run) { r.trip.Effects[2].Key = "other" }},
		{"an external step is passed over", Steps, func(r run) { r.trip.Trip.Car = "" }},
		{"an external undo is lost", Compensation, func(r run) { r.undoneTrip.Effects = r.undoneTrip.Effects[:1] }},
		{"an external undo names another run", Compensation, func(r run) { r.undoneTrip.Effects[1].Undone = "hotel" }},
		{"a lock stays", NoLeftovers, func(r run) { r.leftovers["locks"] = 1 }},
	} {
		r := soundRun()
		c.spoil(r)
		if violations := r.check(); !slices.ContainsFunc(violations, func(v Violation) bool { return v.Rule == c.want }) {
			t.Errorf("%s: want a violation of %q, got %v", c.name, c.want, violations)
		}
	}
}

func pages(key string) (all []string) {
	for n := range workload.PagesPerBasket + workload.LinesPerBasket {
		all = append(all, workload.Page(key, n))
	}
	return all
}
