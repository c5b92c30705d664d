package pages

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/console/internal/insight"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

// unlock is no verb of the client's, but is confirmed like one.
const unlock client.Verb = "unlock"

// plan is an action and what it is to act on, as a form describes them.
type plan struct {
	wording
	Verb client.Verb
	// Back is the page that the operator came from.
	Back string
	// Either IDs or, if ByFilter, Filter says what to act on.
	IDs      []perdure.ID
	ByFilter bool
	Filter   selector.Selector
	Children bool
	// AsOf is the cut-off of a filter, once it has been counted.
	AsOf time.Time
}

func readPlan(form url.Values) (p plan, err error) {
	p = plan{Verb: client.Verb(form.Get("verb")), Back: form.Get("back"), ByFilter: form.Get("scope") == "filter", Children: form.Has("children")}
	var known bool
	p.wording, known = wordingOf(p.Verb, form.Get("noun"))
	if !known {
		return p, perdure.Errorf(perdure.ErrInvalid, "%.80q is not an action", p.Verb)
	}
	if text := form.Get("as_of"); text != "" {
		p.AsOf, err = time.Parse(time.RFC3339Nano, text)
		if err != nil {
			return p, perdure.Errorf(perdure.ErrInvalid, "%.80q is not a cut-off; begin again from the list", text)
		}
	}
	if p.ByFilter {
		p.Filter, err = selector.Read(form)
	} else {
		for _, text := range form["id"] {
			id, err := perdure.ParseID(text)
			if err != nil {
				return p, err
			}
			p.IDs = append(p.IDs, id)
		}
	}
	if p.Verb == unlock && len(p.IDs) != 1 {
		err = perdure.Errorf(perdure.ErrInvalid, "locks are ended one at a time")
	}
	return p, err
}

func (p plan) selection() (client.Selection, error) {
	f, err := p.Filter.Filter()
	s := client.IDs(p.IDs...)
	if p.ByFilter {
		s = client.Matching(f).AsOf(p.AsOf)
	}
	if p.Children {
		s = s.WithChildren()
	}
	return s, err
}

// Nests reports whether the verb can extend to children.
func (p plan) Nests() bool { return p.Noun == "schedule" || p.Noun == "instance" && p.Verb != unlock }

// action adds what the operator typed when confirming.
func (p plan) action(values url.Values) (_ client.Action, err error) {
	a := actionTo(p.Verb, strings.TrimSpace(values.Get("to")))
	if p.Verb == client.Patch {
		a = client.PatchState(perdure.JSON(values.Get("patch")))
	}
	if p.GoesBack() {
		a = readWayBack(values).action(p.Verb)
	}
	if p.Verb == custom {
		a, err = customAction(&form{Values: values})
	}
	if err := cmp.Or(err, delay(&a, values.Get("at"))); err != nil {
		return a, err
	}
	a = a.Because(strings.TrimSpace(values.Get("reason")))
	a.Commands, err = commandsIn(values)
	return a, cmp.Or(err, gate.CheckNesting(a.Argument), a.Check())
}

// actionTo gives the action of a verb, with the step or the version that it moves to, if any.
func actionTo(v client.Verb, to string) client.Action {
	switch v {
	case client.Goto:
		return client.GotoStep(to)
	case client.Upgrade:
		version, _ := strconv.Atoi(to) // Check refuses 0
		return client.UpgradeTo(version)
	}
	return client.Action{Verb: v}
}

// confirmation is the page that asks.
type confirmation struct {
	plan
	// Count is how many it would touch, and Spared how many more match among Perdure's own.
	Count, Spared int64
	// Pinned is the filter with its cut-off. It goes into the form, and comes back with the consent.
	Pinned url.Values
	Sample []perdure.Instance
	Steps  []string
	// Way is what a rewind or a fork has been told so far.
	Way wayBack
	// Declared has the commands of the user's own to choose from.
	Declared []perdure.CommandType
	// Commands is set for a verb that acts on commands.
	Commands commands
}

