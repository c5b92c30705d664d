package checker

import (
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

var register = porcupine.Model{
	Init: func() any { return []int(nil) },
	Step: func(state, input, _ any) (bool, any) {
		held, c := state.([]int), input.(Call)
		if c.Put != 0 {
			state = append(slices.Clip(held), c.Put)
		}
		return slices.Equal(c.Got, held), state
	},
	Equal: func(a, b any) bool { return slices.Equal(a.([]int), b.([]int)) },
}

// landed reports whether any caller saw the value in the register, and what came before it there.
func (j *judge) landed(value int) (before []int, seen bool) {
	for _, c := range j.Calls {
		if i := slices.Index(c.Got, value); i >= 0 && c.Told == Accepted {
			return c.Got[:i], true
		}
	}
	return nil, false
}

// calls also finds a lost write, since every append and the last read return all that came before.
func (j *judge) calls() {
	var operations []porcupine.Operation
	for _, c := range j.Calls {
		ended := int64(c.Ended)
		if c.Told != Accepted {
			before, seen := j.landed(c.Put)
			if !seen { // nothing depends on it
				continue
			}
			j.require(c.Told == Unsure, Linearizable, "the append of %d took effect, but its caller was told: %s", c.Put, c.Error)
			c.Got, ended = before, math.MaxInt64
		}
		operations = append(operations, porcupine.Operation{Input: c, Call: int64(c.Began), Return: ended})
	}
	result := porcupine.CheckOperationsTimeout(register, operations, time.Minute)
	j.require(result == porcupine.Ok, Linearizable, "porcupine says %s of %d calls", result, len(operations))
}

func (j *judge) ledger() {
	for _, c := range where(j.Calls, func(c Call) bool { return c.Put != 0 }) {
		rows := len(where(j.Ledger, func(value int) bool { return value == c.Put }))
		_, seen := j.landed(c.Put)
		// The last read shows every value, unless a delete came before it.
		fits := rows == 1 && c.Told != Refused && (seen || j.Deleted) || rows == 0 && c.Told != Accepted && !seen
		j.require(fits, Transactions, "the append of %d was %s (%s), and has %d rows; seen: %t", c.Put, c.Told, c.Error, rows, seen)
	}
}
