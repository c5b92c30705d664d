package storecore

import (
	"cmp"
	"maps"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/store"
)

func newID() perdure.ID { return uuid.Must(uuid.NewV7()) }

func createOp(n store.New, out *store.Result) *op {
	id := n.Ref.ID()
	likely := n.Lock != nil && n.Lock.Leased && (n.Receipt == nil || n.Kind == perdure.KindService)
	return &op{id: id, likely: likely, command: family.Reuses(&n), receipts: receiptKeys(id, n.Receipt), size: BodySize(&n.Body), err: checkNew(&n), run: func(w *work) error {
		if err := w.mayCreate(id, &n); err != nil {
			return err
		}
		r := w.create(id, &n)
		*out = w.result(r)
		out.Token, out.Created = r.Token, true
		return nil
	}}
}

func (w *work) mayCreate(id perdure.ID, n *store.New) error {
	r, err := w.lookup(id)
	if err != nil {
		return err
	}
	if err := w.checkReceipt(id, n.Ref, n.Receipt); err != nil {
		return err
	}
	if r != nil {
		if err := w.mayReplace(r, n); err != nil {
			return err
		}
	}
	if n.Notify != "" && n.Condition.Status() == perdure.Completed {
		if _, err := w.lookup(n.Parent); err != nil {
			return err
		}
	}
	return cmp.Or(w.checkLease(n.Lock), w.maySealBody(n.Ref, &n.Body))
}

func (w *work) create(id perdure.ID, n *store.New) *Row {
	if earlier := w.slots[id].row; earlier != nil && family.Reuses(n) {
		return w.replace(earlier, n)
	}
	r := &Row{Notify: n.Notify, BodyChanged: true}
	r.ID, r.Ref = id, n.Ref.ServiceName().Ref(n.Ref.Key)
	r.Site, r.Service, r.Key = r.Ref.Site, r.Ref.Service, r.Ref.Key
	r.Kind, r.Version = cmp.Or(w.service(r).Kind, n.Kind), n.Version
	r.Body, r.Properties = storedBody(n.Body), maps.Clone(n.Properties)
	r.Reason, r.Parent, r.Trace, r.Revision = n.Reason, n.Parent, clean(n.Trace), w.serial()
	r.CreatedAt, r.UpdatedAt, r.Tenant, r.Priority = w.now(), w.now(), n.Tenant, n.Priority
	if !n.CreatedAt.IsZero() && n.CreatedAt.Before(w.now()) {
		r.CreatedAt = Stamp(n.CreatedAt)
	}

	delayed := n.StartAt.After(w.now())
	r.Condition = cmp.Or(n.Condition, perdure.Active)
	if n.Condition == "" && (delayed || r.Kind == perdure.KindService) {
		r.Condition = perdure.Idle
	}
	r.Status, r.CancelRequested = r.Condition.Status(), r.Condition == perdure.Cancelling
	// An instance of no known kind is due too: its service may turn out to be a flow.
	switch {
	case r.Status == perdure.Completed:
	case delayed:
		r.WakeAt = stampUp(n.StartAt)
		r.NextTimer = r.WakeAt
	default:
		r.WakeAt = w.now()
	}

	s := w.slots[id]
	s.row, s.inserted = r, true
	w.record(r, perdure.HistoryEntry{Event: perdure.EventCreated, Actor: n.Actor})
	if w.restoring {
		return r
	}
	w.keepReceipt(id, n.Receipt)
	w.emitInstance(r, "started")
	switch {
	case r.Status == perdure.Completed:
		w.record(r, perdure.HistoryEntry{Event: perdure.EventCompleted, Actor: n.Actor, Detail: string(r.Condition)})
		w.complete(r)
	case n.Lock != nil:
		w.lock(r, *n.Lock)
	default:
		w.wake(r)
	}
	return r
}

// storedBody fills in the defaults of a body.
func storedBody(b store.Body) store.Body {
	s := &b.State
	s.Format, s.Encoding = cmp.Or(s.Format, store.JSON), cmp.Or(s.Encoding, store.Plain)
	if len(s.Binary) == 0 {
		s.Binary, s.Text = nil, cmp.Or(s.Text, "null")
	}
	b.Progress, b.Values, b.Result = nilIfEmpty(b.Progress), nilIfEmpty(b.Values), nilIfEmpty(b.Result)
	return b
}

func nilIfEmpty(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	return b
}

// deleteOp removes an instance. With a cutoff it is retention's delete, and
// spares an instance that did not complete before then.
func deleteOp(id perdure.ID, cutoff time.Time, out *store.Deleted) *op {
	retention := !cutoff.IsZero()
	return &op{id: id, command: !retention, impatient: retention, run: func(w *work) error {
		r, err := w.row(id)
		if err != nil {
			return err
		}
		if retention {
			return w.expire(r, cutoff)
		}
		if err := w.reachParent(r); err != nil {
			return err
		}
		if r.Status != perdure.Completed {
			w.evict(r)
			w.ended(r, store.ChildEnd{Ref: r.Ref, Condition: perdure.Terminated, Reason: "deleted"})
		}
		w.auditDelete(r)
		w.slots[id].deleted = true
		*out = store.Deleted{Ref: r.Ref, Effects: w.effects}
		return nil
	}}
}
