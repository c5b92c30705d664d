package storecore

import (
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/records/unreceived"
	"github.com/perdure-dev/perdure/store"
)

// The rules work on values in the clear. Commands are opened as they are read, and all that a work writes
// is sealed as it finishes, by the options that were read under the same locks. So no rule can forget to.
// A rule's only part is to refuse its op, with one of the functions here, if the process lacks the key.

// keyOf gives the key for an instance's values, nil if they are stored in the clear, or [perdure.ErrNoKey].
func (w *work) keyOf(r *Row) (*payload.Key, error) {
	switch {
	case len(w.policy.Services) == 0:
		return nil, nil
	case r.Site != perdure.SystemSite:
		return w.policy.For(r.Ref.ServiceName())
	case r.KeyID == "":
		return nil, nil
	}
	return w.policy.OneOf(r.Ref.String(), r.KeyID)
}

// BodyKey gives the key for a whole body, which is in the clear.
func BodyKey(p payload.Policy, ref perdure.Ref, b *store.Body) (*payload.Key, error) {
	if len(p.Services) == 0 || ref.Site != perdure.SystemSite {
		return p.For(ref.ServiceName())
	}
	state, _ := payload.State(store.Record{Body: *b}) // with none it is taken to be anybody's
	return p.ForCopy(ref.ServiceName(), state)
}

func (w *work) messageKey(r *Row, content perdure.JSON) (*payload.Key, error) {
	if r.Ref.ServiceName() == systemsite.Schedules {
		return w.policy.ForCopy(systemsite.Schedules, content) // it is a new plan, perhaps for another flow
	}
	return w.keyOf(r)
}

func refusalOf(_ *payload.Key, err error) error { return err }

func (w *work) maySeal(r *Row) error { return refusalOf(w.keyOf(r)) }

func (w *work) maySealBody(ref perdure.Ref, b *store.Body) error {
	return refusalOf(BodyKey(w.policy, ref, b))
}

// maySealSave also refuses a change that would leave a body under two keys. The saver then saves it whole.
func (w *work) maySealSave(r *Row, s *store.Save) error {
	if len(w.policy.Services) == 0 && r.KeyID == "" {
		return nil
	}
	key, err := w.keyOf(r)
	switch {
	case s.Body == nil && s.Receipt == nil && len(s.Feed)+len(s.Publishes) == 0:
		return nil
	case s.Body != nil && s.Change == nil:
		return w.maySealBody(r.Ref, s.Body)
	case err == nil && s.Change != nil && (key.ID() != r.KeyID || r.Ref.ServiceName() == systemsite.Schedules):
		return store.ErrStaleChange
	}
	return err
}

// openCommand puts a command that was read in the clear, as far as the keys reach.
func (w *work) openCommand(r *Row) {
	if c := r.Command; c != nil && payload.IsSealed(c.Argument) {
		c.sealed = [2][]byte{c.Argument, []byte(c.LastMessage)}
		c.Command = OpenCommand(w.policy.Keys, c.Command)
	}
}

// OpenCommand puts a command in the clear, as far as the keys reach.
func OpenCommand(keys *payload.Keys, c perdure.Command) perdure.Command {
	of := &perdure.Instance{ID: c.InstanceID, Ref: c.Ref}
	c.Argument, c.LastMessage = keys.OpenArgument(of, c.Argument), keys.OpenText(of, c.LastMessage)
	return c
}

// mayCarryOut says why a command that has an argument or a result must be left to a process that has its key.
func (w *work) mayCarryOut(r *Row) error {
	if err := payload.CheckArgument(r.Command.Argument); err != nil || len(r.Command.Argument) == 0 && !r.Command.Type.Custom() {
		return err
	}
	return w.maySeal(r)
}

// openMessage puts a message that was read in the clear. It reports false if it cannot, or could not store it again.
func (w *work) openMessage(r *Row, m *Message) bool {
	content, contentErr := w.policy.Keys.Open(&r.Instance, payload.KindMessage, m.Payload)
	start, startErr := w.policy.Keys.Open(&r.Instance, payload.KindStart, m.Start)
	m.Payload, m.Start = content, start
	return contentErr == nil && startErr == nil && w.maySeal(r) == nil
}

// A sealer seals the changes of one work, and remembers the first key that it lacked.
type sealer struct {
	*work
	err error
}

func (s *sealer) must(key *payload.Key, err error) *payload.Key {
	if s.err == nil {
		s.err = err
	}
	return key
}

