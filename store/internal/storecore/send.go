package storecore

import (
	"cmp"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/store"
)

func sendOp(s store.Send, out *store.Result) *op {
	return &op{id: s.To, command: family.Reuses(s.Start), receipts: sendKeys(&s), parts: 1, size: sendSize(&s), err: checkSend(&s), run: func(w *work) error {
		if err := w.maySend(&s); err != nil {
			return err
		}
		before := w.slots[s.To].row
		r := w.send(&s)
		*out = w.result(r)
		out.Created = r != before
		return nil
	}}
}

func sendKeys(s *store.Send) []ReceiptKey {
	var keys []ReceiptKey
	if s.Start != nil {
		keys = receiptKeys(s.To, s.Start.Receipt)
	}
	if s.Message.ID != "" {
		keys = append(keys, ReceiptKey{s.To, MessageKey(s.Message.ID)})
	}
	return keys
}

func sendSize(s *store.Send) int {
	if s.Start != nil {
		return len(s.Message.Payload) + BodySize(&s.Start.Body)
	}
	return len(s.Message.Payload)
}

func (w *work) repeated(s *store.Send) bool {
	return s.Message.ID != "" && w.remembers(ReceiptKey{s.To, MessageKey(s.Message.ID)})
}

func (w *work) maySend(s *store.Send) error {
	r, err := w.lookup(s.To)
	switch {
	case err != nil:
		return err
	case w.repeated(s):
		return perdure.Errorf(perdure.ErrDuplicate, "the instance has taken a message with the id %q already", s.Message.ID)
	case r == nil && s.Start == nil:
		return NotFound(s.To)
	case r == nil, replaces(s, r):
		if err := takesMessages(s.Start.Ref, w.found.Services[s.Start.Ref.ServiceName()].Kind); err != nil {
			return err
		}
		return w.mayCreate(s.To, s.Start)
	case r.Status == perdure.Completed:
		return perdure.Errorf(perdure.ErrCompleted, "%s is completed (%s) and takes no more messages", r.Ref, r.Condition)
	case len(s.Message.Payload) > 0 || s.Start != nil:
		return cmp.Or(takesMessages(r.Ref, r.Kind), refusalOf(w.messageKey(r, s.Message.Payload)))
	}
	return takesMessages(r.Ref, r.Kind)
}

func takesMessages(ref perdure.Ref, kind perdure.Kind) error {
	if kind != "" && kind != perdure.KindFlow {
		return perdure.Errorf(perdure.ErrConflict, "%s is not a flow, and only flows take messages", ref)
	}
	return nil
}

func (w *work) send(s *store.Send) *Row {
	r := w.slots[s.To].row
	// A run that this very write has started, or sent to, is not replaced.
	starts := r == nil || replaces(s, r) && !w.slots[s.To].changed
	m := messageOf(s, starts)
	if starts {
		told := len(w.effects.Wakes)
		r = w.create(s.To, s.Start)
		if last := len(w.effects.Wakes) - 1; last >= told && w.effects.Wakes[last].ID == s.To && w.effects.Wakes[last].Lost == 0 {
			w.effects.Wakes = w.effects.Wakes[:last] // the message wakes it
		}
	}
	if s.Message.ID != "" {
		w.remember(ReceiptKey{s.To, MessageKey(s.Message.ID)}, nil, s.Remember)
	}
	w.deliver(r, m)
	return r
}

func (w *work) deliver(r *Row, m Message) {
	m.Seq, m.SentAt, m.Trace, m.Payload = w.serial(), w.now(), clean(m.Trace), nilIfEmpty(m.Payload)
	m.InstanceID = r.ID
	if w.found.Guessed && m.Seq < r.LastMessage {
		w.fault = ErrDoubtful // the serial was drawn before another process sent that one, and the flow would never look so far back
	}
	w.changes.Messages = append(w.changes.Messages, m)
	r.LastMessage = m.Seq
	w.touch(r)
	w.makeDue(r)
	w.wake(r)
}

func receiptKeys(id perdure.ID, r *store.Receipt) []ReceiptKey {
	if r == nil {
		return nil
	}
	return []ReceiptKey{{id, CallKey(r.Key)}}
}

func (w *work) checkReceipt(id perdure.ID, ref perdure.Ref, r *store.Receipt) error {
	if r != nil && w.remembers(ReceiptKey{id, CallKey(r.Key)}) {
		return perdure.Errorf(perdure.ErrDuplicate, "%s has seen the key %q already", ref, r.Key)
	}
	return nil
}

func (w *work) keepReceipt(id perdure.ID, r *store.Receipt) {
	if r != nil {
		w.remember(ReceiptKey{id, CallKey(r.Key)}, r.Result, r.Keep)
	}
}

func (w *work) remembers(key ReceiptKey) bool {
	expires, ok := w.receipts[key]
	return ok && (expires.IsZero() || expires.After(w.now()))
}

func (w *work) remember(key ReceiptKey, result []byte, keep time.Duration) {
	if _, expired := w.receipts[key]; expired {
		w.changes.DropReceipts = append(w.changes.DropReceipts, key)
	}
	receipt := Receipt{ReceiptKey: key, Result: result}
	if keep > 0 {
		receipt.Expires = stampUp(w.now().Add(keep))
	}
	if w.receipts == nil {
		w.receipts = map[ReceiptKey]time.Time{}
	}
	w.receipts[key] = time.Time{} // live for the rest of this commit, whatever the clock does
	w.changes.Receipts = append(w.changes.Receipts, receipt)
}
