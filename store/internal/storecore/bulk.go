package storecore

import (
	"context"
	"errors"
	"iter"
	"maps"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/store"
)

// importBatch is how many instances an import writes at a time.
const importBatch = 2000

// Import feeds instances to insert, a batch at a time, within the caller's
// transaction. Insert writes Inserted and History, leaves out the instances that
// exist, and leaves in Inserted those that it added. Write takes the audit entry, at the end.
func Import(ctx context.Context, all iter.Seq2[store.New, error], read Reader, insert, write func(*Changes) error) (added, existing int64, err error) {
	audit := importAudit{by: askedBy(ctx), id: newID()}
	var batch []store.New
	var latest time.Time
	var total int64
	size := 0
	flush := func() error {
		if len(batch) == 0 {
			return nil
		}
		need := Need{Blocks: len(batch)/SerialBlock + 1}
		found, err := read(need)
		if err != nil {
			return err
		}
		w := newWork(need, found)
		w.restoring = true
		earliest := found.Now.Add(-time.Duration(len(batch)) * time.Microsecond)
		for i := range batch {
			id := batch[i].Ref.ID()
			if w.slots[id] != nil {
				continue
			}
			w.slots[id] = &slot{}
			w.order = append(w.order, w.slots[id])
			// A microsecond each, up to now, so that lists keep the order of the file.
			latest = latest.Add(time.Microsecond)
			if latest.Before(earliest) {
				latest = earliest
			}
			w.found.Now = latest
			w.create(id, &batch[i])
		}
		changes, err := w.finish()
		if err != nil {
			return err
		}
		err = insert(changes)
		audit.at = found.Now
		audit.count(changes.Inserted)
		added, total, batch, size = added+int64(len(changes.Inserted)), total+int64(len(batch)), batch[:0], 0
		return err
	}
	for n, err := range all {
		if err == nil {
			err = checkNew(&n)
		}
		if err != nil {
			return 0, 0, err
		}
		n.Body, n.Properties = CloneBody(n.Body), maps.Clone(n.Properties) // the sequence may reuse them
		batch, size = append(batch, n), size+BodySize(&n.Body)
		if len(batch) == importBatch || size >= groupBytes {
			if err := flush(); err != nil {
				return 0, 0, err
			}
		}
	}
	if err := flush(); err != nil {
		return 0, 0, err
	}
	return added, total - added, write(audit.finish(total - added))
}

// Retire deletes the completed instances that are past their service's retention.
func Retire(ctx context.Context, s *Store, queries store.Queries) error {
	services, err := queries.Services(ctx)
	if err != nil {
		return err
	}
	for _, service := range services {
		retention, _ := moment.Duration(service.Setting(perdure.OptionRetention).Value)
		if retention <= 0 {
			continue
		}
		now, err := queries.Now(ctx)
		if err != nil {
			return err
		}
		filter := perdure.Filter{Site: service.Site, Service: service.Service, Status: perdure.Completed, UpdatedBefore: now.Add(-retention)}
		if err := s.retire(ctx, queries, store.Query{Filter: filter, Limit: groupOps, OldestFirst: true}); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) retire(ctx context.Context, queries store.Queries, q store.Query) error {
	for {
		page, err := queries.List(ctx, q)
		if err != nil {
			return err
		}
		ids := make([]perdure.ID, len(page.Items))
		for i := range page.Items {
			ids[i] = page.Items[i].ID
		}
		for _, d := range s.delete(ctx, ids, q.Filter.UpdatedBefore) {
			if d.Err != nil && !errors.Is(d.Err, perdure.ErrNotFound) && !errors.Is(d.Err, ErrBlocked) {
				return d.Err
			}
		}
		q.After = page.Next
		if q.After == "" {
			return nil
		}
	}
}
