package postgres

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// inOrder leaves the planner only the index that gives rows in the order asked for.
const inOrder = `set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
	set_config('enable_sort', 'off', true), set_config('enable_incremental_sort', 'off', true),
	set_config('plan_cache_mode', 'force_custom_plan', true), set_config('jit', 'off', true)`

// probeRows is where counting the rows of a path stops: any more are "many".
const probeRows = 5000

// listing is one page of instances to find. The planner's statistics know
// nothing of a property, or of the 100,000 instances that failed a minute ago,
// so a listing chooses its own index: it counts a little way into each that the
// filter could use, and takes the one with the fewest rows.
type listing struct {
	filter perdure.Filter
	after  *storecore.Cursor
	oldest bool
	// grant, if set, has the only services that the caller will keep.
	grant *grant.Grant
}

// path is a way to reach, by index, a superset of the instances that match.
type path struct {
	// partitioned paths run once for each service n and condition c.
	partitioned bool
	// unordered paths must be read to their end.
	unordered bool
	// ranges gives its parts, which do not overlap, as "from … where …".
	ranges func(*params) []string
	// key is the creation time and the id, as its index has them.
	key string
}

const instanceKey = "i.created_at, i.id"

func sortedNames(properties map[string]string) []string { return slices.Sorted(maps.Keys(properties)) }

// paths lists the ways that suit the filter, the best for a tie first.
func (l *listing) paths() (paths []path) {
	f := &l.filter
	on := func(conditions func(*params) []string) path {
		return path{key: instanceKey, ranges: func(p *params) []string {
			return column(conditions(p), func(c string) string { return " from @instances i where " + c })
		}}
	}
	if len(f.IDs) > 0 {
		byID := on(func(p *params) []string { return []string{"i.id = any (" + p.add(pgIDs(f.IDs)) + ")"} })
		byID.unordered = true
		return []path{byID}
	}
	if f.Parent != (perdure.ID{}) {
		paths = append(paths, on(func(p *params) []string { return []string{"i.parent = " + p.add(pgID(f.Parent))} }))
	}
	if f.ErrorCode != "" {
		paths = append(paths, on(func(p *params) []string {
			code := p.add(f.ErrorCode)
			return []string{"i.error_code = " + code, "i.logged_code = " + code + " and i.error_code <> " + code}
		}))
	}
	for _, name := range sortedNames(f.Properties) {
		paths = append(paths, path{key: "p.created_at, p.instance_id", ranges: func(p *params) []string {
			return []string{" from @properties p left join @instances i on i.id = p.instance_id where p.hash = " + p.add(propertyHash(name, f.Properties[name]))}
		}})
	}
	if f.Machine != "" {
		paths = append(paths, on(func(p *params) []string { return p.equal("i.machine", f.Machine) }))
	}
	if len(paths) == 0 || l.grant.Narrow() || f.Site != "" || f.Service != "" || f.Status != "" || f.Condition != "" {
		partitions := on(func(*params) []string {
			return []string{"i.service = n.service and i.site = n.site and i.condition = c.condition"}
		})
		partitions.partitioned = true
		paths = append(paths, partitions)
	}
	if !f.UpdatedAfter.IsZero() || !f.UpdatedBefore.IsZero() {
		byUpdate := on(func(p *params) []string { return []string{and(p.updatedMinutes(f))} })
		byUpdate.unordered = true
		paths = append(paths, byUpdate)
	}
	return paths
}

// bounds narrows a path's key to the filter's creation times and the cursor.
func (l *listing) bounds(p *params, key string) []string {
	created, _, _ := strings.Cut(key, ",")
	// No instance is updated before it is created.
	conditions := append(p.between(created, l.filter.CreatedAfter, l.filter.CreatedBefore), p.between(created, time.Time{}, l.filter.UpdatedBefore)...)
	if l.after != nil {
		beyond := " < "
		if l.oldest {
			beyond = " > "
		}
		conditions = append(conditions, "("+key+")"+beyond+"("+p.add(l.after.Time())+", "+p.add(pgIDs([]perdure.ID{l.after.ID})[0])+")")
	}
	return conditions
}

func (l *listing) order(key string) string {
	if l.oldest {
		return " order by " + key
	}
	return " order by " + strings.Replace(key, ",", " desc,", 1) + " desc"
}

