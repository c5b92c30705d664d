package catalog

import (
	"cmp"
	"maps"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/turns"
)

// gatherLimits gives the named limits of all flows. Within one flow the newest version's numbers count.
func gatherLimits(services map[perdure.ServiceName]*Service) (_ map[string]turns.Rule, err error) {
	all, users := map[string]turns.Rule{}, map[string]perdure.ServiceName{}
	for _, s := range services {
		for _, number := range s.Numbers() {
			maps.Copy(all, s.Versions()[number].Spec.Limits)
		}
	}
	for _, s := range services {
		for name, rule := range s.Newest().Spec.Limits {
			if other, used := users[name]; used && all[name] != rule {
				err = perdure.Errorf(perdure.ErrInvalid, "%s and %s give the limit %s different numbers; share one flow.Limit, or rename one", other, s.Name, name)
			}
			all[name], users[name] = rule, cmp.Or(users[name], s.Name)
		}
	}
	return all, err
}

// Rule gives the numbers in force for a line, if this host knows its limit.
func (c *Catalog) Rule(line string) (rule turns.Rule, known bool) {
	service, name, _ := turns.Limit(line)
	if s := c.Hosted()[service]; s != nil {
		return s.Newest().Settings().Tenant, true
	}
	rule, known = c.Limits()[name]
	return rule, known
}

// HasLimits reports whether any flow has a limit by key.
func (c *Catalog) HasLimits() bool {
	for _, s := range c.Hosted() {
		if s.Newest().Settings().Tenant != (turns.Rule{}) {
			return true
		}
	}
	return len(c.Limits()) > 0
}
