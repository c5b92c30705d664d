package storecore

import (
	"cmp"
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/records/unreceived"
	"github.com/perdure-dev/perdure/internal/text/roundkey"
	"github.com/perdure-dev/perdure/store"
)

func (w *work) deletesOnCompletion(r *Row) bool {
	return w.service(r).Setting(perdure.OptionOnCompletion).Value == "delete"
}

// reachEnd makes sure of all that complete needs. consume is what the same write consumes.
func (w *work) reachEnd(r *Row, consume []int64) error {
	err := w.reachParent(r)
	if r.Status != perdure.Completed && w.deletesOnCompletion(r) {
		if unread := w.readMail(r, consume); err == nil { // both are read in one round trip
			err = unread
		}
	}
	return err
}

// retire deletes a completed instance that nobody asked to delete, so none of its messages may go with it.
// Those that can start an instance pass to a successor, if one is allowed, and the rest are set aside.
// Call readMail before any change.
func (w *work) retire(r *Row, successor bool) {
	w.slots[r.ID].retired = true
	if r.LastMessage == 0 || r.Site == perdure.SystemSite {
		return
	}
	q := MailQuery{Successor: successor}
	mail := w.mailOf(r, &q)
	if mail.Heir != nil {
		mail.Heir = new(*mail.Heir)
		if !w.openMessage(r, mail.Heir) { // with no key nothing can be started, so all are set aside unread
			mail.Heir, mail.More, q.Successor = nil, true, false
		}
	}
	w.setAside(r, mail, q.StrayRoles())
	if mail.Heir != nil {
		w.succeed(r, mail.Heir)
	}
}

// setAside makes a suspended instance of each stray message. One more takes over all those
// that do not fit into this commit, without their being read.
func (w *work) setAside(r *Row, mail Mail, roles []Role) {
	if len(mail.Strays) == 0 && !mail.More {
		return
	}
	ended := fmt.Sprintf("%s completed (%s) without receiving", r.Ref, r.Condition)
	// An op has only a few serials. These instances share one as their first revision, and have no events.
	// They are created a microsecond apart, so that lists, and actions on them, keep the order of the messages.
	drawn, at := w.drawn, w.now().Add(-time.Duration(len(mail.Strays)+1)*time.Microsecond)
	create := func(state perdure.JSON, reason, trace string, properties map[string]string) *Row {
		ref := unreceived.Service.NewRef()
		w.addSlot(ref.ID())
		w.drawn, w.restoring, at = drawn, true, at.Add(time.Microsecond)
		aside := w.create(ref.ID(), &store.New{
			Ref: ref, Kind: perdure.KindFlow, Body: payload.Input(ref, state), Properties: properties,
			Condition: perdure.OnError, Reason: clean(reason), Actor: unreceived.Service.String(), Trace: trace, CreatedAt: at,
		})
		aside.ErrorCode, w.restoring = unreceived.Code, false
		return aside
	}
	for _, m := range mail.Strays {
		if !m.oldNotice() {
			if !w.openMessage(r, &m) {
				mail.More = true
				continue
			}
			state, err := codec.Marshal("state", &unreceived.State{
				To: r.Ref, Name: m.Name, ID: m.ID, SentAt: m.SentAt, Payload: m.Payload, Start: m.start(),
			})
			if err != nil { // it is too large or too deep to be part of a state
				mail.More = true
				continue
			}
			name, _ := roundkey.Plain(m.Name)
			create(state, ended+" the message "+name, m.Trace, map[string]string{"to": r.Ref.String(), "message": name})
		}
		w.dropMessages(r.ID, m.Seq)
	}
	if mail.More {
		state, _ := codec.Marshal("state", &unreceived.State{To: r.Ref}) // a ref always can be
		rest := create(state, ended+" the messages that this instance holds", "", map[string]string{"to": r.Ref.String()})
		rest.LastMessage = r.LastMessage
		w.changes.Moves = append(w.changes.Moves, Move{From: r.ID, To: rest.ID, Roles: roles})
	}
}

func (w *work) dropMessages(id perdure.ID, seqs ...int64) {
	if w.changes.DropMessages == nil {
		w.changes.DropMessages = map[perdure.ID][]int64{}
	}
	w.changes.DropMessages[id] = append(w.changes.DropMessages[id], seqs...)
}

// succeed starts the instance anew, as heir would have if it had come a moment later. The new
// row is made in a work of its own, since the old one still has this one's slot for the id.
func (w *work) succeed(r *Row, heir *Message) {
	start := heir.start()
	if start == nil {
		start = &unreceived.Start{}
	}
	s := &slot{}
	next := &work{found: w.found, policy: w.policy, drawn: w.drawn, slots: map[perdure.ID]*slot{r.ID: s}, order: []*slot{s}}
	successor := next.create(r.ID, start.New(r.Ref, heir.Trace))
	successor.LastMessage = r.LastMessage
	next.changes.History[0].Detail = fmt.Sprintf("for the message %s, which the instance before it (%s) did not receive", heir.Name, r.Condition)
	w.drawn = next.drawn
	w.effects.Add(next.effects)
	changes, err := next.finish()
	w.slots[r.ID].succession, w.fault = &Succession{ID: r.ID, Starter: heir.Seq, Successor: changes}, cmp.Or(w.fault, err)
}

// expire retires an instance if it completed before the cutoff.
func (w *work) expire(r *Row, cutoff time.Time) error {
	if r.Status != perdure.Completed || !r.UpdatedAt.Before(cutoff) {
		return nil
	}
	err := w.readMail(r, nil)
	if err == nil {
		w.retire(r, false)
	}
	return err
}
