package gate

import (
	"net/http"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/records/access"
)

// Group is a console.Group.
type Group struct {
	Role  client.Role
	Grant client.Grant
}

// identityOf gives what a person's groups allow in one request. Only the groups that have the role which it needs
// count, so one who reads everything and operates one service does not operate everything. Likewise with states.
func (g *Gate) identityOf(r *http.Request, p access.Person, needed client.Role) (Identity, error) {
	who := Identity{Name: p.Name}
	var able []Group
	for _, name := range p.Groups {
		group := g.SSO.Groups[name]
		if group.Role.Includes(who.Role) || who.Role == "" {
			who.Role = group.Role
		}
		if group.Role.Includes(needed) {
			able = append(able, group)
		}
	}
	if who.Role == "" {
		return who, errNoGroup(p)
	}
	wide := union(able)
	seeing := slices.DeleteFunc(able, func(group Group) bool { return group.Grant.NoState })
	withStates := union(seeing)
	if len(seeing) > 0 && (withStates.CoversAll(wide) || rules[r.Pattern] == NeedsState || g.namesOnly(r, withStates)) {
		wide = withStates
	}
	who.Grant = (*client.Grant)(wide)
	return who, nil
}

func errNoGroup(p access.Person) error {
	return perdure.Errorf(client.ErrForbidden, "%.200s is in no group that has a role here; the config file names those under [groups]", p.Name)
}

// union covers the services of all the groups, and is denied states if any of them is.
func union(groups []Group) *grant.Grant {
	all, narrow := new(grant.Grant), true
	for _, group := range groups {
		g := grant.Grant(group.Grant)
		all.Services, all.Sites = append(all.Services, g.Services...), append(all.Sites, g.Sites...)
		all.NoState, narrow = all.NoState || g.NoState, narrow && g.Narrow()
	}
	if !narrow {
		all.Services, all.Sites = nil, nil
	}
	if canonical, err := all.Canonical(); err == nil {
		return canonical
	}
	return all // which admit refuses
}

// namesOnly reports whether a request's address keeps it to a service that a grant covers.
func (g *Gate) namesOnly(r *http.Request, of *grant.Grant) bool {
	if text := r.PathValue("id"); text != "" {
		target, err := client.ParseTarget(text)
		if err != nil || target.Ref != (perdure.Ref{}) {
			return err == nil && of.Covers(target.Ref.ServiceName())
		}
		instance, err := g.Client.Get(r.Context(), target.ID)
		return err == nil && of.Covers(instance.Ref.ServiceName())
	}
	query := r.URL.Query()
	name, err := perdure.ParseServiceName(query.Get("service"))
	if query.Has("site") {
		name.Site = query.Get("site")
	}
	return err == nil && of.Covers(name)
}
