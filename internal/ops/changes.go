package ops

import (
	"slices"

	"github.com/perdure-dev/perdure"
)

// HeldDetail is how a hold is recorded among a service's changes.
const HeldDetail = "held"

// HoldIn gives the index of the change that put a service on its present hold, or -1.
func HoldIn(held bool, changes []perdure.ServiceChange) int {
	for i, change := range slices.Backward(changes) {
		if held && change.Detail == HeldDetail {
			return i
		}
	}
	return -1
}

// RecordChange adds a change, and drops the oldest past the limit, but never that of the present hold.
func RecordChange(s *perdure.Service, change perdure.ServiceChange) {
	s.Changes = append(s.Changes, change)
	for len(s.Changes) > perdure.MaxServiceChanges {
		oldest := 0
		if HoldIn(s.Held, s.Changes) == 0 {
			oldest = 1
		}
		s.Changes = slices.Delete(s.Changes, oldest, oldest+1)
	}
}
