package perdure

import "slices"

// Status is the broad state of an instance.
type Status string

// The statuses.
const (
	Running   Status = "running"
	Suspended Status = "suspended"
	Completed Status = "completed"
)

// Condition refines a status. Each condition belongs to exactly one.
type Condition string

// The conditions of [Running].
const (
	Active     Condition = "active"
	Idle       Condition = "idle"
	Cancelling Condition = "cancelling"
)

// The conditions of [Suspended].
const (
	Draining     Condition = "draining" // a step is still finishing
	ByUser       Condition = "user"
	OnError      Condition = "error"
	AtBreakpoint Condition = "breakpoint"
)

// The conditions of [Completed].
const (
	Succeeded  Condition = "succeeded"
	Cancelled  Condition = "cancelled"
	Terminated Condition = "terminated"
	Failed     Condition = "failed"
)

var conditions = []Condition{
	Active, Idle, Cancelling,
	Draining, ByUser, OnError, AtBreakpoint,
	Succeeded, Cancelled, Terminated, Failed,
}

// Status gives the status that c belongs to, or "" if c is no condition.
func (c Condition) Status() Status {
	switch c {
	case Active, Idle, Cancelling:
		return Running
	case Draining, ByUser, OnError, AtBreakpoint:
		return Suspended
	case Succeeded, Cancelled, Terminated, Failed:
		return Completed
	}
	return ""
}

// Conditions gives the conditions of s. The empty status has them all.
func (s Status) Conditions() []Condition {
	return slices.DeleteFunc(slices.Clone(conditions), func(c Condition) bool { return s != "" && c.Status() != s })
}