// confirm says how many an action would touch, and asks.
func confirm(r request) error {
	ctx := r.Context()
	p, err := readPlan(r.Form)
	if err != nil {
		return err
	}
	page := confirmation{plan: p}
	selected := perdure.Filter{IDs: p.IDs}
	if p.ByFilter {
		selected, err = page.pin(r)
		if err != nil {
			return err
		}
	}
	// A browser gets an address for this very question, so that going back to it changes neither the cut-off nor the token.
	if r.Method == http.MethodGet && !r.Form.Has(onceField) && strings.Contains(r.Header.Get("Accept"), "text/html") {
		query := r.URL.Query()
		maps.Copy(query, page.Pinned)
		query.Set(onceField, r.pageToken())
		return r.redirect(address("act", query), "")
	}
	if p.hasRepairForm() {
		return repairForm(r, p.IDs[0])
	}
	if err := page.count(r, selected); err != nil {
		return err
	}
	if err := page.readCommands(r, selected); err != nil {
		return err
	}
	if p.GoesBack() {
		page.readWay(r)
	}
	if (p.Verb == client.Goto || p.GoesBack()) && len(page.Sample) > 0 {
		flow, err := insight.ReadFlow(ctx, r.c, page.Sample[0].ID)
		if err != nil {
			return err
		}
		page.Steps = stepsOf(flow.Diagram)
	}
	if p.Verb == custom {
		if len(page.IDs) == 1 && len(page.Sample) == 1 {
			selected.Site, selected.Service = page.Sample[0].Site, page.Sample[0].Service
		}
		page.Declared, err = declaredCommands(r, selected)
		if err != nil {
			return err
		}
	}
	return r.show("confirm", frame{Title: page.Label, Page: page})
}

// pin fixes the cut-off, and the bounds that were given as ages. It gives the filter that the action will use.
func (c *confirmation) pin(r request) (perdure.Filter, error) {
	f, err := c.Filter.Filter()
	if err != nil {
		return f, err
	}
	c.Filter = c.Filter.At(f)
	f, c.AsOf, err = ops.Of(r.c).Pin(r.Context(), f, c.AsOf)
	c.Pinned = c.Filter.Values()
	c.Pinned.Set("as_of", c.AsOf.UTC().Format(time.RFC3339Nano))
	return f, err
}

// count finds how many are selected, and what to call them.
func (c *confirmation) count(r request, selected perdure.Filter) error {
	ctx := r.Context()
	switch {
	case c.ByFilter:
		pinned, n, err := r.c.Pin(ctx, c.Verb, client.Matching(selected).AsOf(c.AsOf))
		if err != nil {
			return err
		}
		c.Count, c.Spared = n, pinned.Spared()
		if selected.Site != perdure.SystemSite {
			return nil
		}
	case len(c.IDs) == 0:
		return nil
	default:
		found, err := r.c.ListPage(ctx, selected, client.Paging{Limit: shownChildren})
		if err != nil {
			return err
		}
		if len(found.Items) == 0 {
			return nil // they have been deleted
		}
		c.Count, c.Sample = int64(len(c.IDs)), found.Items
	}
	services, err := r.c.CountBy(ctx, selected, perdure.BySite, perdure.ByService)
	name := perdure.ServiceName{Site: selected.Site, Service: selected.Service}
	if len(services) == 1 {
		name = perdure.ServiceName{Site: services[0].Values[0], Service: services[0].Values[1]}
	}
	c.wording, _ = wordingOf(c.Verb, systemsite.Noun(name))
	return err
}

// Asked is the filter as a person reads it.
func (c confirmation) Asked() url.Values {
	asked := c.Filter.Values()
	for name := range asked {
		if bound, err := time.Parse(time.RFC3339Nano, asked.Get(name)); err == nil && strings.Contains(name, "_") && name != "key_prefix" {
			asked.Set(name, bound.Format(time.DateTime)+" UTC")
		}
	}
	if since, ok := asked["at_step_for"]; ok {
		asked["at_step_since_before"] = since
		asked.Del("at_step_for")
	}
	return asked
}

func stepsOf(steps []interp.Outline) (names []string) {
	for _, s := range steps {
		names = append(names, s.Name)
		for _, b := range s.Blocks {
			names = append(names, stepsOf(b.Steps)...)
		}
	}
	return names
}
