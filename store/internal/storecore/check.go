package storecore

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/text/subjects"
	"github.com/perdure-dev/perdure/store"
)

// maxBinaryState leaves room for what compression adds to a state that does not compress.
const maxBinaryState = perdure.MaxState + 1<<16

func invalid(format string, args ...any) error {
	return perdure.Errorf(perdure.ErrInvalid, format, args...)
}

func checkActor(actor string) error { return perdure.CheckText("actor", actor, perdure.MaxKey) }

func checkBytes(what string, b []byte, limit int) error {
	if len(b) > limit {
		return invalid("the %s is %d bytes; the limit is %d", what, len(b), perdure.MaxState)
	}
	return nil
}

func checkJSON(what string, value []byte) error {
	if err := checkBytes(what, value, perdure.MaxState); err != nil {
		return err
	}
	if len(value) > 0 && (!json.Valid(value) || !utf8.Valid(value)) {
		return invalid("the %s is not valid JSON", what)
	}
	return nil
}

func checkTime(what string, t time.Time) error {
	if year := t.UTC().Year(); year < 1 || year > 9998 {
		return invalid("the %s is in the year %d; use 1 to 9998", what, year)
	}
	return nil
}

func checkVersion(version int) error {
	if version < 0 || version > perdure.MaxVersion {
		return invalid("%d is not a version; use 1 to %d", version, perdure.MaxVersion)
	}
	return nil
}

func checkCondition(c perdure.Condition) error {
	if c.Status() == "" {
		return invalid("%.80q is not a condition; use one of %v", c, perdure.Status("").Conditions())
	}
	return nil
}

func checkBody(b *store.Body) error {
	if b == nil {
		return nil
	}
	s := b.State
	format, encoding := cmp.Or(s.Format, store.JSON), cmp.Or(s.Encoding, store.Plain)
	text, limit := format == store.JSON && encoding == store.Plain, perdure.MaxState
	if encoding == store.Gzip {
		limit = maxBinaryState
	}
	switch {
	case format != store.JSON && format != store.CBOR:
		return invalid("%.80q is not a state format; use json or cbor", format)
	case encoding != store.Plain && encoding != store.Gzip:
		return invalid("%.80q is not a state encoding; use none or gzip", encoding)
	case text && len(s.Binary) > 0, !text && (s.Text != "" || len(s.Binary) == 0):
		return invalid("a state is text if it is plain JSON, and binary otherwise; never both")
	}
	return cmp.Or(
		perdure.CheckText("state", s.Text, perdure.MaxState), checkBytes("state", s.Binary, limit),
		checkBytes("flow's progress", b.Progress, perdure.MaxState), checkBytes("participants' data", b.Values, perdure.MaxState),
		checkJSON("result", b.Result))
}

func checkLock(l *store.Lock) error {
	if l != nil && l.Owner.ID == (perdure.ID{}) {
		return invalid("a lock needs the id of its owner")
	}
	if l != nil {
		return perdure.CheckText("machine", l.Owner.Machine, perdure.MaxKey)
	}
	return nil
}

// CheckReceipt refuses a receipt past its limits.
func CheckReceipt(r *store.Receipt) error {
	if r == nil {
		return nil
	}
	if r.Key == "" {
		return invalid("the idempotency key is empty")
	}
	return cmp.Or(perdure.CheckText("idempotency key", r.Key, perdure.MaxKey), checkBytes("result", r.Result, perdure.MaxState))
}

func checkKind(kind perdure.Kind) error {
	if kind != "" && kind != perdure.KindExternal && !kind.Hosted() {
		return invalid("%.80q is not a kind; use external, service or flow", kind)
	}
	return nil
}

func checkNew(n *store.New) error {
	if n.Notify != "" && n.Parent == (perdure.ID{}) {
		return invalid("%s has no parent to notify", n.Ref)
	}
	if n.Priority < -perdure.MaxPriority || n.Priority > perdure.MaxPriority {
		return invalid("%d is not a priority; use %d to %d", n.Priority, -perdure.MaxPriority, perdure.MaxPriority)
	}
	return cmp.Or(
		n.Ref.Check(), n.Reuse.Check(), checkKind(n.Kind), checkVersion(n.Version), checkBody(&n.Body), perdure.CheckProperties(n.Properties),
		checkActor(n.Actor), checkTime("start time", n.StartAt), checkTime("creation time", n.CreatedAt),
		perdure.CheckText("message name", n.Notify, perdure.MaxKey), checkLock(n.Lock), CheckReceipt(n.Receipt),
		perdure.CheckText("tenant", n.Tenant, perdure.MaxTenant),
		checkCondition(cmp.Or(n.Condition, perdure.Active)), perdure.CheckText("reason", n.Reason, perdure.MaxReason))
}

