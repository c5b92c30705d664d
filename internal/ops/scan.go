package ops

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/store"
)

// CompileWhere gives the test for a filter's Where. Package client/where sets it as it is loaded,
// so that a program which has no use for expressions links none of their code.
var CompileWhere = func(string) (func(state perdure.JSON) (bool, error), error) {
	return nil, perdure.Errorf(perdure.ErrUnsupported, `a filter with a Where needs the program to import _ "github.com/perdure-dev/perdure/client/where"`)
}

type scanKey struct{}

// WatchScan gives a context under which a list, a count or an action tells see of each part of a scan. It may call see from another goroutine.
func WatchScan(ctx context.Context, see func(perdure.Scan)) context.Context {
	return context.WithValue(ctx, scanKey{}, see)
}

// ReportScan passes a part of a scan to whoever watches it.
func ReportScan(ctx context.Context, part perdure.Scan) {
	if see, ok := ctx.Value(scanKey{}).(func(perdure.Scan)); ok {
		see(part)
	}
}

const (
	// scanRows is the fewest rows that a scan reads at a time.
	scanRows = 500
	// scanTime is how long a scan goes on before it gives what it has.
	scanTime = 500 * time.Millisecond
)

// scanner applies the parts of a filter that a provider is not given.
type scanner struct {
	p      Parts
	prefix string
	holds  func(perdure.JSON) (bool, error)
	// verdicts has one for each row of the provider's page in hand.
	verdicts map[perdure.ID]verdict
}

type verdict struct {
	read, passes bool
	failure      string
}

// scannerFor takes out of f what the provider cannot do. It gives nil if that is nothing.
func (s Sieve) scannerFor(f *perdure.Filter) (k *scanner, err error) {
	_, native := s.p.Store.(store.StepTimes)
	switch {
	case !native && !f.AtStepBefore.IsZero():
		return nil, perdure.Errorf(perdure.ErrUnsupported,
			"the store provider does not know how long a flow has stood at its step, since it lacks store.StepTimes; filter by the time of the last update")
	case f.Where == "" && (native || f.KeyPrefix == ""):
		return nil, nil
	}
	k, err = &scanner{p: s.p}, f.Check()
	if f.Where != "" {
		err = cmp.Or(err, s.p.Grant.CheckState())
	}
	if !native {
		k.prefix, f.KeyPrefix = f.KeyPrefix, ""
	}
	if f.Where != "" && err == nil {
		k.holds, err = CompileWhere(f.Where)
	}
	f.Where = ""
	return k, err
}

// scan fills a page with the rows that pass, for as long as it has time.
func scan[T any](ctx context.Context, k *scanner, list Lister[T], q store.Query, idOf func(T) perdure.ID) (perdure.Page[T], error) {
	limit, found, began := cmp.Or(q.Limit, store.DefaultPage), perdure.Page[T]{Items: []T{}}, time.Now()
	if k.holds != nil {
		found.Scan = &perdure.Scan{}
	}
	for q.Limit = max(limit, scanRows); ; {
		page, err := list(ctx, q)
		if err != nil {
			return perdure.Page[T]{}, err
		}
		ids := make([]perdure.ID, len(page.Items))
		for i, item := range page.Items {
			ids[i] = idOf(item)
		}
		passing, part, err := k.judge(ctx, ids)
		if err != nil {
			return perdure.Page[T]{}, err
		}
		if room := limit - len(found.Items); len(passing) > room { // a cursor cannot point into the middle of the page
			q.Limit = passing[room-1] + 1
			continue
		}
		for _, i := range passing {
			found.Items = append(found.Items, page.Items[i])
		}
		found.Next, q.After, q.Limit, k.verdicts = page.Next, page.Next, max(limit, scanRows), nil
		if found.Scan != nil {
			found.Scan.Add(part)
			ReportScan(ctx, part)
		}
		timeIsUp := found.Scan != nil && time.Since(began) > scanTime
		if page.Next == "" || len(found.Items) == limit || q.Bodies && len(found.Items) > 0 || timeIsUp {
			return found, nil
		}
	}
}

