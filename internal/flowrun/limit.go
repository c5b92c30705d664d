package flowrun

import (
	"time"

	"github.com/perdure-dev/perdure/internal/hosting"
	"github.com/perdure-dev/perdure/internal/steplimit"
)

// throttle is how a flow stands with its service's limits on steps.
type throttle struct {
	claim *steplimit.Claim // nil until there has been a limit
	// on says that the last Advance was under a limit, and queued that it left tasks in line.
	on, queued bool
	// later is when to ask again, if the line was full.
	later time.Duration
}

// admitter gives the [interp.Conditions.Admit] for one Advance, which is nil with no limit.
func (t *throttle) admitter(view hosting.View) func(ready int) int {
	if view.Limiter == nil {
		t.leave()
		return nil
	}
	if t.claim == nil {
		t.claim = view.Limiter.Claim()
	}
	t.on = true
	return func(ready int) (given int) {
		given, t.later = t.claim.Need(ready)
		t.queued = given < ready && t.later == 0
		return given
	}
}

// leave gives up the place in line, and whatever has not started.
func (t *throttle) leave() {
	if t.on {
		t.claim.Need(0)
	}
	*t = throttle{claim: t.claim}
}

// start is for each task that is launched. It gives what to call when the task's code returns.
func (t *throttle) start() (end func()) {
	if !t.on {
		return func() {}
	}
	t.claim.Start()
	return t.claim.End
}

// news signals that a task in line may start. It is nil if none is in line.
func (t *throttle) news() <-chan struct{} {
	if !t.queued {
		return nil
	}
	return t.claim.News()
}