// rows gives a query for the first rows of each range of a path, as the table i.
// "is true" keeps a condition from tempting the planner to another index.
func (l *listing) rows(p *params, way path, columns string, matches []string, limit int) string {
	where, order := "true", "" // the probe of an unordered path counts all that would have to be read
	if !way.unordered || matches != nil {
		where, order = and(l.bounds(p, way.key)), l.order(way.key)
	}
	if way.unordered {
		where = "(" + where + ") is true"
	}
	tail := " and " + where + " and (" + and(matches) + ") is true" + order + " limit " + strconv.Itoa(limit) + ")"
	ranges := strings.Join(column(way.ranges(p), func(r string) string { return "(select " + columns + r + tail }), " union all ")
	if !way.partitioned {
		return "select * from (" + ranges + ") i"
	}
	return p.names("instances", &l.filter) + "select i.* from names n cross join unnest(" + p.add(conditionsOf(&l.filter)) +
		"::text[]) c (condition) cross join lateral (" + ranges + ") i where " + and(append(p.equal("n.site", l.filter.Site), p.within(l.grant, "n")...))
}

func (l *listing) choose(ctx context.Context, d *database) (path, error) {
	paths := l.paths()
	if len(paths) == 1 {
		return paths[0], nil
	}
	var p params
	probes := column(paths, func(way path) string {
		return "(select count(*) from (" + l.rows(&p, way, "1", nil, probeRows) + " limit " + strconv.Itoa(probeRows) + ") probe)"
	})
	var counts []int64
	err := d.query(ctx, inOrder, d.expand("select array["+strings.Join(probes, ", ")+"]"), p, func(rows pgx.Rows) (err error) {
		counts, err = pgx.CollectOneRow(rows, pgx.RowTo[[]int64])
		return err
	})
	if err != nil {
		return path{}, err
	}
	return paths[slices.Index(counts, slices.Min(counts))], nil
}

// List implements [store.Queries].
func (s *Store) List(ctx context.Context, q store.Query) (page perdure.Page[store.Record], err error) {
	limit, after, err := storecore.CheckQuery(q)
	if err != nil {
		return page, err
	}
	l := &listing{filter: q.Filter, after: after, oldest: q.OldestFirst, grant: grant.Hinted(ctx)}
	way, err := l.choose(ctx, s.db)
	if err != nil {
		return page, err
	}
	columns, outer := instanceColumns, "i.*"
	if q.Brief {
		columns = briefColumns
	} else if q.Bodies {
		columns, outer = columns+", "+bodyColumns, outer+", "+logColumn // so that no sort holds the changes
	}
	var p params
	sql := l.rows(&p, way, columns, slices.Concat(p.matches(&l.filter), p.within(l.grant, "i"), []string{"true"}), limit+1) + l.order(instanceKey) + " limit " + strconv.Itoa(limit+1)
	if !q.Brief {
		sql = `select ` + outer + `, ` + kind + `, now(), case when i.lock_leased then (select expires_at from @workers w where w.id = i.owner) end
			from (` + sql + `) i` + l.order(instanceKey)
	}
	err = s.db.query(ctx, inOrder, s.db.expand(sql), p, func(rows pgx.Rows) (err error) {
		pager := storecore.NewPager[store.Record](limit)
		if q.Brief {
			err = readBrief(rows, pager)
		} else {
			err = s.db.readWhole(rows, pager, q.Bodies)
		}
		page = pager.Page
		return err
	})
	return page, err
}

const briefColumns = "i.id, i.created_at, i.site, i.service, i.key"

func readBrief(rows pgx.Rows, pager *storecore.Pager[store.Record]) error {
	var r store.Record
	_, err := pgx.ForEachRow(rows, []any{toID(&r.ID), toTime(&r.CreatedAt), &r.Ref.Site, &r.Ref.Service, &r.Ref.Key}, func() error {
		pager.Offer(r, storecore.At(r.CreatedAt, r.ID), 0)
		return nil
	})
	return err
}

func (d *database) readWhole(rows pgx.Rows, pager *storecore.Pager[store.Record], bodies bool) error {
	var kind string
	var now, leaseEnd time.Time
	for scan := newRowScanner(bodies, &kind, toTime(&now), toTime(&leaseEnd)); rows.Next(); {
		r, err := scan(rows)
		if err != nil {
			return err
		}
		record := r.View(now, leaseEnd)
		record.Kind, record.Body = perdure.Kind(kind), r.Body
		if bodies {
			record = storecore.Whole(d.keyring.Keys(), record, r.Log)
		}
		if !pager.Offer(record, storecore.At(r.CreatedAt, r.ID), storecore.BodySize(&record.Body)) {
			break
		}
	}
	return nil
}
