package perdure

import (
	"errors"
	"fmt"
	"time"
)

// Error is a failure of a known kind. It keeps its kind across NATS and HTTP:
// errors.Is matches it with the sentinel that has the same Code.
type Error struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// The kinds of failure.
var (
	ErrInvalid     = &Error{"invalid", "bad input"}
	ErrNotFound    = &Error{"not_found", "not found"}
	ErrUnsupported = &Error{"unsupported", "the store provider does not support this"}
	ErrUnavailable = &Error{"unavailable", "the database cannot be reached"}
	// ErrOutcomeUnknown means that the database went away during a commit and did
	// not come back in time to tell whether it took effect, or that a worker did not
	// answer a call that it may have run. It is also [ErrUnavailable].
	ErrOutcomeUnknown = &Error{"outcome_unknown", "the outcome of the commit is unknown"}
	// ErrStatementTimeout means that the database gave up on a statement, by its own
	// statement_timeout. Nothing was changed. It is no outage, and the store does not try again.
	ErrStatementTimeout = &Error{"statement_timeout", "the database's statement_timeout ended the request"}
	// ErrConflict is a refusal because of the state of things. Each kind below it is also ErrConflict.
	ErrConflict  = &Error{"conflict", "conflict"}
	ErrExists    = &Error{"exists", "the instance exists already"}
	ErrCompleted = &Error{"completed", "the instance is completed"}
	ErrSuspended = &Error{"suspended", "the instance is suspended"}
	ErrHeld      = &Error{"held", "the service is on hold"}
	ErrBusy      = &Error{"busy", "the instance has a locked or pending command"}
	ErrLocked    = &Error{"locked", "the instance is locked"}
	ErrLockLost  = &Error{"lock_lost", "the lock has passed to someone else"}
	ErrLeaseLost = &Error{"lease_lost", "the worker's lease has ended"}
	ErrDuplicate = &Error{"duplicate", "this key has been used already"}
	ErrVersion   = &Error{"version", "the instance runs a version that is not hosted here"}
)

var broader = map[string]*Error{
	ErrOutcomeUnknown.Code: ErrUnavailable,
	ErrExists.Code:         ErrConflict,
	ErrCompleted.Code:      ErrConflict,
	ErrSuspended.Code:      ErrConflict,
	ErrHeld.Code:           ErrConflict,
	ErrBusy.Code:           ErrConflict,
	ErrLocked.Code:         ErrConflict,
	ErrLockLost.Code:       ErrConflict,
	ErrLeaseLost.Code:      ErrConflict,
	ErrDuplicate.Code:      ErrConflict,
	ErrVersion.Code:        ErrConflict,
	"task_lost":            ErrConflict, // client.ErrTaskLost
}

// Errorf makes an error of the given kind with a message of its own. An argument of the verb %w is kept as
// its cause, for errors.Is and errors.As. It has one kind all the same: that of a cause does not show through.
func Errorf(kind *Error, format string, args ...any) error {
	cause := fmt.Errorf(format, args...)
	e := &Error{Code: kind.Code, Message: cause.Error()}
	switch cause.(type) { //nolint:errorlint // it asks about this very value
	case interface{ Unwrap() error }, interface{ Unwrap() []error }:
		return &causedError{e, cause}
	}
	return e
}

type causedError struct {
	kind  *Error
	cause error
}

func (e *causedError) Error() string { return e.kind.Message }
func (e *causedError) Unwrap() error { return e.kind }

func (e *causedError) Is(target error) bool {
	_, isKind := target.(*Error)
	return !isKind && errors.Is(e.cause, target)
}

func (e *causedError) As(target any) bool {
	return errors.As(e.kind, target) || errors.As(e.cause, target)
}

// CodeOf gives the code of the first [Error] in err's chain, or "".
func CodeOf(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return ""
}

func (e *Error) Error() string { return e.Message }

// Is reports whether target has the same code, or is the broader kind.
func (e *Error) Is(target error) bool {
	t, ok := target.(*Error)
	return ok && (t.Code == e.Code || t == broader[e.Code])
}

// BusyError refuses a command because the present one is locked or pending, or may not be overwritten. It is [ErrBusy].
type BusyError struct {
	Command Command
}

func (e *BusyError) Error() string {
	c := e.Command
	if c.State == CommandQueued {
		return fmt.Sprintf("%s has a queued %s command, which this one may not overwrite; let it end, or withdraw it", c.Ref, c.Type)
	}
	if c.State == CommandLocked {
		return fmt.Sprintf("%s has a locked %s command (%s, until %s); try again then", c.Ref, c.Type, c.Machine, clock(c.Until))
	}
	return fmt.Sprintf("%s has a pending %s command (attempt %d failed, waiting until %s); let it end, or withdraw it",
		c.Ref, c.Type, c.Attempts, clock(c.Until))
}

func (e *BusyError) Unwrap() error { return ErrBusy }

// LockedError says who holds an instance's lock. It is [ErrLocked].
type LockedError struct {
	Ref     Ref
	Owner   ID
	Machine string
	Expires time.Time // zero: never
}

func (e *LockedError) Error() string {
	if e.Expires.IsZero() {
		return fmt.Sprintf("%s is locked by %s on %s, with no expiry; if that owner is gone, unlock it by force", e.Ref, e.Owner, e.Machine)
	}
	return fmt.Sprintf("%s is locked by %s on %s until %s; try again then", e.Ref, e.Owner, e.Machine, clock(e.Expires))
}

func (e *LockedError) Unwrap() error { return ErrLocked }

func clock(t time.Time) string { return t.UTC().Format(time.RFC3339) }
