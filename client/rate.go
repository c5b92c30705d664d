package client

import (
	"math"
	"time"

	"github.com/perdure-dev/perdure"
)

// rate is how many instances an action takes a second. Zero is no limit.
type rate float64

const slowestRate = 0.001

func (r rate) check() error {
	if r != 0 && (!(r >= slowestRate) || math.IsInf(float64(r), 0)) {
		return perdure.Errorf(perdure.ErrInvalid, "%v is not a rate; give a number of instances a second from %v, or 0 for no limit", r, slowestRate)
	}
	return nil
}

// batch is how many go at once: a tenth of a second's worth, within most.
func (r rate) batch(most int) int {
	if r == 0 {
		return most
	}
	return int(max(1, min(r/10, rate(most))))
}

// span is how long after n instances the next may go.
func (r rate) span(n int) time.Duration {
	if r == 0 {
		return 0
	}
	return time.Duration(float64(n) / float64(r) * float64(time.Second))
}
