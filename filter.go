package perdure

import (
	"fmt"
	"time"
)

// Filter selects instances. Every field that is set must match, so the zero
// Filter selects them all. An After bound includes its time, and a Before bound does not.
type Filter struct {
	Site       string            `json:"site,omitempty"`
	Service    string            `json:"service,omitempty"`
	Status     Status            `json:"status,omitempty"`
	Condition  Condition         `json:"condition,omitempty"`
	Machine    string            `json:"machine,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
	// ErrorCode matches the instance's own error, or its entry in the error log.
	ErrorCode string `json:"error,omitempty"`
	Step      string `json:"step,omitempty"`
	Version   int    `json:"version,omitempty"`
	Parent    ID     `json:"parent,omitzero"`
	IDs       []ID   `json:"ids,omitempty"`
	// KeyPrefix matches the keys that begin with it. It is plain text, with no wildcards.
	KeyPrefix string `json:"key_prefix,omitempty"`
	// AtStepBefore matches the live instances whose [Instance.StepSince] is before it.
	AtStepBefore time.Time `json:"at_step_before,omitzero"`
	// Where is a condition on the variable state, in CEL. The client reads the state of each instance that the
	// other fields match, so it is a scan. A program needs to import the package client/where for it.
	// A store that is given it directly refuses it.
	Where string `json:"where,omitempty"`

	CreatedAfter  time.Time `json:"created_after,omitzero"`
	CreatedBefore time.Time `json:"created_before,omitzero"`
	UpdatedAfter  time.Time `json:"updated_after,omitzero"`
	UpdatedBefore time.Time `json:"updated_before,omitzero"`
}

// None matches those that have none, as the Step or the ErrorCode of a filter that is given to package client.
// They are the group that [ByStep] or [ByError] gives as "".
const None = "(none)"

// Only gives an ErrorCode or a Step, for package client, that matches just that group of [ByError] or [ByStep].
// A plain code also matches an instance that has it in the error log beside another error of its own,
// and a plain step a flow that a repair has left there.
func Only(value string) string { return "=" + value }

// Check refuses a filter that no instance could match, since that is a typing mistake.
func (f Filter) Check() error {
	for what, name := range map[string]string{"site": f.Site, "service": f.Service} {
		if name != "" {
			if err := CheckName(what, name); err != nil {
				return err
			}
		}
	}
	for what, text := range map[string]string{"machine": f.Machine, "error code": f.ErrorCode, "step": f.Step, "key prefix": f.KeyPrefix} {
		if err := CheckText(what, text, MaxKey); err != nil {
			return err
		}
	}
	allowed := f.Status.Conditions()
	switch {
	case len(allowed) == 0:
		return Errorf(ErrInvalid, "%s is not a status; use running, suspended or completed", quote(string(f.Status)))
	case f.Condition != "" && (f.Condition.Status() == "" || f.Status != "" && f.Condition.Status() != f.Status):
		of := ""
		if f.Status != "" {
			of = fmt.Sprintf(" of a %s instance", f.Status)
		}
		return Errorf(ErrInvalid, "%s is not a condition%s; use one of %v", quote(string(f.Condition)), of, allowed)
	case f.Version < 0 || f.Version > MaxVersion:
		return Errorf(ErrInvalid, "%d is not a version; use 1 to %d", f.Version, MaxVersion)
	}
	return CheckProperties(f.Properties)
}

// MaxVersion is the highest version that a flow can have.
const MaxVersion = 1<<31 - 1

// Field is something to group counts by.
type Field string

// The fields. [ByProperty] makes the others.
const (
	BySite      Field = "site"
	ByService   Field = "service"
	ByStatus    Field = "status"
	ByCondition Field = "condition"
	ByMachine   Field = "machine"
	ByStep      Field = "step"
	ByVersion   Field = "version"
	// ByError is the code of the entry when the error log is counted. For
	// instances it is their own error, or else that of their entry.
	ByError Field = "error"
	// ByType is the command's type, in the queue and in the error log.
	ByType Field = "type"
	// ByState is the command's state, in the queue.
	ByState Field = "state"
)

// ByProperty groups by the value of a property.
func ByProperty(name string) Field { return Field("prop:" + name) }

// Group is one row of a count.
type Group struct {
	// Values has one value for each field asked for, in that order; "" where there is none.
	Values []string `json:"values"`
	Count  int64    `json:"count"`
}

// Page is one page of a list.
type Page[T any] struct {
	Items []T `json:"items"`
	// Next is the cursor of the following page, or "" at the end.
	Next string `json:"next,omitempty"`
	// Scan is set if the filter has a Where. The page may then be short, or empty, though it has a Next.
	Scan *Scan `json:"scan,omitempty"`
}

// Scan tells of the states that were read for a filter's Where.
type Scan struct {
	Read    int64 `json:"read"`
	Matched int64 `json:"matched"`
	// Undecided counts those on which the expression failed, such as for a missing field. They do not match.
	// Why is the error of the first.
	Undecided int64  `json:"undecided"`
	Why       string `json:"why,omitempty"`
}

// Add counts a further part of the scan.
func (s *Scan) Add(more Scan) {
	s.Read, s.Matched, s.Undecided = s.Read+more.Read, s.Matched+more.Matched, s.Undecided+more.Undecided
	if s.Why == "" {
		s.Why = more.Why
	}
}
