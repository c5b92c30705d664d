package ops

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/reasons"
	"github.com/perdure-dev/perdure/store"
)

// Sieve is the store's lists and counts, for filters that may hold [perdure.None] or [perdure.Only].
// It asks the provider for a wider filter and leaves out the rest, so every provider gives the same
// answer. A program that knows neither takes them for a plain step or code, and matches nothing.
type Sieve struct{ p Parts }

// Sieve gives the lists and counts of the store.
func (p Parts) Sieve() Sieve { return Sieve{p} }

// exact has the values that a row's groups must have, where the provider cannot match them.
type exact map[perdure.Field]string

func widen(f perdure.Filter) (perdure.Filter, exact) {
	want := exact{}
	for field, text := range map[perdure.Field]*string{perdure.ByStep: &f.Step, perdure.ByError: &f.ErrorCode} {
		if value, only := strings.CutPrefix(*text, perdure.Only("")); only {
			*text, want[field] = value, value
		} else if *text == perdure.None {
			*text, want[field] = "", ""
		}
	}
	return f, want
}

// Count is that of [store.Provider].
func (s Sieve) Count(ctx context.Context, of store.Table, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	if k, err := s.scannerFor(new(f)); k != nil || err != nil {
		return SumPages(len(by), func(after string) (perdure.Page[perdure.Group], error) { return s.CountPage(ctx, of, f, after, by...) })
	}
	f, want := widen(f)
	if len(want) == 0 {
		return s.p.Reads().Count(ctx, of, f, by...)
	}
	fields, values := slices.Clone(by), []string{}
	for field, value := range want {
		fields, values = append(fields, field), append(values, value)
	}
	groups, err := s.p.Reads().Count(ctx, of, f, fields...)
	if err != nil {
		return nil, err
	}
	groups = slices.DeleteFunc(groups, func(g perdure.Group) bool { return !slices.Equal(g.Values[len(by):], values) })
	for i := range groups {
		groups[i].Values = groups[i].Values[:len(by)]
	}
	if len(by) == 0 && len(groups) == 0 {
		groups = []perdure.Group{{Values: []string{}}}
	}
	return groups, nil
}

// List is that of [store.Provider].
func (s Sieve) List(ctx context.Context, q store.Query) (perdure.Page[store.Record], error) {
	return sift(ctx, s, store.OfInstances, s.p.Reads().List, q, func(r store.Record) perdure.ID { return r.ID })
}

// Commands is that of [store.Provider].
func (s Sieve) Commands(ctx context.Context, q store.Query) (perdure.Page[perdure.Command], error) {
	return sift(ctx, s, store.OfCommands, s.p.Reads().Commands, q, func(cmd perdure.Command) perdure.ID { return cmd.InstanceID })
}

// DeadLetters is that of [store.Provider].
func (s Sieve) DeadLetters(ctx context.Context, q store.Query) (perdure.Page[perdure.DeadLetter], error) {
	return sift(ctx, s, store.OfDeadLetters, s.p.Reads().DeadLetters, q, func(d perdure.DeadLetter) perdure.ID { return d.InstanceID })
}

// siftPage is how many rows are read at a time once the first page has not been enough.
const siftPage = 1000

// sift fills a page with the rows that pass. A cursor cannot point into the middle of a provider's
// page, so one that has more passing rows than there is room for is read again, shorter.
func sift[T any](ctx context.Context, s Sieve, of store.Table, list Lister[T], q store.Query, idOf func(T) perdure.ID) (perdure.Page[T], error) {
	switch k, err := s.scannerFor(&q.Filter); {
	case err != nil:
		return perdure.Page[T]{}, err
	case k != nil:
		return scan(ctx, k, func(ctx context.Context, q store.Query) (perdure.Page[T], error) {
			return sift(ctx, s, of, list, q, idOf)
		}, q, idOf)
	}
	var want exact
	q.Filter, want = widen(q.Filter)
	if len(want) == 0 {
		return list(ctx, q)
	}
	limit, sifted := cmp.Or(q.Limit, store.DefaultPage), perdure.Page[T]{Items: []T{}}
	for {
		page, err := list(ctx, q)
		if err != nil {
			return page, err
		}
		ids := make([]perdure.ID, len(page.Items))
		for i, item := range page.Items {
			ids[i] = idOf(item)
		}
		passing, err := s.passing(ctx, of, ids, want)
		if err != nil {
			return perdure.Page[T]{}, err
		}
		if room := limit - len(sifted.Items); len(passing) > room {
			q.Limit = passing[room-1] + 1
			continue
		}
		for _, i := range passing {
			sifted.Items = append(sifted.Items, page.Items[i])
		}
		sifted.Next, q.After, q.Limit = page.Next, page.Next, siftPage
		// A page with bodies may end early, to bound memory.
		if page.Next == "" || len(sifted.Items) == limit || q.Bodies && len(sifted.Items) > 0 {
			return sifted, nil
		}
	}
}

// passing gives the indexes of those instances whose rows in a table are in the wanted groups.
func (s Sieve) passing(ctx context.Context, of store.Table, ids []perdure.ID, want exact) (indexes []int, err error) {
	records, err := s.p.Records(ctx, ids...)
	if err != nil {
		return nil, err
	}
	step, byStep := want[perdure.ByStep]
	code, byError := want[perdure.ByError]
	var logged map[perdure.ID]perdure.DeadLetter
	if byError {
		logged, err = s.p.DeadLetters(ctx, ids...)
		if err != nil {
			return nil, err
		}
	}
	for i, id := range ids {
		record, exists := records[id]
		if of == store.OfDeadLetters {
			record.ErrorCode = ""
		}
		if exists && (!byStep || reasons.Step(&record.Instance) == step) && (!byError || cmp.Or(record.ErrorCode, logged[id].Code) == code) {
			indexes = append(indexes, i)
		}
	}
	return indexes, nil
}

// A Lister reads one page.
type Lister[T any] func(context.Context, store.Query) (perdure.Page[T], error)

// lookUp reads the rows of up to [store.MaxPage] instances, by instance id.
func lookUp[T any](ctx context.Context, list Lister[T], ids []perdure.ID, idOf func(T) perdure.ID) (map[perdure.ID]T, error) {
	found := map[perdure.ID]T{}
	if len(ids) == 0 {
		return found, nil // a filter with no ids would match everything
	}
	page, err := list(ctx, store.Query{Filter: perdure.Filter{IDs: ids}, Limit: len(ids)})
	for _, item := range page.Items {
		found[idOf(item)] = item
	}
	return found, err
}

// Records reads instances without their bodies.
func (p Parts) Records(ctx context.Context, ids ...perdure.ID) (map[perdure.ID]store.Record, error) {
	return lookUp(ctx, p.Reads().List, ids, func(r store.Record) perdure.ID { return r.ID })
}

// Commands reads the commands that instances have in the queue.
func (p Parts) Commands(ctx context.Context, ids ...perdure.ID) (map[perdure.ID]perdure.Command, error) {
	return lookUp(ctx, p.Reads().Commands, ids, func(cmd perdure.Command) perdure.ID { return cmd.InstanceID })
}

// DeadLetters reads the entries that instances have in the error log.
func (p Parts) DeadLetters(ctx context.Context, ids ...perdure.ID) (map[perdure.ID]perdure.DeadLetter, error) {
	return lookUp(ctx, p.Reads().DeadLetters, ids, func(d perdure.DeadLetter) perdure.ID { return d.InstanceID })
}
