package pages

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/reasons"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

// maxCauses is how many groups a page shows. Each costs a read, for its example.
const maxCauses = 20

// cause is the failures of one service that share a code and a step.
type cause struct {
	Service    perdure.ServiceName
	Code, Step string
	Count      int64
	Example    string
	// See links to the failures, Mend to the action that tries them again, and Dismiss to that which gives them up, if any.
	See, Mend, Dismiss string
}

// causes is the largest groups of one sort of failure.
type causes struct {
	Groups []cause
	// Hidden counts the smaller groups.
	Hidden int
}

// Place says where in the flow the failures are, up to the step's name, and StepName gives that.
func (c cause) Place() string {
	switch {
	case strings.HasPrefix(c.Step, reasons.UndoLabel):
		return "in the undo of"
	case strings.HasPrefix(c.Step, reasons.RepairedLabel):
		return "now at step"
	}
	return "at step"
}

func (c cause) StepName() string {
	return strings.TrimPrefix(strings.TrimPrefix(c.Step, reasons.UndoLabel), reasons.RepairedLabel)
}

// takeRepaired takes out the groups that are no cause any more, and only wait for a resume.
func (all *causes) takeRepaired() (repaired causes) {
	all.Groups = slices.DeleteFunc(all.Groups, func(c cause) bool {
		mended := strings.HasPrefix(c.Step, reasons.RepairedLabel)
		if mended {
			repaired.Groups = append(repaired.Groups, c)
		}
		return mended
	})
	return repaired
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
		Logged, Suspended, Repaired causes
	}
	page.list, err = readList(r, r.c.ErrorsPage, r.c.ErrorsBy)
	if err != nil {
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
	page.Repaired = page.Suspended.takeRepaired()
	return r.show("errors", frame{Title: "Errors", Section: "errors", Live: page.Scan == nil, Page: page})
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
		c := cause{Service: perdure.ServiceName{Site: g.Values[0], Service: g.Values[1]}, Code: g.Values[2], Step: g.Values[3], Count: g.Count}
		f, err = sort.narrow(r, f, c, groups)
		if err != nil {
			return causes{}, err
		}
		within.Site, within.Service, within.Error, within.Step = "", f.Site+":"+f.Service, f.ErrorCode, f.Step
		c.Example, err = sort.example(r.Context(), f)
		if err != nil {
			return causes{}, err
		}
		c.See = address(sort.path, within.Values())
		action := func(v client.Verb) string {
			return link("act", "verb", v, "scope", "filter", "back", r.complete(frame{}).Here) + "&" + within.Values().Encode()
		}
		c.Mend = action(sort.mend)
		if sort.mend == client.Retry {
			c.Dismiss = action(client.Dismiss)
		}
		all.Groups = append(all.Groups, c)
	}
	return all, nil
}

// narrow makes f match the failures of one cause and no others. An empty field would match any.
func (sort failures) narrow(r request, f perdure.Filter, c cause, all []perdure.Group) (perdure.Filter, error) {
	f.Site, f.Service = c.Service.Site, c.Service.Service
	f.ErrorCode, f.Step = cmp.Or(c.Code, perdure.None), cmp.Or(c.Step, perdure.None)
	// A step also matches the flows that a repair has left there, which are a group of their own.
	if slices.ContainsFunc(all, func(g perdure.Group) bool { return g.Values[3] == reasons.RepairedLabel+f.Step }) {
		f.Step = perdure.Only(f.Step)
	}
	if sort.mend == client.Retry || c.Code == "" {
		return f, nil
	}
	// An instance with an error of its own also matches by the code that it has in the error log.
	logged, err := r.c.ErrorsPage(r.Context(), f, client.Paging{Limit: 1})
	if len(logged.Items) > 0 {
		f.ErrorCode = perdure.Only(c.Code)
	}
	return f, err
}
