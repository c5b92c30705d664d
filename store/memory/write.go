package memory

import (
	"bytes"
	"maps"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// receiptChanges is what a transaction has done to one instance's receipts.
type receiptChanges struct {
	// drop picks the committed ones that went with the instance.
	drop  func(storecore.Receipt) bool
	added map[string]storecore.Receipt
}

func (t *transaction) receiptsOf(id perdure.ID) *receiptChanges {
	if t.receipts[id] == nil {
		t.receipts[id] = &receiptChanges{added: map[string]storecore.Receipt{}}
	}
	return t.receipts[id]
}

func (t *transaction) receipt(key storecore.ReceiptKey) (storecore.Receipt, bool) {
	r, ok := t.db.receipts[key.ID][key.Key]
	if own := t.receipts[key.ID]; own != nil {
		if r, ok := own.added[key.Key]; ok {
			return r, true
		}
		ok = ok && (own.drop == nil || !own.drop(r))
	}
	return r, ok
}

// own gives this transaction's copy of an instance. One that was created and
// deleted in the same write has none, and gets a blank that is then dropped.
func (t *transaction) own(id perdure.ID) *instance {
	if t.written[id] == nil {
		copied := instance{}
		if i := t.get(id); i != nil {
			copied = *i
			copied.messages = slices.Clip(copied.messages)
		}
		t.written[id] = &copied
	}
	return t.written[id]
}

func (t *transaction) write(c *storecore.Changes) {
	defer t.db.lock()()
	t.writeLocked(c)
}

func (t *transaction) writeLocked(c *storecore.Changes) {
	for _, r := range c.Renames {
		t.rename(r)
	}
	for _, r := range slices.Concat(c.Inserted, c.Updated) {
		i := t.own(r.ID)
		body, log, command := i.Body, i.Log, i.Command
		if r.BodyChanged {
			body = storecore.CloneBody(r.Body)
		}
		if r.DropChanges {
			log = nil
		}
		for _, change := range r.NewChanges { // appending is as safe as it is for the history, below
			log = append(log, bytes.Clone(change.Data))
		}
		i.Row = *r
		i.Body, i.Log, i.Command, i.DropChanges, i.NewChanges = body, log, command, false, nil
	}
	for _, command := range c.DropCommands {
		t.own(command.InstanceID).Command = nil
	}
	for _, command := range slices.Concat(c.NewCommands, c.TriedCommands) {
		command.Argument = bytes.Clone(command.Argument)
		t.own(command.InstanceID).Command = command
	}
	for _, entry := range c.DeadLetters {
		t.own(entry.InstanceID).deadLetter = entry
	}
	for _, id := range c.DropDeadLetters {
		t.own(id).deadLetter = nil
	}
	// Appending to the committed history is safe: readers see only its length, and the instance has one writer.
	for _, e := range c.History {
		i := t.own(e.InstanceID)
		i.history = append(i.history, e)
		i.history = i.history[max(len(i.history)-perdure.MaxHistoryEntries, 0):]
	}
	for _, m := range c.Messages {
		i := t.own(m.InstanceID)
		m.Payload = bytes.Clone(m.Payload)
		i.messages = append(i.messages, m)
	}
	for id, seqs := range c.DropMessages {
		i := t.own(id)
		i.messages = slices.DeleteFunc(slices.Clone(i.messages), func(m storecore.Message) bool { return slices.Contains(seqs, m.Seq) })
	}
	for _, r := range c.Receipts {
		r.Result = bytes.Clone(r.Result)
		t.receiptsOf(r.ID).added[r.Key] = r
	}
	for _, out := range c.Outbox {
		out.Payload, out.Headers = bytes.Clone(out.Payload), maps.Clone(out.Headers)
		t.outbox = append(t.outbox, out)
	}
	for _, a := range c.Feeds {
		t.own(a.ID).appendFeed(a)
	}
	t.audit = append(t.audit, c.Audit)
	for _, a := range c.Pasts {
		t.own(a.ID).appendPast(a.PastState)
	}
	t.handOver(c)
	t.remove(c.Deleted, func(storecore.Receipt) bool { return true })
	t.remove(c.Retired, func(r storecore.Receipt) bool { return r.Expires.IsZero() })
}

func (t *transaction) remove(ids []perdure.ID, drop func(storecore.Receipt) bool) {
	for _, id := range ids {
		t.written[id] = nil
		own := t.receiptsOf(id)
		own.drop = drop
		maps.DeleteFunc(own.added, func(_ string, r storecore.Receipt) bool { return drop(r) })
	}
}

// commit publishes the writes. The caller holds db.mu.
func (t *transaction) commit() {
	d := t.db
	for id, i := range t.written {
		if i == nil {
			delete(d.instances, id)
		} else {
			d.instances[id] = i
		}
	}
	for id, own := range t.receipts {
		if d.receipts[id] == nil {
			d.receipts[id] = map[string]storecore.Receipt{}
		}
		if own.drop != nil {
			maps.DeleteFunc(d.receipts[id], func(_ string, r storecore.Receipt) bool { return own.drop(r) })
		}
		maps.Copy(d.receipts[id], own.added)
		if len(d.receipts[id]) == 0 {
			delete(d.receipts, id)
		}
	}
	for _, changes := range t.audit {
		d.audit.add(changes)
	}
	for _, out := range t.outbox {
		d.outbox = append(d.outbox, pending{Outgoing: out, takenAt: out.At})
	}
}