// key gives nil for an id that is no instance's.
func (s *sealer) key(id perdure.ID) (*payload.Key, error) {
	if slot := s.slots[id]; slot != nil && slot.row != nil {
		return s.keyOf(slot.row)
	}
	return nil, nil
}

func (s *sealer) value(id perdure.ID, kind payload.Kind, data []byte) []byte {
	if len(data) == 0 {
		return data
	}
	return s.must(s.key(id)).Seal(id, kind, data)
}

// seal gives the changes their stored form. After an error, which is a rule's mistake, they must not be written.
func (w *work) seal(c *Changes) error {
	s := &sealer{work: w}
	for _, slot := range w.order {
		if r := slot.row; r != nil && r.BodyChanged && !slot.deleted && !slot.retired && (len(w.policy.Services) > 0 || r.KeyID != "") {
			s.body(r)
		}
	}
	if len(w.policy.Services) == 0 {
		s.commands(c)
		return s.err
	}
	for i := range c.History {
		e := &c.History[i]
		key, _ := s.key(e.InstanceID) // what a process with no key says, it has not read from an encrypted value
		e.Detail = key.SealText(e.InstanceID, e.Detail)
	}
	for i := range c.Messages {
		s.message(&c.Messages[i])
	}
	for i := range c.Receipts {
		r := &c.Receipts[i]
		if slot := s.slots[r.ID]; slot != nil && slot.row == nil {
			r.Result = s.must(w.policy.ForBook(r.Result)).Seal(r.ID, payload.KindReceipt, r.Result)
		} else {
			r.Result = s.value(r.ID, payload.KindReceipt, r.Result)
		}
	}
	for i := range c.Outbox {
		if o := &c.Outbox[i]; o.Lifecycle == "" {
			o.Payload = s.value(o.Ref.ID(), payload.KindOutgoing, o.Payload)
		}
	}
	for i := range c.Feeds {
		a := &c.Feeds[i]
		a.Values = slices.Clone(a.Values) // they are the saver's
		for n, item := range a.Values {
			a.Values[n] = s.value(a.ID, payload.KindFeed, item)
		}
	}
	for i := range c.Pasts {
		p := &c.Pasts[i]
		p.Data = s.value(p.ID, payload.KindPast, p.Data)
	}
	s.commands(c)
	return s.err
}

func (s *sealer) body(r *Row) {
	key, err := s.keyOf(r)
	if r.Changes.Latest == 0 {
		key, err = BodyKey(s.policy, r.Ref, &r.Body)
	}
	if r.Ref.ServiceName() == unreceived.Service && r.Properties["message"] == "" {
		err = nil // its state is only a ref, and its messages are sealed already
	}
	r.Body, r.KeyID = s.must(key, err).SealBody(r.ID, r.Body), key.ID()
	for i := range r.NewChanges {
		c := &r.NewChanges[i]
		c.Data = key.Seal(r.ID, payload.KindChange, c.Data)
	}
}

func (s *sealer) message(m *Message) {
	if len(m.Payload)+len(m.Start) == 0 {
		return
	}
	key, err := s.messageKey(s.slots[m.InstanceID].row, m.Payload)
	if err != nil && m.Role == Notice { // a child must be able to end without its parent's key
		key, err = m.sendersKey, nil
	}
	s.must(key, err)
	m.Payload, m.Start = key.Seal(m.InstanceID, payload.KindMessage, m.Payload), key.Seal(m.InstanceID, payload.KindStart, m.Start)
}

func (s *sealer) commands(c *Changes) {
	for _, commands := range [][]*Command{c.NewCommands, c.TriedCommands} {
		for _, command := range commands {
			s.argument(command.InstanceID, &command.Argument, &command.LastMessage)
		}
	}
	for _, e := range c.DeadLetters {
		s.argument(e.InstanceID, &e.Argument, &e.Message)
	}
}

// argument seals that of a command, and with it the text of its failure, which may quote it.
func (s *sealer) argument(id perdure.ID, argument *perdure.JSON, failure *string) {
	read := s.slots[id].command
	if len(*argument) == 0 {
		return
	}
	key, err := s.key(id)
	if read != nil && read.sealed[0] != nil && (err != nil || payload.CheckArgument(*argument) != nil) {
		*argument, *failure = read.sealed[0], string(read.sealed[1]) // its lock was ended by a process with no key
		return
	}
	*argument, *failure = s.must(key, err).Seal(id, payload.KindArgument, *argument), key.SealText(id, *failure)
}
