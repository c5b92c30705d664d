package resident

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/store"
)

// past gives what keeps the body that c replaces, or nil. keep counts the new body too. The caller holds writeLock.
func (w *writer) past(c *change, keep int) (_ *store.Past, err error) {
	repair := c.command != nil
	if keep < 2 && !repair || c.create != (perdure.Ref{}) || w.stored.State == nil || payload.PastKeeper(w.env.Store) == nil {
		return nil, nil
	}
	// A worker of the release before would replace the next body and keep nothing, which cuts off the way back from it.
	whole := repair || w.env.ChangesAllowed == nil || !w.env.ChangesAllowed.Load()
	var properties map[string]string
	if whole || changesProperties(&c.Save, w.record.Properties) {
		properties = map[string]string{}
		maps.Copy(properties, w.record.Properties)
	}
	past := &store.Past{By: cmp.Or(c.by, stepsIn(c.History)), Pinned: repair, Keep: max(keep-1, 0)}
	past.Data, err = payload.PackPast(w.stored, w.storing, properties, whole)
	if past.Data == nil {
		return nil, err
	}
	return past, nil
}

func changesProperties(s *model.Save, stored map[string]string) bool {
	for name, value := range s.SetProperties {
		if old, had := stored[name]; !had || old != value {
			return true
		}
	}
	return len(s.DropProperties) > 0
}

// stepsIn names the steps that a save's history tells of.
func stepsIn(history []perdure.HistoryEntry) string {
	var steps []string
	for _, e := range history {
		if e.Step != "" && !slices.Contains(steps, e.Step) {
			steps = append(steps, e.Step)
		}
	}
	return strings.Join(steps, ", ")
}

// planFromPast is plan for a rewind or a fork. A failure to read the past is no refusal, unless it would come again.
func (t *Table) planFromPast(ctx context.Context, s *catalog.Service, version int, repair model.Repair) (repaired model.Repaired, err error) {
	if payload.PastKeeper(t.env.Store) == nil {
		return repaired, RefusalError{payload.ErrNoPast}
	}
	repair.History, err = t.env.Store.History(ctx, repair.Record.ID)
	if err != nil {
		return repaired, err
	}
	var unread error
	repair.Past = func(yield func(payload.Past) bool) {
		for past, err := range payload.Pasts(ctx, t.env.Store, repair.Record) {
			unread = err
			if err != nil || !yield(past) {
				return
			}
		}
	}
	repaired, err = t.plan(s, version, repair)
	if errors.Is(unread, codec.ErrUnreadable) {
		unread = RefusalError{unread}
	}
	return repaired, cmp.Or(unread, err)
}
