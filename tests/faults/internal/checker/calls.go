package checker

import (
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

var register = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		c := input.(Call)
		fits := c.Told == Unsure || c.Got == state
		if c.Put != 0 {
			state = c.Put
		}
		return fits, state
	},
}

// calls also finds a lost write, since every swap and the last read return what came before.
func (j *judge) calls() {
	seen := map[int]bool{}
	for _, c := range j.Calls {
		seen[c.Got] = seen[c.Got] || c.Told == Accepted
	}
	var operations []porcupine.Operation
	for _, c := range j.Calls {
		landed := c.Put != 0 && seen[c.Put]
		operation := porcupine.Operation{Input: c, Call: int64(c.Began), Return: int64(c.Ended)}
		switch {
		case c.Told == Accepted:
		case !landed: // nothing depends on it, and leaving it out keeps the search small
			continue
		default:
			j.require(c.Told == Unsure, Linearizable, "the swap of %d took effect, but its caller was told: %s", c.Put, c.Error)
			c.Told = Unsure
			operation.Input, operation.Return = c, math.MaxInt64
		}
		operations = append(operations, operation)
	}
	result := porcupine.CheckOperationsTimeout(register, operations, time.Minute)
	j.require(result == porcupine.Ok, Linearizable, "porcupine says %s of %d calls", result, len(operations))
}

func (j *judge) ledger() {
	for _, c := range where(j.Calls, func(c Call) bool { return c.Put != 0 }) {
		rows := len(where(j.Ledger, func(value int) bool { return value == c.Put }))
		landed := c.Told == Accepted || slices.ContainsFunc(j.Calls, func(other Call) bool { return other.Told == Accepted && other.Got == c.Put })
		j.require(rows == 1 && c.Told != Refused || rows == 0 && !landed, Transactions,
			"the swap of %d was %s (%s), and has %d rows", c.Put, c.Told, c.Error, rows)
	}
}
