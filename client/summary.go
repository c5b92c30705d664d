package client

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/perdure-dev/perdure"
)

// Result is what became of an action on one instance.
type Result string

// The results. Without ApplyOptions.Wait a command gets no further than Accepted.
const (
	Refused  Result = "refused"
	Accepted Result = "accepted" // it is in the queue; in a dry run, it would not be refused
	Done     Result = "done"
	Failed   Result = "failed"    // it is in the error log
	Dropped  Result = "dropped"   // it was overwritten or withdrawn, or its instance was deleted
	TimedOut Result = "timed_out" // the wait ended, and it is still in the queue
)

// Outcome reports on one instance.
type Outcome struct {
	Target Target
	Result Result
	// Command is the one that was queued or withdrawn, as it was then. Otherwise it is zero.
	// One of the user's own that is Done has its Result.
	Command perdure.Command
	// Detail says what a repair that is Done changed or, in a dry run, what it would change.
	Detail string
	// Err is nil if the result is Accepted or Done.
	Err error
}

// Summary reports on a whole action. Its size does not grow with the selection.
type Summary struct {
	Verb   Verb `json:"verb"`
	DryRun bool `json:"dry_run"`
	// Selected is Accepted plus Refused.
	Selected int64 `json:"selected"`
	Accepted int64 `json:"accepted"`
	Refused  int64 `json:"refused"`

	// These count the accepted whose end is known.
	Done     int64 `json:"done"`
	Failed   int64 `json:"failed"`
	Dropped  int64 `json:"dropped"`
	TimedOut int64 `json:"timed_out"`

	// Causes groups all that was not accepted or not done, the largest group first.
	Causes []Cause `json:"causes"`
}

// Cause is a group of instances on which an action went wrong in the same way.
type Cause struct {
	Result Result `json:"result"`
	// Code is that of a [perdure.Error], or of the entry in the error log. Past
	// the first 20 causes it is "other".
	Code  string `json:"code"`
	Count int64  `json:"count"`
	// Examples has the messages of the first three.
	Examples []string `json:"examples"`

	first error
}

const (
	maxCauses   = 20
	maxExamples = 3
)

// Queued counts the commands that were accepted and are not known to have ended.
func (s Summary) Queued() int64 { return s.Accepted - s.Done - s.Failed - s.Dropped }

// Add counts one more instance. If its command is only Accepted, [Client.CountEnded] can count the end later.
func (s *Summary) Add(o Outcome) {
	s.Selected++
	if o.Result == Refused {
		s.Refused++
		s.blame(o)
		return
	}
	s.Accepted++
	s.end(o)
}

// end counts the end of a request that was accepted.
func (s *Summary) end(o Outcome) {
	switch o.Result {
	case Done:
		s.Done++
	case Failed:
		s.Failed++
	case Dropped:
		s.Dropped++
	case TimedOut:
		s.TimedOut++
	}
	if o.Err != nil {
		s.blame(o)
	}
}

func (s *Summary) blame(o Outcome) {
	code := o.Code()
	find := func() int {
		return slices.IndexFunc(s.Causes, func(c Cause) bool { return c.Result == o.Result && c.Code == code })
	}
	i := find()
	if i < 0 && len(s.Causes) >= maxCauses {
		code = "other"
		i = find()
	}
	if i < 0 {
		i = len(s.Causes)
		s.Causes = append(s.Causes, Cause{Result: o.Result, Code: code, first: o.Err})
	}
	cause := &s.Causes[i]
	cause.Count++
	if len(cause.Examples) < maxExamples {
		cause.Examples = append(cause.Examples, o.Err.Error())
	}
	slices.SortStableFunc(s.Causes, func(a, b Cause) int { return cmp.Compare(b.Count, a.Count) })
}

// Code names the cause of Err, as [Cause] does, or is "".
func (o Outcome) Code() string {
	if e, ok := errors.AsType[*EndError](o.Err); ok {
		return e.Code
	}
	return perdure.CodeOf(o.Err)
}

// snapshot gives a copy that later outcomes leave alone.
func (s Summary) snapshot() Summary {
	s.Causes = append([]Cause{}, s.Causes...)
	return s
}

// Err is nil if the action went well on every instance. Otherwise errors.Is
// matches it with the error of each cause.
func (s Summary) Err() error {
	e := &partialError{of: s.Selected, verb: s.Verb}
	for _, cause := range s.Causes {
		e.count += cause.Count
		e.causes = append(e.causes, cause.first)
	}
	switch {
	case e.count == 0:
		return nil
	case e.of == 1 && e.causes[0] != nil:
		return e.causes[0]
	}
	return e
}

type partialError struct {
	verb      Verb
	count, of int64
	causes    []error
}

func (e *partialError) Error() string {
	return fmt.Sprintf("%s did not go through for %d of %d instances", e.verb, e.count, e.of)
}

func (e *partialError) Unwrap() []error { return e.causes }
