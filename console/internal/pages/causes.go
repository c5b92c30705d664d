package pages

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/selector"
)

// maxCauses is how many groups a page shows. Each costs a read, for its example.
const maxCauses = 20

// cause is the failures of one service that share a code and a step.
type cause struct {
	Service    perdure.ServiceName
	Code, Step string
	Count      int64
	Example    string
	// See links to the failures, and Mend to the action that tries them again.
	See, Mend string
}

// causes is the largest groups of one sort of failure.
type causes struct {
	Groups []cause
	// Hidden counts the smaller groups.
	Hidden int
}

// failures is a sort of failure.
type failures struct {
	path    string
	mend    client.Verb
	count   func(context.Context, perdure.Filter, ...perdure.Field) ([]perdure.Group, error)
	example func(context.Context, perdure.Filter) (string, error)
}

func errorLog(r request) (err error) {
	var page struct {
		list[perdure.DeadLetter]
		Logged, Suspended causes
	}
	if page.list, err = readList(r, r.c.ErrorsPage, r.c.ErrorsBy); err != nil {
		return err
	}
	if page.Mistake == "" {
		page.Logged, err = failures{"errors", client.Retry, r.c.ErrorsBy,
			exampleOf(r.c.ErrorsPage, func(d perdure.DeadLetter) string { return d.Message }),
		}.group(r, page.Filter)
	}
	if halted := page.Filter; err == nil && page.Mistake == "" && halted.Condition == "" && (halted.Status == "" || halted.Status == string(perdure.Suspended)) {
		halted.Condition = string(perdure.OnError)
		page.Suspended, err = failures{"instances", client.Resume, r.c.CountBy,
			exampleOf(r.c.ListPage, func(i perdure.Instance) string { return i.Reason }),
		}.group(r, halted)
	}
	if err != nil {
		return err
	}
	return r.show("errors", frame{Title: "Errors", Section: "errors", Live: true, Page: page})
}

func exampleOf[T any](page func(context.Context, perdure.Filter, client.Paging) (perdure.Page[T], error), text func(T) string,
) func(context.Context, perdure.Filter) (string, error) {
	return func(ctx context.Context, f perdure.Filter) (string, error) {
		found, err := page(ctx, f, client.Paging{Limit: 1})
		if len(found.Items) == 0 {
			return "", err
		}
		return text(found.Items[0]), err
	}
}

func (sort failures) group(r request, within selector.Selector) (causes, error) {
	f, err := within.Filter()
	if err != nil {
		return causes{}, err
	}
	groups, err := sort.count(r.Context(), f, perdure.BySite, perdure.ByService, perdure.ByError, perdure.ByStep)
	if err != nil {
		return causes{}, err
	}
	all := causes{Hidden: max(0, len(groups)-maxCauses)}
	for _, g := range groups[:len(groups)-all.Hidden] {
		f.Site, f.Service, f.ErrorCode, f.Step = g.Values[0], g.Values[1], g.Values[2], g.Values[3]
		within.Site, within.Service, within.Error, within.Step = "", f.Site+":"+f.Service, f.ErrorCode, f.Step
		c := cause{Service: perdure.ServiceName{Site: f.Site, Service: f.Service}, Code: f.ErrorCode, Step: f.Step, Count: g.Count}
		if c.Example, err = sort.example(r.Context(), f); err != nil {
			return causes{}, err
		}
		c.See = address(sort.path, within.Values())
		c.Mend = link("act", "verb", sort.mend, "scope", "filter", "back", r.complete(frame{}).Here) + "&" + within.Values().Encode()
		all.Groups = append(all.Groups, c)
	}
	return all, nil
}
