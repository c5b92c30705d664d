package memory

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// pending is a message in the outbox.
type pending struct {
	store.Outgoing
	takenAt time.Time
	cause   string
}

// where gives the instances that keep accepts, in order. The caller holds d.mu.
func (d *database) where(keep func(*instance) bool, place func(*instance) storecore.Cursor) []*instance {
	var kept []*instance
	for _, i := range d.instances {
		if keep(i) {
			kept = append(kept, i)
		}
	}
	slices.SortFunc(kept, func(a, b *instance) int { return place(a).Compare(place(b)) })
	return kept
}

func inQueue(i *instance) storecore.Cursor { return storecore.Cursor{Rank: i.Command.Position} }

// Oldest implements storecore.Backend.
func (d *database) Oldest(_ context.Context, q store.Dequeue, except []perdure.ID, limit int) (ids []perdure.ID, _ error) {
	defer d.lock()()
	at := now()
	due := d.where(func(i *instance) bool {
		if i.Command == nil || i.Ref.ServiceName() != q.Service || i.Command.Until.After(at) {
			return false
		}
		r := i.Row
		r.Kind = d.kind(i)
		return !storecore.Passes(&q, &r, d.owned(i, at), d.services[q.Service].Held) && !slices.Contains(except, i.ID)
	}, inQueue)
	for _, i := range due[:min(limit, len(due))] {
		ids = append(ids, i.ID)
	}
	return ids, nil
}

// Backlog implements [store.Queries].
func (s *Store) Backlog(ctx context.Context) ([]store.Backlog, error) {
	defer s.db.lock()()
	at := now()
	byName := map[perdure.ServiceName]store.Backlog{}
	for _, i := range s.db.where(func(i *instance) bool { return i.Command != nil }, inQueue) {
		c, name := i.Command, i.Ref.ServiceName()
		b, ok := byName[name]
		if !ok {
			b = store.Backlog{Service: name, Age: at.Sub(c.EnqueuedAt)}
		}
		if !b.Due && !c.Until.After(at) {
			b.Due, b.Overdue, b.DueSince = true, at.Sub(c.Until), c.EnqueuedAt
		}
		byName[name] = b
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b store.Backlog) int { return storecore.CompareServices(a.Service, b.Service) }), ctx.Err()
}

// TakeOutbox implements [store.Control].
func (s *Store) TakeOutbox(ctx context.Context, limit int, hold time.Duration) (taken []store.Outgoing, err error) {
	limit, err = storecore.CheckLimit(limit)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	defer s.db.lock()()
	at := now()
	slices.SortFunc(s.db.outbox, func(a, b pending) int { return cmp.Compare(a.Seq, b.Seq) })
	for i, p := range s.db.outbox {
		if len(taken) < limit && !p.takenAt.After(at.Add(-hold)) {
			s.db.outbox[i].takenAt, p.Payload, p.Headers = at, bytes.Clone(p.Payload), maps.Clone(p.Headers)
			taken = append(taken, p.Outgoing)
		}
	}
	return taken, nil
}

// RemoveOutbox implements [store.Control].
func (s *Store) RemoveOutbox(_ context.Context, seqs []int64) error {
	defer s.db.lock()()
	s.db.outbox = slices.DeleteFunc(s.db.outbox, func(p pending) bool { return slices.Contains(seqs, p.Seq) })
	return nil
}

// Prune implements [store.Control].
func (s *Store) Prune(ctx context.Context) error {
	d := s.db
	d.mu.Lock()
	at := now()
	maps.DeleteFunc(d.workers, func(_ perdure.ID, w perdure.Worker) bool { return !w.ExpiresAt.After(at) })
	maps.DeleteFunc(d.receipts, func(_ perdure.ID, receipts map[string]storecore.Receipt) bool {
		maps.DeleteFunc(receipts, func(_ string, r storecore.Receipt) bool { return expired(r, at) })
		return len(receipts) == 0
	})
	d.mu.Unlock()
	return errors.Join(s.pruneAuditLog(ctx), storecore.Retire(ctx, s.core, s))
}

func expired(r storecore.Receipt, at time.Time) bool {
	return !r.Expires.IsZero() && !r.Expires.After(at)
}
