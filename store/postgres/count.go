package postgres

import (
	"context"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// groupings gives the SQL of each field: for any table under "", and where a table differs.
var groupings = map[store.Table]map[perdure.Field]string{
	"": {
		perdure.BySite: "i.site", perdure.ByService: "i.service", perdure.ByCondition: "i.condition",
		perdure.ByMachine: "i.machine", perdure.ByStep: countedStep,
		perdure.ByVersion: "coalesce(nullif(i.version, 0)::text, '')",
		perdure.ByError:   "coalesce(nullif(i.error_code, ''), i.logged_code)",
		perdure.ByStatus:  "case " + statusCase(perdure.Running) + statusCase(perdure.Suspended) + statusCase(perdure.Completed) + "else '' end",
	},
	store.OfCommands: {
		perdure.BySite: "c.site", perdure.ByService: "c.service", // so that the index alone can answer
		perdure.ByType: "c.type", perdure.ByMachine: "c.machine",
		perdure.ByState: "case when c.token > 0 and " + commandDue + " > now() then 'locked' when c.attempts > 0 then 'pending' else 'queued' end",
	},
	store.OfDeadLetters: {perdure.ByType: "e.command_type", perdure.ByMachine: "e.machine", perdure.ByError: "e.code"},
}

func statusCase(s perdure.Status) string {
	return "when i.condition in ('" + strings.Join(conditionsOf(&perdure.Filter{Status: s}), "', '") + "') then '" + string(s) + "' "
}

// Count implements [store.Queries].
func (s *Store) Count(ctx context.Context, of store.Table, f perdure.Filter, by ...perdure.Field) (groups []perdure.Group, err error) {
	if err := storecore.CheckCount(of, f, by); err != nil {
		return nil, err
	}
	var p params
	var with, from string
	var conditions []string
	// With left joins, the planner leaves the instances out when nothing asks about them.
	switch of {
	case store.OfCommands:
		from, conditions = strings.Replace(commandsJoined, " join ", " left join ", 1), p.matchesCommands(f)
	case store.OfDeadLetters:
		from, conditions = strings.Replace(deadLettersJoined, " join ", " left join ", 1), p.matchesDeadLetters(f)
	default:
		from, conditions = " from @instances i", append(p.matches(&f), p.hints(&f)...)
		if grant.Hinted(ctx).Narrow() || f.Site != "" || f.Service != "" || f.Status != "" || f.Condition != "" {
			// The index leads with service and site, so name all that there are.
			with = p.names("instances", &f)
			conditions = append(conditions, "i.service = any (array(select service from names n where "+and(p.hinted(ctx, "n"))+"))",
				"i.site = any (array(select site from names))")
		}
	}
	columns, places := "count(*)", []string{}
	for i, field := range by {
		sql, ok := groupings[of][field]
		if name, isProperty := storecore.Property(field); isProperty {
			sql = "coalesce(i.properties ->> " + p.add(name) + "::text, '')"
		} else if !ok {
			sql = groupings[""][field]
		}
		columns, places = columns+", "+sql, append(places, strconv.Itoa(i+2))
	}
	sql := with + "select " + columns + from + " where " + and(conditions)
	if len(by) > 0 {
		sql += " group by " + strings.Join(places, ", ")
	}
	err = s.db.query(ctx, planned, s.db.expand(sql), p, func(rows pgx.Rows) (err error) {
		groups, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (perdure.Group, error) {
			g := perdure.Group{Values: make([]string, len(by))}
			targets := []any{&g.Count}
			for i := range g.Values {
				targets = append(targets, &g.Values[i])
			}
			err := row.Scan(targets...)
			return g, err
		})
		return err
	})
	storecore.SortGroups(groups)
	return groups, err
}
