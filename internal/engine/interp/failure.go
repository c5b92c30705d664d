package interp

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/usercode"
)

// Codes of the failures that the interpreter itself raises.
const (
	CodeError      = "error"
	CodePanic      = "panic"
	CodeTimeout    = "timeout"
	CodeConflict   = "write_conflict"
	CodeBadState   = "bad_state"
	CodeBadMessage = "bad_message"
	CodeSaveFailed = "save_failed"
)

// Failure is an error in the form that a position can hold.
type Failure struct { //nolint:errname // it is a stored record first
	Step    string `json:"step,omitempty"`
	Code    string `json:"code"`
	Message string `json:"message"`
	// Round is the label of the round that it arose in.
	Round string `json:"round,omitempty"`
	// Typed holds the error, by type name, for each handler around the step that
	// catches its type. Handlers match on it whether or not there was a load since.
	Typed map[string]json.RawMessage `json:"typed,omitempty"`
	// Stuck says that the failure suspends the instance, whatever handlers there are.
	Stuck bool `json:"stuck,omitempty"`

	permanent  bool           // it was a [PermanentError]; known only until the next load
	retryAfter *time.Duration // likewise, that of a [RetryAfterError]
	untried    bool           // likewise, it was an [ErrUntried]
	timing     Timing         // likewise, of the attempt, until the history has it
}

func (f *Failure) Error() string { return f.Message }

// ErrorCode returns the code that handlers match.
func (f *Failure) ErrorCode() string { return f.Code }

// Fail returns an error with a code.
func Fail(code, format string, args ...any) error {
	return &Failure{Code: code, Message: fmt.Sprintf(format, args...)}
}

// PermanentError marks an error that no retry can mend.
type PermanentError struct{ Err error }

func (p PermanentError) Error() string { return p.Err.Error() }
func (p PermanentError) Unwrap() error { return p.Err }

// RetryAfterError names the wait before the next attempt.
type RetryAfterError struct {
	Err  error
	Wait time.Duration
}

func (r RetryAfterError) Error() string { return r.Err.Error() }
func (r RetryAfterError) Unwrap() error { return r.Err }

// failure describes err, which arose at n. It calls the error's methods, which are
// user code, so a panic there becomes the failure. Nothing else may call them.
func failure(n *Node, err error) (f *Failure) {
	if p := usercode.Inspect(err, func() { f = describeError(n, err) }); p != nil {
		return describeError(n, panicked(p))
	}
	return f
}

// codeOf gives the code that handlers match.
func codeOf(err error) string {
	if code := usercode.CodeOf(err); code != "" {
		return perdure.CleanText(fmt.Sprintf("%.*s", perdure.MaxName, code))
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return CodeTimeout
	}
	return CodeError
}

func describeError(n *Node, err error) *Failure {
	f := &Failure{Step: n.Name, Code: codeOf(err), Message: perdure.CleanText(err.Error())}
	_, f.permanent = errors.AsType[PermanentError](err)
	f.untried = errors.Is(err, ErrUntried)
	if named, ok := errors.AsType[RetryAfterError](err); ok {
		f.retryAfter = new(max(named.Wait, 0))
	}
	for p := n; p != nil; p = p.Parent() {
		for _, b := range p.Blocks {
			if b.Capture == nil {
				continue
			}
			if value, ok := b.Capture(err); ok {
				if f.Typed == nil {
					f.Typed = map[string]json.RawMessage{}
				}
				// Handlers of one type differ in whether they keep the value.
				if len(value) > len(f.Typed[b.Type]) {
					f.Typed[b.Type] = value
				}
			}
		}
	}
	return f
}

// catcher returns the first handler of the scope that matches f, or nil.
func (n *Node) catcher(f *Failure) *Block {
	for _, b := range n.Blocks {
		if b.Role != Catch {
			continue
		}
		if _, typed := f.Typed[b.Type]; typed || b.Type == "" && (b.Label == "" || b.Label == f.Code) {
			return b
		}
	}
	return nil
}

// Guard calls user code, and turns a panic or an exit of its goroutine into an error that holds the stack.
func Guard[T any](fn func() (T, error)) (value T, err error) {
	if p := usercode.Run(func() { value, err = fn() }); p != nil {
		return value, panicked(p)
	}
	return value, err
}

func panicked(p *usercode.PanicError) error { return Fail(CodePanic, "%s\n%s", p.Message, p.Stack) }

// Retry says how often failed work is tried, and how long it waits in between.
// The zero value tries once.
type Retry struct {
	Attempts int           `json:"attempts"` // in all; negative for no limit
	Delay    time.Duration `json:"delay"`
	Factor   float64       `json:"factor"`
	MaxDelay time.Duration `json:"max_delay"`
}

// longestWait is the largest float64 that is a Duration.
const longestWait = 1<<63 - 1<<10

func (r Retry) allows(failed int) bool { return r.Attempts < 0 || failed < r.Attempts }

// wait returns the pause after the given number of failures. It is shortened by up
// to a fifth, by an amount drawn from key, so that instances that failed together
// do not come back together.
func (r Retry) wait(failed int, key uuid.UUID) time.Duration {
	d := min(float64(r.Delay)*math.Pow(r.Factor, float64(failed-1)), float64(r.MaxDelay), longestWait)
	spread := float64(binary.BigEndian.Uint16(key[:])) / math.MaxUint16
	return time.Duration(d * (1 - spread/5))
}

// coded puts a code before a message. That of a panic begins with it already.
func coded(code, message string) string { return code + ": " + strings.TrimPrefix(message, code+": ") }
