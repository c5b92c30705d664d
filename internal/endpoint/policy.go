package endpoint

import (
	"strconv"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

// A Policy says how a service's commands are tried.
type Policy struct {
	Attempts int
	// Backoff has the waits after the first failure, the second, and so on. The last one repeats.
	Backoff []time.Duration
	// Timeout bounds one attempt, and is shorter than Lock.
	Timeout, Lock time.Duration
}

// DefaultPolicy gives that of a worker with no settings.
func DefaultPolicy() Policy {
	return Policy{
		Attempts: 5, Timeout: 30 * time.Second, Lock: 65 * time.Second,
		Backoff: []time.Duration{time.Second, 2 * time.Second, 4 * time.Second, 8 * time.Second},
	}
}

// For lays a service's options over a worker's policy. The lock grows with the timeout, so that it always outlasts an attempt.
func (p Policy) For(s perdure.Service) Policy {
	if attempts, _ := strconv.Atoi(s.Setting(perdure.OptionAttempts).Value); attempts > 0 {
		p.Attempts = attempts
	}
	if waits, _ := moment.Durations(s.Setting(perdure.OptionBackoff).Value); len(waits) > 0 {
		p.Backoff = waits
	}
	if timeout, _ := moment.Duration(s.Setting(perdure.OptionTimeout).Value); timeout > 0 {
		p.Lock += max(timeout-p.Timeout, 0)
		p.Timeout = timeout
	}
	return p
}

// Wait gives the wait after the nth failure.
func (p Policy) Wait(n int) time.Duration { return p.Backoff[min(max(n, 1), len(p.Backoff))-1] }
