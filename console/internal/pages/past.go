package pages

import (
	"cmp"
	"net/url"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

const shownStates = 20

type statesPage struct {
	perdure.Instance
	perdure.Page[perdure.PastState]
	Path string
}

// Rewinds reports whether the instance takes a rewind now.
func (p statesPage) Rewinds() bool { return p.Allows(perdure.Rewind) == nil }

func states(r request) (err error) {
	target, err := client.ParseTarget(r.PathValue("id"))
	if err != nil {
		return err
	}
	page := statesPage{Path: instancePath(target.ID)}
	page.Instance, err = r.c.Get(r.Context(), target.ID)
	if err == nil {
		page.Page, err = r.c.StatesPage(r.Context(), target.ID, client.Paging{After: r.Form.Get("after"), Limit: shownStates})
	}
	if err != nil {
		return target.Explain(err)
	}
	return r.show("states", frame{Title: "Past states of " + page.Ref.String(), Section: "instances", Page: page})
}

// GoesBack reports whether the plan is a rewind or a fork.
func (p plan) GoesBack() bool { return p.Verb == client.Rewind || p.Verb == client.Fork }

// wayBack holds the fields of the form for a rewind or a fork.
type wayBack struct {
	To, Key, Version     string
	StateOnly, Suspended bool
	// Said is a worker's word on it, if it is for one instance and a state has been chosen.
	Said rehearsal
}

func readWayBack(form url.Values) wayBack {
	field := func(name string) string { return strings.TrimSpace(form.Get(name)) }
	return wayBack{To: field("to"), Key: field("key"), Version: field("to_version"), StateOnly: form.Has("state_only"), Suspended: form.Has("suspended")}
}

func (w wayBack) forking() perdure.Forking {
	choice := selector.PastState(w.To)
	version, err := strconv.Atoi(cmp.Or(w.Version, "0"))
	if err != nil {
		version = -1 // Check refuses it
	}
	return perdure.Forking{Number: choice.Number, Before: choice.Before, Key: w.Key, Version: version, Suspended: w.Suspended}
}

func (w wayBack) action(v client.Verb) client.Action {
	if v == client.Fork {
		return client.ForkFrom(w.forking())
	}
	choice := selector.PastState(w.To)
	choice.StateOnly = w.StateOnly
	return client.RewindTo(choice)
}

func (c *confirmation) readWay(r request) {
	c.Way = readWayBack(r.Form)
	c.Way.Key = cmp.Or(c.Way.Key, "{key}-fork")
	if len(c.IDs) == 1 && c.Way.To != "" {
		c.Way.Said = rehearse(r.Context(), r.c, c.IDs[0], c.Way.action(c.Verb))
	}
}

// redirectToFork leads to the instance that the form has just made from source.
func (r request) redirectToFork(source perdure.ID) error {
	old, err := r.c.Get(r.Context(), source)
	if err != nil {
		return err
	}
	return r.redirect(instancePath(readWayBack(r.PostForm).forking().Ref(old.Ref).ID()), "done")
}
