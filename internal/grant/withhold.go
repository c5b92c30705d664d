package grant

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/reasons"
)

// Withheld stands in for a text that may quote a state.
const Withheld = "(withheld)"

// Withhold takes out of a value, in place and at any depth, all that g may not see. That is every [perdure.JSON],
// and the texts that may quote one: what a step, an endpoint or a repair had to say. Codes stay. It does not go into maps.
func Withhold[T any](g *Grant, value *T) {
	if g.HidesState() {
		withhold(reflect.ValueOf(value))
	}
}

func withhold(v reflect.Value) {
	if v.CanAddr() && v.Addr().CanInterface() {
		switch p := v.Addr().Interface().(type) {
		case *perdure.JSON:
			*p = nil
		case *perdure.Instance:
			withholdReason(p)
		case *perdure.HistoryEntry:
			if !slices.Contains(operatorsEvents, p.Event) || p.CommandID == (perdure.ID{}) {
				blank(&p.Detail)
			}
		case *perdure.Command:
			blank(&p.LastMessage)
		case *perdure.DeadLetter:
			blank(&p.Message)
		}
	}
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		withhold(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if f := v.Type().Field(i); f.IsExported() || f.Anonymous {
				withhold(v.Field(i))
			}
		}
	case reflect.Slice:
		if v.Type().Elem().Kind() != reflect.Uint8 {
			for i := range v.Len() {
				withhold(v.Index(i))
			}
		}
	}
}

func blank(text *string) {
	if *text != "" {
		*text = Withheld
	}
}

// operatorsEvents are those whose detail, if a command caused them, is only what its sender typed.
var operatorsEvents = []perdure.Event{
	perdure.EventSuspended, perdure.EventResumed, perdure.EventCancelled, perdure.EventTerminated, perdure.EventWithdrawn, perdure.EventOverwritten,
}

// withholdReason leaves only the beginnings by which instances are counted. Any reason may have been written by users' code.
func withholdReason(i *perdure.Instance) {
	switch {
	case strings.HasPrefix(i.Reason, reasons.RepairedPrefix):
		i.Reason = reasons.Repaired(Withheld, Withheld)
	case strings.HasPrefix(i.Reason, reasons.UndoPrefix):
		i.Reason = reasons.UndoFailed(i.Step, Withheld)
	default:
		blank(&i.Reason)
	}
}

// plain has the codes of the errors whose texts are made of names, times and the request itself.
var plain = []string{
	"invalid", "not_found", "unsupported", "unavailable", "outcome_unknown", "statement_timeout", "conflict", "exists", "completed", "suspended",
	"held", "busy", "locked", "lock_lost", "duplicate", "version", "forbidden", "unauthenticated", "still_queued", "dead_lettered", "no_host",
}

// Error gives err as g may see it. One of a kind that may quote a state keeps its kinds, and loses its text.
func (g *Grant) Error(err error) error {
	if !g.HidesState() {
		return err
	}
	if e, ok := errors.AsType[*perdure.OperationError](err); ok {
		return &perdure.OperationError{Code: e.Code, Message: Withheld}
	}
	if code := perdure.CodeOf(err); code == "" || slices.Contains(plain, code) {
		return err
	}
	return withheldError{err}
}

type withheldError struct{ error }

func (e withheldError) Error() string { return perdure.CodeOf(e.error) + ": " + Withheld }
func (e withheldError) Unwrap() error { return e.error }