// judge gives the indexes of the instances that pass.
func (k *scanner) judge(ctx context.Context, ids []perdure.ID) (passing []int, part perdure.Scan, err error) {
	if k.verdicts == nil {
		k.verdicts = make(map[perdure.ID]verdict, len(ids))
	}
	unread := slices.DeleteFunc(slices.Clone(ids), func(id perdure.ID) bool { return k.verdicts[id].read })
	q := store.Query{Filter: perdure.Filter{IDs: unread}, Limit: len(unread), Bodies: k.holds != nil}
	for more := len(unread) > 0; more; more = q.After != "" {
		page, err := k.p.Store.List(ctx, q)
		if err != nil {
			return nil, part, err
		}
		for _, r := range page.Items {
			k.verdicts[r.ID], err = k.verdictOn(r)
			if err != nil {
				return nil, part, err
			}
		}
		q.After = page.Next
	}
	for i, id := range ids {
		switch v := k.verdicts[id]; {
		case v.passes:
			passing = append(passing, i)
			part.Add(perdure.Scan{Read: 1, Matched: 1})
		case v.failure != "":
			part.Add(perdure.Scan{Read: 1, Undecided: 1, Why: v.failure})
		case v.read:
			part.Read++
		}
	}
	return passing, part, nil
}

// verdictOn fails for a state that could be read with the right key, but not for one that is corrupt, which must not hide the rest.
func (k *scanner) verdictOn(r store.Record) (verdict, error) {
	v := verdict{read: true, passes: strings.HasPrefix(r.Ref.Key, k.prefix)}
	if !v.passes || k.holds == nil {
		return v, nil
	}
	state, err := payload.State(r)
	if err != nil && !errors.Is(err, codec.ErrUnreadable) {
		return v, err
	}
	if err == nil {
		v.passes, err = k.holds(state)
	}
	if err != nil {
		v.passes, v.failure = false, perdure.CleanText(r.Ref.String()+": "+err.Error())
	}
	return v, nil
}

// CountPage is Count for the part of a scan that follows a cursor. A filter that needs no scan has one part.
func (s Sieve) CountPage(ctx context.Context, of store.Table, f perdure.Filter, after string, by ...perdure.Field) (perdure.Page[perdure.Group], error) {
	rest := f
	k, err := s.scannerFor(&rest)
	if err != nil {
		return perdure.Page[perdure.Group]{}, err
	}
	var page perdure.Page[perdure.Group]
	if k != nil {
		q := store.Query{Filter: f, After: after, Limit: store.MaxPage / 2, Brief: true, OldestFirst: true}
		switch of {
		case store.OfCommands:
			rest.IDs, page, err = idsIn(ctx, s.Commands, q, func(cmd perdure.Command) perdure.ID { return cmd.InstanceID })
		case store.OfDeadLetters:
			rest.IDs, page, err = idsIn(ctx, s.DeadLetters, q, func(d perdure.DeadLetter) perdure.ID { return d.InstanceID })
		default:
			rest.IDs, page, err = idsIn(ctx, s.List, q, func(r store.Record) perdure.ID { return r.ID })
		}
	}
	if err == nil {
		page.Items, err = s.Count(ctx, of, rest, by...)
	}
	return page, err
}

// idsIn gives the ids of a page, and its place in the scan. They are never none, since a filter with no ids matches all.
func idsIn[T any](ctx context.Context, list Lister[T], q store.Query, idOf func(T) perdure.ID) ([]perdure.ID, perdure.Page[perdure.Group], error) {
	page, err := list(ctx, q)
	ids := []perdure.ID{{}}
	for _, item := range page.Items {
		ids = append(ids, idOf(item))
	}
	return ids, perdure.Page[perdure.Group]{Next: page.Next, Scan: page.Scan}, err
}

// SumPages adds up every part of a count by so many fields, and gives the groups in the order that Count promises.
func SumPages(fields int, part func(after string) (perdure.Page[perdure.Group], error)) ([]perdure.Group, error) {
	var groups []perdure.Group
	for after, more := "", true; more; more = after != "" {
		page, err := part(after)
		if err != nil {
			return nil, err
		}
		groups, after = summed(fields, append(groups, page.Items...)), page.Next
	}
	return groups, nil
}
