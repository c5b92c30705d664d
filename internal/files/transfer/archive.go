package transfer

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

const (
	columnState  = "state"
	columnResult = "result"
	columnBody   = "body"
)

// ownColumns are the fields of an export, which an import never takes for properties.
var ownColumns = []string{
	columnExport, columnID, columnRef, columnSite, columnService, columnKey, "kind", "version",
	"status", "condition", "reason", "error_code", "step", "waiting", "next_timer", columnProperties,
	"parent", "owner", "lock_expires", "machine", "created_at", "updated_at", columnState, columnResult, columnBody,
}

// archived is an instance as an export has it.
type archived struct {
	// Export comes first, where a reader finds it before it has to accept a long line.
	Export json.Number `json:"perdure_export"`
	perdure.Instance
	State  perdure.JSON `json:"state,omitempty"`
	Result perdure.JSON `json:"result,omitempty"`
	Body   *opaque      `json:"body,omitempty"`
}

// opaque is the parts of a body that are not JSON text, byte for byte.
type opaque struct {
	Format   store.Format   `json:"format,omitempty"`
	Encoding store.Encoding `json:"encoding,omitempty"`
	// Binary and Text are the state as it was stored; Text only if that was not valid JSON.
	Binary   []byte `json:"binary,omitempty"`
	Text     []byte `json:"text,omitempty"`
	Progress []byte `json:"progress,omitempty"`
	Values   []byte `json:"values,omitempty"`
	// Result is here only if it was not valid JSON.
	Result []byte `json:"result,omitempty"`
	// These have no columns, since in an earlier export a column of such a name is a property.
	Tenant   string `json:"tenant,omitempty"`
	Priority int    `json:"priority,omitempty"`
}

// archive never fails: a corrupt state is kept as it is, and only not shown as JSON.
func archive(r store.Record) archived {
	a := archived{Export: exportFormat, Instance: r.Instance}
	if a.Properties == nil {
		a.Properties = map[string]string{}
	}
	body := opaque{Progress: r.Body.Progress, Values: r.Body.Values, Tenant: r.Tenant, Priority: r.Priority}
	a.Tenant, a.Priority = "", 0
	switch state, text := r.Body.State, []byte(r.Body.State.Text); {
	case len(state.Binary) > 0:
		body.Format, body.Encoding, body.Binary = state.Format, state.Encoding, state.Binary
		if shown, err := payload.State(r); err == nil && len(shown) <= 2*perdure.MaxState && isJSON(shown) {
			a.State = shown
		}
	case isJSON(text):
		a.State = text
	default:
		body.Text = text
	}
	if isJSON(r.Body.Result) {
		a.Result = r.Body.Result
	} else {
		body.Result = r.Body.Result
	}
	if r.Kind.Hosted() || len(body.Binary)+len(body.Text)+len(body.Progress)+len(body.Values)+len(body.Result)+len(body.Tenant) > 0 || body.Priority != 0 {
		a.Body = &body
	}
	return a
}

func isJSON(text []byte) bool { return json.Valid(text) && utf8.Valid(text) }

// restore reads what an export says beyond the ref and the properties.
func restore(r row, n *store.New) error {
	if format := strings.TrimSuffix(r.get(columnExport), ".0"); format != exportFormat && (format != "" || !r.isListed()) {
		return fmt.Errorf("%s is %s, and this release reads only %s; was the row cut short, or written by a later release?",
			columnExport, show(format), exportFormat)
	}
	if err := cmp.Or(r.agree(n.Ref), restoreStanding(r, n), restoreBody(r, n)); err != nil {
		return err
	}
	if !n.Kind.Hosted() {
		return nil
	}
	// Without these a flow would begin again, and do once more what it has done.
	if n.Condition == "" {
		return fmt.Errorf("%s is hosted and the row has no condition; import the export with all its columns", n.Ref)
	}
	if n.Condition.Status() != perdure.Completed && r.get(columnBody) == "" {
		return fmt.Errorf("%s is hosted and the row has no body; import the output of ctl export, with all its columns", n.Ref)
	}
	return nil
}