func checkSend(s *store.Send) error {
	if s.Start != nil {
		if err := checkNew(s.Start); err != nil {
			return err
		}
		if s.Start.Ref.ID() != s.To || s.Start.Condition.Status() == perdure.Completed {
			return invalid("starting %s would not give the message a receiver", s.Start.Ref)
		}
	}
	m := &s.Message
	return cmp.Or(perdure.CheckName("message", m.Name), perdure.CheckText("message id", m.ID, perdure.MaxKey), checkJSON("message", m.Payload))
}

func checkSave(s *store.Save) error {
	if s.Standing != nil {
		if err := cmp.Or(checkCondition(s.Standing.Condition), checkVersion(s.Standing.Version), checkTime("timer", s.Standing.NextTimer),
			checkLine(s.Standing.Line.Name), checkTime("place in line", s.Standing.Line.Since)); err != nil {
			return err
		}
	}
	for i := range s.Starts {
		if err := checkNew(&s.Starts[i]); err != nil {
			return &store.DeliveryError{Start: true, Index: i, Err: err}
		}
	}
	for i := range s.Sends {
		if err := checkSend(&s.Sends[i]); err != nil {
			return &store.DeliveryError{Index: i, Err: err}
		}
	}
	for i := range s.Publishes {
		if err := checkOutgoing(&s.Publishes[i]); err != nil {
			return err
		}
	}
	return cmp.Or(checkActor(s.Actor), checkBody(s.Body), CheckReceipt(s.Receipt), checkFeed(s.Feed))
}

// checkOutgoing refuses what could never be published, while the saver can still be told.
func checkOutgoing(out *store.Outgoing) error {
	if err := cmp.Or(subjects.Check(out.Subject, perdure.MaxKey), perdure.CheckText("message id", out.MessageID, perdure.MaxKey)); err != nil {
		return err
	}
	if strings.ContainsFunc(out.MessageID, unicode.IsControl) {
		return invalid("the message id %q has a control character, which a header cannot hold", out.MessageID)
	}
	return checkBytes("message", out.Payload, perdure.MaxState)
}

func checkRequest(q *store.Request) error {
	if q.Type.Done() == "" && !q.Type.Custom() {
		return perdure.Instance{}.Allows(q.Type)
	}
	return cmp.Or(perdure.CheckText("reason", q.Reason, perdure.MaxReason), perdure.CheckText("note", q.Note, perdure.MaxReason),
		checkActor(q.Actor), checkJSON("argument", q.Argument), payload.CheckArgument(q.Argument))
}

func checkReport(r *store.Report) error {
	switch r.Outcome {
	case store.Success, store.Failure, store.Refusal, store.Untried:
		return CheckReceipt(r.Receipt)
	}
	return invalid("%.80q is not the outcome of an attempt", r.Outcome)
}

// ChangeService applies change to a service, refuses settings that workers could
// not follow, and gives the result as JSON.
func ChangeService(s *perdure.Service, change func(*perdure.Service) error) (settings []byte, changed bool, err error) {
	name := s.ServiceName
	before, _ := json.Marshal(s) // they were read from JSON
	if err := change(s); err != nil {
		return nil, false, err
	}
	s.ServiceName = name
	for option, value := range s.Overrides {
		if err := perdure.CheckOption(option, value); err != nil {
			return nil, false, err
		}
	}
	settings, err = json.Marshal(s)
	if err == nil {
		err = json.Unmarshal(settings, &perdure.Service{}) // every write reads them back
	}
	if err != nil {
		return nil, false, invalid("the settings of %s cannot be stored: %v", name, err)
	}
	return settings, !bytes.Equal(settings, before), checkKind(s.Kind)
}

// CheckLease refuses a lease that could not be held.
func CheckLease(worker perdure.ID, term time.Duration) error {
	if worker == (perdure.ID{}) || term <= 0 {
		return invalid("a lease needs the worker's id and a term above zero")
	}
	return nil
}

// CheckDocument refuses a collection or a name that cannot be stored.
func CheckDocument(collection string, names ...string) error {
	err := perdure.CheckName("collection", collection)
	for _, name := range names {
		err = cmp.Or(err, perdure.CheckText("document's name", name, perdure.MaxKey))
	}
	return err
}
