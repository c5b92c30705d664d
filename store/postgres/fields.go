package postgres

import (
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

type (
	row        = *storecore.Row
	command    = *storecore.Command
	deadLetter = *perdure.DeadLetter
	entry      = storecore.Entry
	message    = storecore.Message
	receipt    = storecore.Receipt
	outgoing   = store.Outgoing
)

type property struct {
	row  row
	hash int64
}

// The columns of an instance: those set once, those that every update sets, and the other parts.
var (
	fixedFields = fields[row]{
		identifier("id", func(r row) perdure.ID { return r.ID }),
		identifier("parent", func(r row) perdure.ID { return r.Parent }),
		moment("created_at", func(r row) time.Time { return r.CreatedAt }),
		text("site", func(r row) string { return r.Site }),
		text("service", func(r row) string { return r.Service }),
		text("key", func(r row) string { return r.Key }),
		text("notify", func(r row) string { return r.Notify }),
		text("trace", func(r row) string { return r.Trace }),
		text("tenant", func(r row) string { return r.Tenant }),
		number("priority", func(r row) int64 { return int64(r.Priority) }),
	}
	countFields = fields[row]{
		moment("updated_at", func(r row) time.Time { return r.UpdatedAt }),
		number("revision", func(r row) int64 { return r.Revision }),
		number("entries", func(r row) int64 { return r.Entries }),
	}
	standingFields = fields[row]{
		text("condition", func(r row) string { return string(r.Condition) }),
		text("reason", func(r row) string { return r.Reason }),
		text("machine", func(r row) string { return r.Machine }),
		moment("wake_at", func(r row) time.Time { return r.WakeAt }),
	}
	positionFields = fields[row]{
		text("step", func(r row) string { return r.Step }),
		text("timed_step", func(r row) string { return r.TimedStep }),
		moment("step_since", func(r row) time.Time { return r.StepSince }),
		text("waiting", func(r row) string { return r.Waiting }),
		moment("next_timer", func(r row) time.Time { return r.NextTimer }),
	}
	lockFields = fields[row]{
		identifier("owner", func(r row) perdure.ID { return r.Owner }),
		number("lock_token", func(r row) int64 { return int64(r.Token) }),
		number("changes_token", func(r row) int64 { return int64(r.Token) }),
		number("lock_term", func(r row) int64 { return r.Term.Microseconds() }),
		moment("lock_expires_at", func(r row) time.Time { return r.LockExpires }),
		flag("lock_leased", func(r row) bool { return r.Leased }),
	}
	rareFields = fields[row]{
		number("last_message", func(r row) int64 { return r.LastMessage }),
		number("version", func(r row) int64 { return int64(r.Version) }),
		number("takeovers", func(r row) int64 { return int64(r.Takeovers) }),
		flag("cancel_requested", func(r row) bool { return r.CancelRequested }),
		text("kind", func(r row) string { return string(r.Kind) }),
		text("error_code", func(r row) string { return r.ErrorCode }),
		text("logged_code", func(r row) string { return r.LoggedCode }),
	}
	// placeFields are no part of an insert, since a new flow is in no line.
	placeFields = fields[row]{
		text("line", func(r row) string { return r.Line.Name }),
		moment("line_since", func(r row) time.Time { return r.Line.Since }),
		flag("called", func(r row) bool { return r.Line.Called }),
	}
	bodyFields = fields[row]{
		text("state_format", func(r row) string { return string(r.Body.State.Format) }),
		text("state_encoding", func(r row) string { return string(r.Body.State.Encoding) }),
		fieldOf("state_text", "text", func(r row) pgtype.Text {
			return pgtype.Text{String: r.Body.State.Text, Valid: r.Body.State.Binary == nil}
		}),
		blob("state_binary", func(r row) []byte { return r.Body.State.Binary }),
		blob("progress", func(r row) []byte { return r.Body.Progress }),
		blob("participant_data", func(r row) []byte { return r.Body.Values }),
		blob("result", func(r row) []byte { return r.Body.Result }),
		text("key_id", func(r row) string { return r.KeyID }),
	}
	propertiesField = fields[row]{fieldOf("properties", "jsonb", func(r row) string { return propertiesJSON(r.Properties) })}

	instanceFields = slices.Concat(fixedFields, countFields, standingFields, positionFields, lockFields, rareFields, propertiesField, bodyFields)
)

var propertyFields = fields[property]{
	identifier("instance_id", func(p property) perdure.ID { return p.row.ID }),
	number("hash", func(p property) int64 { return p.hash }),
	moment("created_at", func(p property) time.Time { return p.row.CreatedAt }),
}

var commandFields = fields[command]{
	identifier("instance_id", func(c command) perdure.ID { return c.InstanceID }),
	identifier("id", func(c command) perdure.ID { return c.ID }),
	number("position", func(c command) int64 { return c.Position }),
	moment("enqueued_at", func(c command) time.Time { return c.EnqueuedAt }),
	text("site", func(c command) string { return c.Ref.Site }),
	text("service", func(c command) string { return c.Ref.Service }),
	text("type", func(c command) string { return string(c.Type) }),
	text("reason", func(c command) string { return c.Reason }),
	text("actor", func(c command) string { return c.Actor }),
	text("trace", func(c command) string { return c.Trace }),
	blob("argument", func(c command) []byte { return c.Argument }),
	identifier("first_id", func(c command) perdure.ID { return c.FirstID }),
	identifier("bulk", func(c command) perdure.ID { return c.Bulk }),
	flag("authenticated", func(c command) bool { return c.Authenticated }),
}

// attemptFields are the columns of a command that change.
var attemptFields = fields[command]{
	identifier("worker", func(c command) perdure.ID { return ifHidden(c, perdure.ID{}, c.Worker) }),
	identifier("hidden_worker", func(c command) perdure.ID { return ifHidden(c, c.Worker, perdure.ID{}) }),
	number("token", storedToken),
	moment("due_at", func(c command) time.Time { return ifHidden(c, never, c.Until) }),
	moment("hidden_due_at", func(c command) time.Time { return ifHidden(c, c.Until, time.Time{}) }),
	number("attempts", func(c command) int64 { return int64(c.Attempts) }),
	text("machine", func(c command) string { return c.Machine }),
	text("last_code", func(c command) string { return c.LastCode }),
	text("last_message", func(c command) string { return c.LastMessage }),
}

var deadLetterFields = fields[deadLetter]{
	identifier("instance_id", func(e deadLetter) perdure.ID { return e.InstanceID }),
	identifier("command_id", func(e deadLetter) perdure.ID { return e.CommandID }),
	moment("last_attempt_at", func(e deadLetter) time.Time { return e.LastAttemptAt }),
	number("attempts", func(e deadLetter) int64 { return int64(e.Attempts) }),
	text("command_type", func(e deadLetter) string { return string(e.CommandType) }),
	text("reason", func(e deadLetter) string { return e.Reason }),
	text("actor", func(e deadLetter) string { return e.Actor }),
	text("code", func(e deadLetter) string { return e.Code }),
	text("message", func(e deadLetter) string { return e.Message }),
	text("machine", func(e deadLetter) string { return e.Machine }),
	blob("argument", func(e deadLetter) []byte { return e.Argument }),
	identifier("first_command_id", func(e deadLetter) perdure.ID { return e.FirstCommandID }),
}

var historyFields = fields[entry]{
	identifier("instance_id", func(e entry) perdure.ID { return e.InstanceID }),
	number("number", func(e entry) int64 { return e.Number }),
	moment("at", func(e entry) time.Time { return e.At }),
	moment("requested_at", func(e entry) time.Time { return e.RequestedAt }),
	identifier("command_id", func(e entry) perdure.ID { return e.CommandID }),
	text("command_type", func(e entry) string { return string(e.CommandType) }),
	text("event", func(e entry) string { return string(e.Event) }),
	text("actor", func(e entry) string { return e.Actor }),
	text("step", func(e entry) string { return e.Step }),
	text("detail", func(e entry) string { return e.Detail }),
	number("attempts", func(e entry) int64 { return int64(e.Attempts) }),
	number("duration", func(e entry) int64 { return int64(e.Duration) }),
}

var messageFields = fields[message]{
	identifier("instance_id", func(m message) perdure.ID { return m.InstanceID }),
	number("seq", func(m message) int64 { return m.Seq }),
	moment("sent_at", func(m message) time.Time { return m.SentAt }),
	text("name", func(m message) string { return m.Name }),
	text("id", func(m message) string { return m.ID }),
	text("trace", func(m message) string { return m.Trace }),
	blob("payload", func(m message) []byte { return m.Payload }),
	text("role", func(m message) string { return string(m.Role) }),
	blob("start", func(m message) []byte { return m.Start }),
}

var receiptFields = fields[receipt]{
	identifier("instance_id", func(r receipt) perdure.ID { return r.ID }),
	moment("expires_at", func(r receipt) time.Time { return r.Expires }),
	text("key", func(r receipt) string { return r.Key }),
	blob("result", func(r receipt) []byte { return r.Result }),
}

func receiptKeyColumns(keys []storecore.ReceiptKey) []any {
	return []any{
		column(keys, func(k storecore.ReceiptKey) pgtype.UUID { return pgID(k.ID) }),
		column(keys, func(k storecore.ReceiptKey) string { return k.Key }),
	}
}

var outboxFields = fields[outgoing]{
	number("seq", func(o outgoing) int64 { return o.Seq }),
	moment("written_at", func(o outgoing) time.Time { return o.At }),
	moment("taken_at", func(o outgoing) time.Time { return o.At }),
	text("ref", func(o outgoing) string { return o.Ref.String() }),
	text("subject", plainSubject),
	blob("envelope", envelopeOf),
	text("message_id", func(o outgoing) string { return o.MessageID }),
	text("lifecycle", func(o outgoing) string { return o.Lifecycle }),
	text("trace", func(o outgoing) string { return o.Trace }),
	blob("payload", func(o outgoing) []byte { return o.Payload }),
}
