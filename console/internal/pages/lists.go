package pages

import (
	"context"
	"net/url"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/property"
	"github.com/perdure-dev/perdure/internal/text/selector"
	"github.com/perdure-dev/perdure/store"
)

// list is one page of a filtered list, with the form that filters it.
type list[T any] struct {
	Path   string
	Filter selector.Selector
	// Query is the filter as a form sends it.
	Query url.Values
	// Mistake says why the filter is refused. There are then no items.
	Mistake string

	Items []T
	Total int64
	// Spared counts those of the Total that are Perdure's own, if an action on the filter leaves them alone.
	Spared int64
	place
	// Scan tells of the states that were read for this page, out of Within. Partial says that Total is not known.
	Scan     *perdure.Scan
	Within   int64
	Partial  bool
	Services []string
	// Delayed is for the queue, and Declares for instances: it says that some service here has commands of its own.
	Delayed  perdure.Page[perdure.Command]
	Declares bool

	filter perdure.Filter
}

func (list[T]) Conditions() []perdure.Condition { return perdure.Status("").Conditions() }

// More reports whether a field is set that the form does not show at first.
func (l list[T]) More() bool {
	s := l.Filter
	return s.Version != 0 || s.Site+s.Machine+s.Step+s.AtStepFor+s.KeyPrefix+s.Where+s.Parent+s.CreatedAfter+s.CreatedBefore+s.UpdatedAfter+s.UpdatedBefore != ""
}

func readList[T any](r request,
	page func(context.Context, perdure.Filter, client.Paging) (perdure.Page[T], error),
	count func(context.Context, perdure.Filter, ...perdure.Field) ([]perdure.Group, error),
) (l list[T], err error) {
	ctx := r.Context()
	l.Path = strings.TrimPrefix(r.URL.Path, "/")
	l.Services, err = r.c.ServiceNames(ctx)
	if err != nil {
		return l, err
	}
	l.Filter, err = selector.Read(r.Form)
	if err == nil {
		l.filter, err = l.Filter.Filter()
	}
	if err == nil && l.filter.Where != "" {
		_, err = ops.CompileWhere(l.filter.Where)
	}
	l.Query = l.Filter.Values()
	if err != nil {
		l.Mistake = err.Error()
		return l, nil
	}
	if l.filter.Where != "" {
		err = l.scan(ctx, r.Form.Get("after"), page, count)
		return l, err
	}
	found, err := page(ctx, l.filter, client.Paging{After: r.Form.Get("after")})
	if err != nil {
		return l, err
	}
	sites, err := count(ctx, l.filter, perdure.BySite)
	if err != nil {
		return l, err
	}
	named, err := ops.Of(r.c).SiteOf(ctx, l.filter)
	if err != nil {
		return l, err
	}
	l.Items = found.Items
	for _, site := range sites {
		l.Total += site.Count
		if site.Values[0] == perdure.SystemSite && named == "" {
			l.Spared = site.Count
		}
	}
	l.place, err = pager[T]{page, l.filter, l.pageAfter}.locate(ctx, r.Form.Get("after"), found)
	return l, err
}

// scanTime is how long a page scans before it shows what it has.
const scanTime = 3 * time.Second

// scan fills a list whose filter has a Where. It does not count the matches, which would be a second scan of them all.
func (l *list[T]) scan(ctx context.Context, after string,
	page func(context.Context, perdure.Filter, client.Paging) (perdure.Page[T], error),
	count func(context.Context, perdure.Filter, ...perdure.Field) ([]perdure.Group, error),
) error {
	others := l.filter
	others.Where = ""
	within, err := count(ctx, others)
	if err != nil {
		return err
	}
	l.Scan, l.Within = &perdure.Scan{}, within[0].Count
	if after != "" {
		l.First = l.pageAfter("")
	}
	ctx = ops.WatchScan(ctx, l.Scan.Add)
	for began, more := time.Now(), true; more; more = after != "" && len(l.Items) < store.DefaultPage && time.Since(began) < scanTime {
		found, err := page(ctx, l.filter, client.Paging{After: after, Limit: store.DefaultPage - len(l.Items)})
		if err != nil {
			return err
		}
		l.Items, after = append(l.Items, found.Items...), found.Next
	}
	if after != "" {
		l.Next = l.pageAfter(after)
	}
	l.Total, l.Partial = int64(len(l.Items)), l.First+l.Next != ""
	return nil
}

// Selectable is how many an action on the filter takes.
func (l list[T]) Selectable() int64 { return l.Total - l.Spared }

func (l list[T]) pageAfter(cursor string) string {
	query := l.Filter.Values()
	if cursor != "" {
		query.Set("after", cursor)
	}
	return address(l.Path, query)
}

// Narrowed links to the rows of the list that also have a property.
func (l list[T]) Narrowed(name, value string) string {
	query := l.Filter.Values()
	if _, has := l.filter.Properties[name]; !has {
		query.Add("prop", property.Join(name, value))
	}
	return address(l.Path, query)
}

func instances(r request) error {
	l, err := readList(r, r.c.ListPage, r.c.CountBy)
	if err != nil {
		return err
	}
	declared, err := declaredCommands(r, l.filter)
	if err != nil {
		return err
	}
	l.Declares = len(declared) > 0
	return r.show("instances", frame{Title: "Instances", Section: "instances", Live: l.Scan == nil, Page: l})
}

func queue(r request) error {
	l, err := readList(r, r.c.QueuePage, r.c.QueueBy)
	if err == nil && l.Mistake == "" {
		l.Delayed, err = r.c.DelayedPage(r.Context(), l.filter, client.Paging{Limit: shownItems})
	}
	if err != nil {
		return err
	}
	return r.show("queue", frame{Title: "Queue", Section: "queue", Live: l.Scan == nil, Page: l})
}

// find goes to the instance that has a ref or an id, or else to the instances of a service of that name.
func find(r request) error {
	text := strings.TrimSpace(r.Form.Get("ref"))
	target, err := client.ParseTarget(text)
	if err != nil {
		if _, notName := perdure.ParseServiceName(text); notName == nil || text == "" {
			return r.redirect(link("instances", "service", text), "")
		}
		return err
	}
	if _, err := r.c.Get(r.Context(), target.ID); err != nil {
		return target.Explain(err)
	}
	return r.redirect(instancePath(target.ID), "")
}
