package storecore

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// PageBytes is where a page with bodies or payloads ends early.
const PageBytes = 32 << 20

// Cursor is the place of a row in a list: a time in microseconds or a queue position, then an id.
type Cursor struct {
	Rank int64
	ID   perdure.ID
}

// At gives the cursor of a row in a list that is ordered by time.
func At(t time.Time, id perdure.ID) Cursor { return Cursor{t.UnixMicro(), id} }

// Time gives the Rank as a time.
func (c Cursor) Time() time.Time { return time.UnixMicro(c.Rank).UTC() }

// Compare orders cursors.
func (c Cursor) Compare(other Cursor) int {
	return cmp.Or(cmp.Compare(c.Rank, other.Rank), CompareIDs(c.ID, other.ID))
}

func (c Cursor) String() string {
	return base64.RawURLEncoding.EncodeToString(binary.AppendVarint(c.ID[:], c.Rank))
}

// CheckQuery gives a query's page size, and its cursor if it has one.
func CheckQuery(q store.Query) (limit int, after *Cursor, err error) {
	limit, err = CheckLimit(q.Limit)
	if err != nil {
		return 0, nil, err
	}
	if q.After != "" {
		after = &Cursor{}
		raw, err := base64.RawURLEncoding.DecodeString(q.After)
		if err == nil && len(raw) > len(after.ID) {
			after.Rank, _ = binary.Varint(raw[copy(after.ID[:], raw):])
		}
		if after.String() != q.After || checkTime("", after.Time()) != nil {
			return 0, nil, invalid("%.80q is not a cursor; pass the one that the page before gave", q.After)
		}
	}
	return limit, after, CheckFilter(q.Filter)
}

// CheckFilter is Filter.Check, with times that any provider can store.
func CheckFilter(f perdure.Filter) error {
	err := f.Check()
	if f.Where != "" {
		return perdure.Errorf(perdure.ErrUnsupported, "a store reads no states, so it takes no filter with a Where; list with package client")
	}
	for _, t := range []time.Time{f.CreatedAfter, f.CreatedBefore, f.UpdatedAfter, f.UpdatedBefore, f.AtStepBefore} {
		err = cmp.Or(err, checkTime("filter's time", t))
	}
	return err
}

// CheckLimit gives a page size.
func CheckLimit(limit int) (int, error) {
	if limit < 0 || limit > store.MaxPage {
		return 0, invalid("a page holds 1 to %d rows, not %d", store.MaxPage, limit)
	}
	return cmp.Or(limit, store.DefaultPage), nil
}

// Pager fills a page from rows that come in order.
type Pager[T any] struct {
	Page  perdure.Page[T]
	limit int
	size  int
	last  Cursor
}

// NewPager starts a page. Offer it one row more than limit, to learn whether there is a next page.
func NewPager[T any](limit int) *Pager[T] {
	return &Pager[T]{limit: limit, Page: perdure.Page[T]{Items: []T{}}}
}

// Offer adds a row of the given size, and reports whether there was room.
func (p *Pager[T]) Offer(item T, at Cursor, size int) bool {
	if len(p.Page.Items) == p.limit || p.size >= PageBytes {
		p.Page.Next = p.last.String()
		return false
	}
	p.Page.Items, p.size, p.last = append(p.Page.Items, item), p.size+size, at
	return true
}

// Property gives the name of the property that a field groups by, if it does.
func Property(f perdure.Field) (string, bool) {
	return strings.CutPrefix(string(f), string(perdure.ByProperty("")))
}

// CheckCount refuses a count that cannot be made.
func CheckCount(of store.Table, f perdure.Filter, by []perdure.Field) error {
	fields := []perdure.Field{
		perdure.BySite, perdure.ByService, perdure.ByStatus, perdure.ByCondition,
		perdure.ByMachine, perdure.ByStep, perdure.ByVersion, perdure.ByError,
	}
	switch of {
	case store.OfInstances:
	case store.OfCommands:
		fields = append(fields, perdure.ByType, perdure.ByState)
	case store.OfDeadLetters:
		fields = append(fields, perdure.ByType)
	default:
		return invalid("%.80q cannot be counted", of)
	}
	for _, field := range by {
		if name, ok := Property(field); ok {
			if err := perdure.CheckProperties(map[string]string{name: ""}); err != nil {
				return err
			}
		} else if !slices.Contains(fields, field) {
			return invalid("%s cannot be grouped by %.80q; use prop:NAME or one of %v", of, field, fields)
		}
	}
	return CheckFilter(f)
}

// SortGroups puts groups in the order that Count promises.
func SortGroups(groups []perdure.Group) {
	slices.SortFunc(groups, func(a, b perdure.Group) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), slices.Compare(a.Values, b.Values))
	})
}

// CompareServices orders services by site, then by name.
func CompareServices(a, b perdure.ServiceName) int {
	return cmp.Or(cmp.Compare(a.Site, b.Site), cmp.Compare(a.Service, b.Service))
}

// DueVersions lists the versions of a flow that Due looks at.
func DueVersions(flow perdure.Served) []int {
	return slices.Compact(slices.Sorted(slices.Values(append([]int{0}, flow.Versions...))))
}

// CheckMessageQuery gives the query's page size.
func CheckMessageQuery(q store.MessageQuery) (int, error) {
	for _, name := range q.Names {
		if err := perdure.CheckText("message name", name, perdure.MaxKey); err != nil {
			return 0, err
		}
	}
	return CheckLimit(q.Limit)
}

// NoReceipt is the error for a key that is not remembered.
func NoReceipt(key string) error {
	return perdure.Errorf(perdure.ErrNotFound, "the instance has not seen the key %q", key)
}
