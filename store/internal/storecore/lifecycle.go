package storecore

import (
	"encoding/json"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/suspect"
	"github.com/perdure-dev/perdure/store"
)

// record appends to an instance's history.
func (w *work) record(r *Row, e perdure.HistoryEntry) {
	e.At = w.now()
	e.Event, e.CommandType = perdure.Event(clean(string(e.Event))), perdure.CommandType(clean(string(e.CommandType)))
	e.Actor, e.Step, e.RequestedAt = clean(e.Actor), clean(e.Step), Stamp(e.RequestedAt)
	r.Entries++
	w.slots[r.ID].actor = e.Actor
	w.changes.History = append(w.changes.History, Entry{InstanceID: r.ID, Number: r.Entries, HistoryEntry: e})
	if over := r.Entries - perdure.MaxHistoryEntries; over > 0 {
		if w.changes.TrimHistory == nil {
			w.changes.TrimHistory = map[perdure.ID]int64{}
		}
		w.changes.TrimHistory[r.ID] = over
	}
	w.touch(r)
}

// clean is perdure.CleanText, with no allocation for the usual short ASCII text.
func clean(text string) string {
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' || i >= perdure.MaxErrorText {
			return perdure.CleanText(text)
		}
	}
	return text
}

// move changes the condition. Set the reason first, and call reachEnd before
// any change if the new condition can be a completed one.
func (w *work) move(r *Row, to perdure.Condition) {
	from := r.Status
	if to != r.Condition {
		r.Revision = w.serial()
	}
	r.Condition, r.Status, r.UpdatedAt = to, to.Status(), w.now()
	r.CancelRequested = r.CancelRequested || to == perdure.Cancelling
	if r.ErrorCode == suspect.Code && r.Status != perdure.Running {
		r.ErrorCode = "" // it is no error of the instance's own, for its parent to catch
	}
	if r.Status == perdure.Suspended && r.Line.Name != "" {
		r.Line = store.Line{} // it asks again when it is resumed
		w.makeDue(r)
	}
	w.touch(r)
	switch r.Status {
	case from:
	case perdure.Running:
		r.Takeovers = 0
		w.emitInstance(r, "resumed")
	case perdure.Suspended:
		w.emitInstance(r, "suspended")
	case perdure.Completed:
		w.complete(r)
	}
}

func (w *work) complete(r *Row) {
	release(r)
	r.WakeAt, r.NextTimer, r.Waiting, r.Line = time.Time{}, time.Time{}, "", store.Line{}
	w.emitInstance(r, "completed")
	w.ended(r, store.ChildEnd{Ref: r.Ref, Condition: r.Condition, Reason: r.Reason, ErrorCode: r.ErrorCode, Result: r.Body.Result})
	if w.deletesOnCompletion(r) {
		w.retire(r, takesMessages(r.Ref, r.Kind) == nil && w.slots[r.ID].renamedFrom == perdure.Ref{})
	}
}

// reachParent makes sure of the row that ended may write to.
func (w *work) reachParent(r *Row) error {
	if r.Notify == "" || r.Status == perdure.Completed {
		return nil
	}
	_, err := w.lookup(r.Parent)
	return err
}

// ended tells those who wait for an instance that it has completed or is deleted.
func (w *work) ended(r *Row, end store.ChildEnd) {
	if r.Kind.Hosted() {
		w.effects.Completed = append(w.effects.Completed, r.ID)
	}
	w.stopChildren(r, end.Condition)
	if r.Notify == "" || w.slots[r.Parent] == nil {
		return
	}
	if parent := w.slots[r.Parent].row; parent != nil && parent.Status != perdure.Completed {
		payload, _ := json.Marshal(end) // the result was checked to be JSON
		key, _ := w.keyOf(r)            // a process that has none has written no result
		w.deliver(parent, Message{Role: Notice, sendersKey: key, Message: perdure.Message{Name: r.Notify, Payload: payload, Trace: r.Trace}})
	}
}

// makeDue has a flow looked at now. An earlier time stays, which keeps its
// place in line and leaves the index on it alone.
func (w *work) makeDue(r *Row) {
	if r.WakeAt.IsZero() || r.WakeAt.After(w.now()) {
		r.WakeAt = w.now()
		w.touch(r)
	}
}

func (w *work) due(r *Row) bool {
	return r.Kind == perdure.KindFlow && Wakeable(r.Condition) && !r.WakeAt.IsZero() && !r.WakeAt.After(w.now())
}

// wake tells a host of a flow, if it is due.
func (w *work) wake(r *Row) {
	if w.restoring || !w.due(r) || w.service(r).Held {
		return
	}
	wake := store.Wake{ID: r.ID, Service: r.Ref.ServiceName(), Version: r.Version}
	if w.owned(r) {
		wake.Owner = r.Owner
	}
	w.effects.Wakes = append(w.effects.Wakes, wake)
}

func (w *work) wantsEvents(r *Row) bool {
	return !w.restoring && w.service(r).Setting(perdure.OptionEvents).Value == "true"
}

func (w *work) emitInstance(r *Row, event string) {
	if w.wantsEvents(r) {
		payload, _ := json.Marshal(struct { // its times were checked to be in range
			perdure.Instance
			Actor string `json:"actor"`
		}{w.view(r).Instance, w.slots[r.ID].actor})
		w.publish(r, store.Outgoing{Lifecycle: event, Payload: payload, Trace: r.Trace})
	}
}

func (w *work) publish(r *Row, out store.Outgoing) {
	out.Seq, out.Ref, out.At = w.serial(), r.Ref, w.now()
	if out.MessageID == "" {
		out.MessageID = newID().String()
	}
	w.changes.Outbox = append(w.changes.Outbox, out)
	w.effects.Outbox = append(w.effects.Outbox, out)
}
