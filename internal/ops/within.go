package ops

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/store"
)

// Reader is the part of a provider that reads.
type Reader interface {
	store.Queries
	Load(ctx context.Context, l store.Load) (store.Result, error)
}

// Reads gives the store as this client may see it. What its grant does not cover is not there, and the texts
// that it is denied are withheld. Bodies are given all the same, since jobs and diagrams are made of them.
func (p Parts) Reads() Reader {
	if p.Grant == nil {
		return p.Store
	}
	return within{p.Store, p}
}

// within is a [Reader] under a grant. It leaves Messages, Receipt and Documents as they are.
type within struct {
	Reader
	p Parts
}

func (w within) Load(ctx context.Context, l store.Load) (store.Result, error) {
	r, err := w.Reader.Load(ctx, l)
	if w.p.Grant.Narrow() && errors.Is(err, perdure.ErrNotFound) {
		err = w.p.Missing(l.ID)
	}
	if err != nil {
		return r, err
	}
	if reached, err := w.p.Reaches(ctx, r.Ref); err != nil || !reached {
		return store.Result{}, cmp.Or(err, w.p.Missing(l.ID))
	}
	grant.Withhold(w.p.Grant, &r.Instance)
	return r, nil
}

// OutOfReach begins the part of an error's message that tells of a narrow grant, as [WasDeleted] does for a delete.
const OutOfReach = " within your access, which is limited to "

// Missing is what a narrow grant is told of an instance, both if there is none and if it is another service's.
func (p Parts) Missing(id perdure.ID) error {
	return perdure.Errorf(perdure.ErrNotFound, "there is no instance %s%s%s", id, OutOfReach, p.Grant)
}

func (w within) History(ctx context.Context, id perdure.ID) ([]perdure.HistoryEntry, error) {
	if _, err := w.Load(ctx, store.Load{ID: id, SkipBody: true}); err != nil {
		return nil, err
	}
	entries, err := w.Reader.History(ctx, id)
	grant.Withhold(w.p.Grant, &entries)
	return entries, err
}

func (w within) Fates(ctx context.Context, commands []perdure.Command) ([]store.Fate, error) {
	fates, err := w.Reader.Fates(ctx, commands)
	grant.Withhold(w.p.Grant, &fates)
	return fates, err
}

func (w within) Services(ctx context.Context) ([]perdure.Service, error) {
	services, err := w.Reader.Services(ctx)
	return slices.DeleteFunc(services, func(s perdure.Service) bool { return !w.p.Grant.Covers(s.ServiceName) }), err
}

func (w within) Backlog(ctx context.Context) ([]store.Backlog, error) {
	backlog, err := w.Reader.Backlog(ctx)
	return slices.DeleteFunc(backlog, func(b store.Backlog) bool { return !w.p.Grant.Covers(b.Service) }), err
}

func (w within) List(ctx context.Context, q store.Query) (perdure.Page[store.Record], error) {
	return listWithin(ctx, w, w.Reader.List, q, func(r store.Record) perdure.Ref { return r.Ref })
}

func (w within) Commands(ctx context.Context, q store.Query) (perdure.Page[perdure.Command], error) {
	return listWithin(ctx, w, w.Reader.Commands, q, func(c perdure.Command) perdure.Ref { return c.Ref })
}

func (w within) DeadLetters(ctx context.Context, q store.Query) (perdure.Page[perdure.DeadLetter], error) {
	return listWithin(ctx, w, w.Reader.DeadLetters, q, func(d perdure.DeadLetter) perdure.Ref { return d.Ref })
}

// namesSystem reports whether a filter can select the system's instances for a narrow grant. They must be asked for, since each costs a read.
func namesSystem(f perdure.Filter) bool { return f.Site == perdure.SystemSite || len(f.IDs) > 0 }