func restoreStanding(r row, n *store.New) (err error) {
	n.Kind, n.Reason = perdure.Kind(r.get("kind")), r.get("reason")
	if n.Kind != "" && n.Kind != perdure.KindExternal && !n.Kind.Hosted() {
		return fmt.Errorf("%s is not a kind; use external, service or flow", show(string(n.Kind)))
	}
	standing := perdure.Filter{Status: perdure.Status(fold(r.get("status"))), Condition: perdure.Condition(fold(r.get("condition")))}
	n.Condition = standing.Condition
	if n.Condition == "" && standing.Status != "" && standing.Status != perdure.Running {
		return cmp.Or(standing.Check(), fmt.Errorf("the row is %s but has no condition; add one of %v", standing.Status, standing.Status.Conditions()))
	}
	if version := r.get("version"); version != "" {
		standing.Version, err = strconv.Atoi(version)
		if err != nil {
			return fmt.Errorf("the version %s is not a whole number", show(version))
		}
		n.Version = standing.Version
	}
	if parent := r.get("parent"); parent != "" {
		n.Parent, err = perdure.ParseID(parent)
		if err != nil {
			return fmt.Errorf("the parent %w", err)
		}
	}
	n.CreatedAt, err = timeOf(r, "created_at")
	if err != nil {
		return err
	}
	return cmp.Or(standing.Check(), perdure.CheckText("reason", n.Reason, perdure.MaxReason))
}

func timeOf(r row, column string) (time.Time, error) {
	text := r.get(column)
	if text == "" {
		return time.Time{}, nil
	}
	for _, zone := range []string{"Z07:00", "Z0700", "Z07"} {
		if t, err := time.Parse("2006-01-02T15:04:05"+zone, strings.Replace(text, " ", "T", 1)); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is %s; write it as 2026-01-31T12:00:00Z, or leave it empty", column, show(text))
}

func restoreBody(r row, n *store.New) (err error) {
	var body opaque
	var state []byte
	for _, f := range r.fields {
		if f.column != columnState && f.column != columnResult && f.column != columnBody {
			continue
		}
		value := f.json
		if value == nil {
			value = []byte(f.text)
		}
		switch {
		case !json.Valid(value):
			return fmt.Errorf("the %s is not valid JSON; a spreadsheet cuts long cells, so import the export as it was written", f.column)
		case f.column == columnState:
			state = value
		case f.column == columnResult:
			n.Body.Result = value
		case json.Unmarshal(value, &body) != nil:
			return errors.New("the body is not as ctl export wrote it")
		}
	}
	n.Tenant, n.Priority = body.Tenant, body.Priority
	switch {
	case len(body.Binary) > 0:
		n.Body.State = store.State{Format: body.Format, Encoding: body.Encoding, Binary: body.Binary}
	case len(body.Text) > 0:
		n.Body.State.Text = string(body.Text)
	case string(state) != "null":
		n.Body.State.Text = string(state)
	}
	n.Body.Progress, n.Body.Values = withoutPromises(body.Progress), body.Values
	if len(body.Result) > 0 {
		n.Body.Result = body.Result
	}
	if size := max(len(n.Body.State.Text), len(body.Binary), len(body.Progress), len(body.Values), len(n.Body.Result)); size > perdure.MaxState {
		return fmt.Errorf("the state, or another part of the body, is %d bytes; the limit is %d", size, perdure.MaxState)
	}
	// A flow with a timer and no progress is waiting for its delayed start.
	if len(body.Progress) == 0 {
		n.StartAt, err = timeOf(r, "next_timer")
	}
	return err
}

// withoutPromises makes each step that waits for a service's answer call it again, with the same key. An export has
// neither the task that was to be pulled, nor an answer that the flow had not read, nor the secret behind the token.
func withoutPromises(progress []byte) []byte {
	if !bytes.Contains(progress, []byte(`"later":`)) {
		return progress
	}
	position, err := interp.Decode(progress)
	if err != nil {
		return progress // the worker that loads it says why
	}
	position.VoidTickets(position)
	voided, err := position.Encode()
	if err != nil {
		return progress
	}
	return voided
}
