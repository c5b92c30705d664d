package checker

import (
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
)

func (j *judge) order() {
	first := map[string]Effect{}
	for _, e := range j.Effects {
		if _, again := first[e.Name]; !again {
			first[e.Name] = e
		}
		j.require(e.Key == first[e.Name].Key, Steps, "%s ran under %s and %s", e.Name, first[e.Name].Key, e.Key)
	}
	if pack, packed := first["pack"]; packed {
		j.require(pack.At-first["charge"].At >= workload.Cooling, Timers, "it was charged at %s and packed at %s", first["charge"].At, pack.At)
	}
	booked := len(j.Ledger)
	j.require(booked <= 1 && (!j.Exists || j.Order.Booked == (booked == 1)), Transactions, "it has %d rows; booked: %t", booked, j.Order.Booked)
	j.require(len(slices.Compact(slices.Clone(j.Published))) == min(booked, 1), Publishes, "it has %d rows, and published %v", booked, j.Published)
	if !j.Exists {
		return
	}

	items := j.Order.Items
	j.require(len(items) <= len(j.Sent) && slices.Equal(items, j.Sent[:len(items)]), Messages, "it was sent %v, and received %v", j.Sent, items)
	cancelled := slices.ContainsFunc(j.History, func(e perdure.HistoryEntry) bool {
		return e.Event == perdure.EventCancelled && e.CommandType == perdure.Cancel
	})
	switch condition := j.Final.Condition; {
	case condition == perdure.Succeeded && !j.Doomed:
		for _, step := range []string{"reserve", "charge", "pack", "ship"} {
			j.require(first[step].Key != "", Steps, "it succeeded without %s", step)
		}
		j.require(booked > 0, Transactions, "it succeeded with no row")
		j.require(first["release"].Key+first["refund"].Key == "", Compensation, "it succeeded, and was undone")
	case condition == perdure.Cancelled && (cancelled || j.Doomed && booked > 0):
		for step, undo := range map[string]string{"reserve": "release", "charge": "refund"} {
			j.require(first[step].Key == first[undo].Undone, Compensation, "%s ran as %q, and %s undid %q", step, first[step].Key, undo, first[undo].Undone)
		}
		j.require(first["refund"].At <= first["release"].At, Compensation, "refund did not come before release")
	default:
		j.require(false, Finishes, "it is %s at %q (reason %q, waiting for %q)", condition, j.Final.Step, j.Final.Reason, j.Final.Waiting)
	}
}