// listWithin fills a page with what the grant reaches. It never asks for more rows than there is room for, so the provider's cursor serves.
func listWithin[T any](ctx context.Context, w within, list Lister[T], q store.Query, refOf func(T) perdure.Ref) (perdure.Page[T], error) {
	kept := perdure.Page[T]{Items: []T{}}
	if err := w.p.Grant.CheckFilter(q.Filter); err != nil {
		return kept, err
	}
	reading := ctx
	if !namesSystem(q.Filter) {
		reading = grant.Hint(ctx, w.p.Grant)
	}
	for limit := cmp.Or(q.Limit, store.DefaultPage); ; q.After, q.Limit = kept.Next, limit-len(kept.Items) {
		page, err := list(reading, q)
		if err != nil {
			return perdure.Page[T]{}, err
		}
		for _, item := range page.Items {
			ref := refOf(item)
			reached := w.p.Grant.Covers(ref.ServiceName())
			if !reached && namesSystem(q.Filter) {
				reached, err = w.p.Reaches(ctx, ref)
			}
			if err != nil {
				return perdure.Page[T]{}, err
			}
			if reached {
				grant.Withhold(w.p.Grant, &item)
				kept.Items = append(kept.Items, item)
			}
		}
		kept.Next = page.Next
		// A page with bodies may end early, to bound memory.
		if page.Next == "" || len(kept.Items) == limit || q.Bodies && len(kept.Items) > 0 {
			return kept, nil
		}
	}
}

func (w within) Count(ctx context.Context, of store.Table, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	if !w.p.Grant.Narrow() {
		return w.Reader.Count(ctx, of, f, by...)
	}
	if err := w.p.Grant.CheckFilter(f); err != nil {
		return nil, err
	}
	if namesSystem(f) {
		return w.countEach(ctx, of, f, by)
	}
	fields := slices.Clone(by)
	place := func(field perdure.Field) int {
		if !slices.Contains(fields, field) {
			fields = append(fields, field)
		}
		return slices.Index(fields, field)
	}
	site, service := place(perdure.BySite), place(perdure.ByService)
	groups, err := w.Reader.Count(grant.Hint(ctx, w.p.Grant), of, f, fields...)
	return summed(len(by), slices.DeleteFunc(groups, func(g perdure.Group) bool {
		return !w.p.Grant.Covers(perdure.ServiceName{Site: g.Values[site], Service: g.Values[service]})
	})), err
}

// countEach counts by the ids of the instances that the grant reaches.
func (w within) countEach(ctx context.Context, of store.Table, f perdure.Filter, by []perdure.Field) ([]perdure.Group, error) {
	var all []perdure.Group
	q := store.Query{Filter: perdure.Filter{Site: f.Site, Service: f.Service, IDs: f.IDs}, Limit: siftPage, Brief: true}
	for {
		page, err := w.List(ctx, q)
		if err != nil {
			return nil, err
		}
		f.IDs = []perdure.ID{{}} // with none it would match everything
		for _, r := range page.Items {
			f.IDs = append(f.IDs, r.ID)
		}
		groups, err := w.Reader.Count(ctx, of, f, by...)
		all, q.After = append(all, groups...), page.Next
		if err != nil || page.Next == "" {
			return summed(len(by), all), err
		}
	}
}

// summed joins the groups that agree in their first values, and orders them as a provider does.
func summed(values int, groups []perdure.Group) []perdure.Group {
	sums, places := []perdure.Group{}, map[string]int{}
	if values == 0 {
		groups = append(groups, perdure.Group{Values: []string{}})
	}
	for _, g := range groups {
		key := strings.Join(g.Values[:values], "\x00")
		if _, seen := places[key]; !seen {
			places[key], sums = len(sums), append(sums, perdure.Group{Values: g.Values[:values]})
		}
		sums[places[key]].Count += g.Count
	}
	slices.SortFunc(sums, func(a, b perdure.Group) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), slices.Compare(a.Values, b.Values))
	})
	return sums
}
