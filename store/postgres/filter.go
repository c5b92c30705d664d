package postgres

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/reasons"
)

// countedStep is [reasons.Step] in SQL.
const countedStep = `(case when i.condition <> 'error' or i.kind <> 'flow' then i.step
	when i.reason like '` + reasons.RepairedPrefix + `%' then '` + reasons.RepairedLabel + `' || i.step
	when i.reason like '` + reasons.UndoPrefix + `%' then '` + reasons.UndoLabel + `' || i.step else i.step end)`

// stepSince mirrors Row.AtStepSince, for a live instance that has a step.
const stepSince = `(case when split_part(i.timed_step, chr(13), 1) = i.step then i.step_since else i.updated_at end)`

// params collects the arguments of a statement that is built from a filter. No value ever becomes SQL text.
type params []any

func (p *params) add(value any) string {
	*p = append(*p, value)
	return "$" + strconv.Itoa(len(*p))
}

func and(conditions []string) string {
	return strings.Join(append([]string{"true"}, conditions...), " and ")
}

// conditionsOf gives the conditions that a filter allows.
func conditionsOf(f *perdure.Filter) []string {
	if f.Condition != "" {
		return []string{string(f.Condition)}
	}
	conditions := f.Status.Conditions()
	if f.Status == "" && !f.AtStepBefore.IsZero() { // which spares a list the completed
		conditions = slices.Concat(perdure.Running.Conditions(), perdure.Suspended.Conditions())
	}
	return column(conditions, func(c perdure.Condition) string { return string(c) })
}

// equal gives the conditions for those of the name and value pairs whose value is set.
func (p *params) equal(pairs ...string) (conditions []string) {
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			conditions = append(conditions, pairs[i]+" = "+p.add(pairs[i+1]))
		}
	}
	return conditions
}

// between bounds a column by those of the times that are set. The database drops
// the nanoseconds of a bound, so they are rounded up here.
func (p *params) between(name string, from, before time.Time) (conditions []string) {
	if !from.IsZero() {
		conditions = append(conditions, name+" >= "+p.add(from.Add(time.Microsecond-1)))
	}
	if !before.IsZero() {
		conditions = append(conditions, name+" < "+p.add(before.Add(time.Microsecond-1)))
	}
	return conditions
}

// updatedMinutes is the part of the update bounds that an index can answer.
func (p *params) updatedMinutes(f *perdure.Filter) []string {
	return p.between("i.updated_minute", f.UpdatedAfter.Truncate(time.Minute), f.UpdatedBefore)
}

// matches gives the conditions under which an instance i matches a filter.
func (p *params) matches(f *perdure.Filter) []string {
	conditions := p.equal("i.site", f.Site, "i.service", f.Service, "i.machine", f.Machine)
	add := func(applies bool, condition string, value any) {
		if applies {
			conditions = append(conditions, strings.ReplaceAll(condition, "?", p.add(value)))
		}
	}
	add(f.Status != "" || f.Condition != "", "i.condition = any (?)", conditionsOf(f))
	add(f.ErrorCode != "", "(i.error_code = ? or i.logged_code = ?)", f.ErrorCode)
	add(f.Step != "", countedStep+" in (?, '"+reasons.RepairedLabel+"' || ?::text)", f.Step) // as reasons.AtStep
	add(f.Version != 0, "i.version = ?", f.Version)
	add(f.Parent != perdure.ID{}, "i.parent = ?", pgID(f.Parent))
	add(len(f.IDs) > 0, "i.id = any (?)", pgIDs(f.IDs))
	add(len(f.Properties) > 0, "jsonb_contains(i.properties, ?::text::jsonb)", propertiesJSON(f.Properties))
	add(f.KeyPrefix != "", "starts_with(i.key, ?)", f.KeyPrefix)
	if !f.AtStepBefore.IsZero() {
		add(true, "i.step <> '' and i.condition <> all (?)", conditionsOf(&perdure.Filter{Status: perdure.Completed}))
		conditions = append(conditions, p.between(stepSince, time.Time{}, f.AtStepBefore)...)
	}
	conditions = append(conditions, p.between("i.created_at", f.CreatedAfter, f.CreatedBefore)...)
	return append(conditions, p.between("i.updated_at", f.UpdatedAfter, f.UpdatedBefore)...)
}

// hints gives conditions that add nothing to matches, but that indexes can answer.
func (p *params) hints(f *perdure.Filter) []string {
	conditions := p.updatedMinutes(f)
	for _, name := range sortedNames(f.Properties) {
		conditions = append(conditions, "i.id in (select instance_id from @properties where hash = "+p.add(propertyHash(name, f.Properties[name]))+")")
	}
	return conditions
}

// names is namesIn, for the services that a filter allows.
func (p *params) names(table string, f *perdure.Filter) string {
	switch {
	case f.Service == "":
		return namesIn(table, "")
	case f.Site == "":
		return namesIn(table, p.add(f.Service))
	}
	return `with names (service, site) as (values (` + p.add(f.Service) + `::text, ` + p.add(f.Site) + `::text)) `
}
