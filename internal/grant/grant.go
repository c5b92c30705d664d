// Package grant is what a limited token may reach: which services, and whether their states.
package grant

import (
	"context"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
)

// ErrForbidden refuses what lies outside a grant.
var ErrForbidden = &perdure.Error{Code: "forbidden", Message: "the token does not allow this"}

// Grant is a client.Grant. A nil one allows everything, and none changes once it is in use.
type Grant struct {
	Services []string `json:"services,omitempty"`
	Sites    []string `json:"sites,omitempty"`
	NoState  bool     `json:"no_state,omitempty"`
}

// Canonical checks g, and gives it sorted and without repeats, or nil if it allows everything.
func (g *Grant) Canonical() (*Grant, error) {
	if !g.Narrow() && !g.HidesState() {
		return nil, nil //nolint:nilnil // nil is the grant of everything
	}
	c := &Grant{Sites: slices.Compact(slices.Sorted(slices.Values(g.Sites))), NoState: g.NoState}
	sites := slices.Clone(c.Sites)
	for _, text := range g.Services {
		name, err := perdure.ParseServiceName(text)
		if err != nil {
			return nil, err
		}
		c.Services, sites = append(c.Services, name.String()), append(sites, name.Site)
	}
	for _, site := range sites {
		if err := perdure.CheckName("site", site); err != nil {
			return nil, err
		}
		if site == perdure.SystemSite {
			return nil, perdure.Errorf(perdure.ErrInvalid, "the site system holds every team's jobs and schedules; a token reaches those of its own services without naming it")
		}
	}
	c.Services = slices.Compact(slices.Sorted(slices.Values(c.Services)))
	return c, nil
}

// Narrow reports whether there are services that g does not cover.
func (g *Grant) Narrow() bool { return g != nil && len(g.Services)+len(g.Sites) > 0 }

// HidesState reports whether g is denied states, payloads and results.
func (g *Grant) HidesState() bool { return g != nil && g.NoState }

// Covers reports whether a service is within g.
func (g *Grant) Covers(name perdure.ServiceName) bool {
	return !g.Narrow() || slices.Contains(g.Sites, name.Canonical().Site) || slices.Contains(g.Services, name.String())
}

// Names gives the services that g names.
func (g *Grant) Names() (names []perdure.ServiceName) {
	for _, text := range g.Services {
		name, _ := perdure.ParseServiceName(text) // a bad one is no service's
		names = append(names, name)
	}
	return names
}

// CoversAll reports whether g covers every service that other does.
func (g *Grant) CoversAll(other *Grant) bool {
	if !g.Narrow() || !other.Narrow() {
		return !g.Narrow()
	}
	return !slices.ContainsFunc(other.Names(), func(n perdure.ServiceName) bool { return !g.Covers(n) }) &&
		!slices.ContainsFunc(other.Sites, func(site string) bool { return !slices.Contains(g.Sites, site) })
}

// Check refuses a service that g does not cover. The refusal does not tell whether it exists.
func (g *Grant) Check(name perdure.ServiceName) error {
	if g.Covers(name) {
		return nil
	}
	return g.refuse(name.String())
}

// CheckFilter refuses a filter that names a site or a service of which g covers nothing.
func (g *Grant) CheckFilter(f perdure.Filter) error {
	if !g.Narrow() || f.Site == perdure.SystemSite || slices.Contains(g.Sites, f.Site) || f.Site == "" && len(g.Sites) > 0 {
		return nil
	}
	for _, n := range g.Names() {
		if (f.Site == "" || f.Site == n.Site) && (f.Service == "" || f.Service == n.Service) {
			return nil
		}
	}
	if f.Service == "" {
		return g.refuse("the site " + f.Site)
	}
	return g.refuse(perdure.ServiceName{Site: f.Site, Service: f.Service}.String())
}

func (g *Grant) refuse(what string) error {
	return perdure.Errorf(ErrForbidden, "your access is limited to %s, and does not cover %.200s", g.reach(), what)
}

// CheckState refuses a grant that is denied states.
func (g *Grant) CheckState() error {
	if g.HidesState() {
		return perdure.Errorf(ErrForbidden, "this reads or changes states, payloads or results, and your access does not include those")
	}
	return nil
}

// CheckUnlimited refuses every grant but that of everything.
func (g *Grant) CheckUnlimited() error {
	if g != nil {
		return perdure.Errorf(ErrForbidden, "this concerns the whole installation, and your access is limited (%s)", g)
	}
	return nil
}

func (g *Grant) reach() string {
	names := slices.Clone(g.Services)
	for _, site := range g.Sites {
		names = append(names, site+":*")
	}
	return strings.Join(names, ", ")
}

// String gives a text such as "orders, eu:*; no states", or "" for nil. Two canonical grants with one text are equal.
func (g *Grant) String() string {
	switch {
	case g == nil:
		return ""
	case !g.NoState:
		return g.reach()
	case g.Narrow():
		return g.reach() + "; no states"
	}
	return "no states"
}

type hintKey struct{}

// Hint gives a context under which a provider may leave out of its lists and counts the services that g does not cover.
// That only saves time: the caller leaves them out in any case.
func Hint(ctx context.Context, g *Grant) context.Context { return context.WithValue(ctx, hintKey{}, g) }

// Hinted gives what [Hint] was given, or nil.
func Hinted(ctx context.Context) *Grant {
	g, _ := ctx.Value(hintKey{}).(*Grant)
	return g
}
