package memory

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/reasons"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// matches reports whether an instance has a row in a table that a filter selects.
func matches(of store.Table, f *perdure.Filter, i *instance) bool {
	if of == store.OfCommands && i.Command == nil || of == store.OfDeadLetters && i.deadLetter == nil {
		return false
	}
	for name, want := range f.Properties {
		if value, ok := i.Properties[name]; !ok || value != want {
			return false
		}
	}
	if since := i.AtStepSince(); !f.AtStepBefore.IsZero() && (since.IsZero() || !since.Before(f.AtStepBefore)) {
		return false
	}
	return strings.HasPrefix(i.Key, f.KeyPrefix) && allows(f.Site, i.Site) && allows(f.Service, i.Service) && allows(f.Status, i.Status) && allows(f.Condition, i.Condition) &&
		allows(f.Machine, value(of, perdure.ByMachine, i)) && (f.Step == "" || reasons.AtStep(&i.Instance, f.Step)) && allows(f.Version, i.Version) &&
		(allows(f.ErrorCode, i.LoggedCode) || of != store.OfDeadLetters && f.ErrorCode == i.ErrorCode) &&
		allows(f.Parent, i.Parent) && (len(f.IDs) == 0 || slices.Contains(f.IDs, i.ID)) &&
		within(i.CreatedAt, f.CreatedAfter, f.CreatedBefore) && within(i.UpdatedAt, f.UpdatedAfter, f.UpdatedBefore)
}

func allows[T comparable](want, have T) bool { return cmp.Or(want, have) == have }

func within(t, from, before time.Time) bool {
	return !t.Before(from) && (before.IsZero() || t.Before(before))
}

// value gives a field of an instance's row in a table.
func value(of store.Table, field perdure.Field, i *instance) string {
	switch {
	case of == store.OfCommands && field == perdure.ByMachine:
		return i.Command.Machine
	case of == store.OfCommands && field == perdure.ByType:
		return string(i.Command.Type)
	case of == store.OfCommands && field == perdure.ByState:
		return string(i.Command.View(now()).State)
	case of == store.OfDeadLetters && field == perdure.ByMachine:
		return i.deadLetter.Machine
	case of == store.OfDeadLetters && field == perdure.ByType:
		return string(i.deadLetter.CommandType)
	case of == store.OfDeadLetters && field == perdure.ByError:
		return i.deadLetter.Code
	}
	switch field {
	case perdure.BySite:
		return i.Site
	case perdure.ByService:
		return i.Service
	case perdure.ByStatus:
		return string(i.Status)
	case perdure.ByCondition:
		return string(i.Condition)
	case perdure.ByMachine:
		return i.Machine
	case perdure.ByStep:
		return reasons.Step(&i.Instance)
	case perdure.ByVersion:
		return strings.TrimPrefix(strconv.Itoa(i.Version), "0")
	case perdure.ByError:
		return cmp.Or(i.ErrorCode, i.LoggedCode)
	}
	name, _ := storecore.Property(field)
	return i.Properties[name]
}

// page gives one page of a table. Item gives a row and its size.
func page[T any](ctx context.Context, d *database, of store.Table, q store.Query, backward bool,
	place func(*instance) storecore.Cursor, item func(*instance) (T, int),
) (perdure.Page[T], error) {
	limit, after, err := storecore.CheckQuery(q)
	if err != nil {
		return perdure.Page[T]{}, err
	}
	beyond := 1
	if backward {
		beyond = -1
	}
	defer d.lock()()
	rows := d.where(func(i *instance) bool {
		return matches(of, &q.Filter, i) && (after == nil || place(i).Compare(*after) == beyond)
	}, place)
	if backward {
		slices.Reverse(rows)
	}
	pager := storecore.NewPager[T](limit)
	for _, i := range rows {
		if row, size := item(i); !pager.Offer(row, place(i), size) {
			break
		}
	}
	return pager.Page, ctx.Err()
}

// List implements [store.Queries].
func (s *Store) List(ctx context.Context, q store.Query) (perdure.Page[store.Record], error) {
	return page(ctx, s.db, store.OfInstances, q, !q.OldestFirst,
		func(i *instance) storecore.Cursor { return storecore.At(i.CreatedAt, i.ID) },
		func(i *instance) (store.Record, int) {
			if q.Brief {
				return store.Record{Instance: perdure.Instance{ID: i.ID, Ref: i.Ref, CreatedAt: i.CreatedAt}}, 0
			}
			record := s.db.view(i, now())
			if q.Bodies {
				record.Body = storecore.CloneBody(i.Body)
				record = storecore.Whole(nil, record, i.Log)
			}
			return record, storecore.BodySize(&record.Body)
		})
}

// Commands implements [store.Queries].
func (s *Store) Commands(ctx context.Context, q store.Query) (perdure.Page[perdure.Command], error) {
	return page(ctx, s.db, store.OfCommands, q, false, inQueue,
		func(i *instance) (perdure.Command, int) { return i.Command.View(now()), len(i.Command.Argument) })
}

// DeadLetters implements [store.Queries].
func (s *Store) DeadLetters(ctx context.Context, q store.Query) (perdure.Page[perdure.DeadLetter], error) {
	return page(ctx, s.db, store.OfDeadLetters, q, true,
		func(i *instance) storecore.Cursor { return storecore.At(i.deadLetter.LastAttemptAt, i.ID) },
		func(i *instance) (perdure.DeadLetter, int) {
			entry := *i.deadLetter
			entry.Argument = bytes.Clone(entry.Argument)
			return entry, len(entry.Argument)
		})
}

// Count implements [store.Queries].
func (s *Store) Count(ctx context.Context, of store.Table, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	if err := storecore.CheckCount(of, f, by); err != nil {
		return nil, err
	}
	defer s.db.lock()()
	groups, places := []perdure.Group{}, map[string]int{}
	group := func(values []string) *perdure.Group {
		key := strings.Join(values, "\x00")
		if _, ok := places[key]; !ok {
			places[key], groups = len(groups), append(groups, perdure.Group{Values: values})
		}
		return &groups[places[key]]
	}
	if len(by) == 0 {
		group([]string{})
	}
	for _, i := range s.db.instances {
		if matches(of, &f, i) {
			values := make([]string, len(by))
			for n, field := range by {
				values[n] = value(of, field, i)
			}
			group(values).Count++
		}
	}
	storecore.SortGroups(groups)
	return groups, ctx.Err()
}
