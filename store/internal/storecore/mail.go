package storecore

import (
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/records/unreceived"
	"github.com/perdure-dev/perdure/store"
)

// Role says what becomes of a message whose instance is deleted before it is consumed.
type Role string

// The roles.
const (
	// Plain is set aside.
	Plain Role = ""
	// Notice tells of the end of a child or of an external step. It is of no use to another instance, so it goes with its own.
	Notice Role = "notice"
	// OrStart can start an instance and has not yet. It goes to a successor.
	OrStart Role = "or-start"
	// Starter has started an instance, and is set aside. Since a message starts at most
	// one, a chain of successors is never longer than the number of messages sent.
	Starter Role = "starter"
	// Unstated is that of a message from a release that writes none. It is treated as Plain.
	Unstated Role = "unstated"
)

// One commit gives up to asideMessages messages, of asideBytes together, an instance each.
// The instances that it deletes share that, but each gets at least a leastShare-th.
const (
	asideMessages = 5000
	asideBytes    = 8 << 20
	leastShare    = 32
)

// MailQuery asks what an instance that is about to be deleted has not consumed.
type MailQuery struct {
	ID perdure.ID
	// Except are the messages that this commit consumes.
	Except []int64
	// Successor says that the instance can have one.
	Successor bool
	// Limit and Bytes bound Mail.Strays. A message's size is that of its payload and its start.
	Limit, Bytes int
}

// StrayRoles gives the roles of the messages to set aside.
func (q *MailQuery) StrayRoles() []Role {
	if q.Successor {
		return []Role{Plain, Unstated, Starter}
	}
	return []Role{Plain, Unstated, Starter, OrStart}
}

// Mail answers a MailQuery.
type Mail struct {
	// Strays are the oldest messages with one of the stray roles. More tells of others.
	Strays []Message
	More   bool
	// Heir is the oldest with the role OrStart, if there can be a successor. It need not have its payload.
	Heir *Message
}

// Move gives an instance's messages of some roles to another instance.
type Move struct {
	From, To perdure.ID
	Roles    []Role
}

// Succession replaces an instance with a new one of the same id. It is like retiring it, but the messages
// with the role OrStart stay where they are, and so do the receipts for their ids. So it costs about
// the same however many are waiting.
type Succession struct {
	ID perdure.ID
	// Starter is the Seq of the message that gets the role Starter.
	Starter int64
	// Successor creates the new instance.
	Successor *Changes
}

// messageOf gives a send's message as it is stored, but for what deliver sets.
func messageOf(s *store.Send, starts bool) Message {
	m := Message{Message: s.Message}
	if m.Name == interp.ReplyMessage {
		m.Role = Notice
	}
	if s.Start == nil {
		return m
	}
	input, err := payload.State(store.Record{Instance: perdure.Instance{ID: s.To}, Body: s.Start.Body})
	if err == nil {
		m.Start, err = codec.Marshal("start", &unreceived.Start{
			Input: input, Properties: s.Start.Properties, At: s.Start.StartAt.UTC(), Actor: s.Start.Actor,
			Tenant: s.Start.Tenant, Priority: s.Start.Priority,
		})
	}
	switch {
	case err != nil:
		m.Start = nil // an input at the very limits cannot be kept, which leaves a plain message
	case starts:
		m.Role = Starter
	default:
		m.Role = OrStart
	}
	return m
}

// start is nil for a message that was sent with none.
func (m *Message) start() *unreceived.Start {
	var start *unreceived.Start
	if codec.Unmarshal("start", m.Start, &start) != nil {
		return nil
	}
	return start
}

// oldNotice recognizes a notice that an older release wrote, by the name that a flow's call gives it.
func (m *Message) oldNotice() bool {
	key, named := strings.CutPrefix(m.Name, "end-")
	return named && uuid.Validate(key) == nil
}

// readMail makes sure that the instance's mail has been read, for retire. That takes another round trip,
// so it is spared an instance that never had a message. Perdure's own flows have none that is a user's.
func (w *work) readMail(r *Row, consume []int64) error {
	if r.LastMessage == 0 || r.Site == perdure.SystemSite {
		return nil
	}
	s := w.slots[r.ID]
	q := MailQuery{ID: r.ID, Except: slices.Concat(w.changes.DropMessages[r.ID], consume), Successor: mayHaveSuccessor(r)}
	if s.mail != nil && slices.Equal(s.mailQuery.Except, q.Except) {
		return nil
	}
	if !slices.Contains(w.unreadMail, s) {
		w.unreadMail = append(w.unreadMail, s)
	}
	s.mail, s.mailQuery = nil, q
	return errUnread
}

// mayHaveSuccessor is false for what retention deletes: its messages have been on show for a long time.
func mayHaveSuccessor(r *Row) bool {
	return r.Status != perdure.Completed && takesMessages(r.Ref, r.Kind) == nil
}

// mailQueries gives what readMail has asked for since the last call.
func (w *work) mailQueries() (queries []MailQuery) {
	share := min(len(w.unreadMail), leastShare)
	for _, s := range w.unreadMail {
		s.mailQuery.Limit, s.mailQuery.Bytes = asideMessages/share, asideBytes/share
		queries = append(queries, s.mailQuery)
	}
	w.unreadMail = nil
	return queries
}

// mailOf adds to what readMail read the messages that this commit is about to store.
func (w *work) mailOf(r *Row, q *MailQuery) (mail Mail) {
	if read := w.slots[r.ID].mail; read != nil {
		mail = *read
	}
	for _, m := range w.changes.Messages {
		switch {
		case m.InstanceID != r.ID || m.Role == Notice:
		case m.Role == OrStart && q.Successor:
			if mail.Heir == nil {
				mail.Heir = &m
			}
		case !mail.More:
			mail.Strays = append(mail.Strays, m)
		}
	}
	return mail
}
