package postgres

import (
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
)

// A shape is a set of parts, by their index.
type shape uint8

// parts are the columns of an instance that tend to change together. An update
// sends only the parts that changed, since the server pays for each column.
var parts = [...]struct {
	fields  fields[row]
	changed func(r row) bool
}{
	{bodyFields, func(r row) bool { return r.BodyChanged }},
	{propertiesField, func(r row) bool { return r.PropertiesChanged }},
	{standingFields, differsIn(standingFields)},
	{positionFields, differsIn(positionFields)},
	{lockFields, differsIn(lockFields)},
	{rareFields, differsIn(rareFields)},
	{placeFields, differsIn(placeFields)},
}

// unread is the parts that are sent only for the rows that changed them: the rest may not even have been read.
const unread shape = 0b11

var updates = func() (all [1 << len(parts)]func() change[row]) {
	for s := range all {
		all[s] = sync.OnceValue(func() change[row] {
			set := countFields
			for i, part := range parts {
				if s&(1<<i) != 0 {
					set = slices.Concat(set, part.fields)
				}
			}
			return updating("instances", "case when t.lock_leased then t.id end", func(r row) uint64 { return r.Place }, set)
		})
	}
	return all
}()

func differsIn(fs fields[row]) func(row) bool {
	return func(r row) bool {
		return slices.ContainsFunc(fs, func(f field[row]) bool { return !f.same(r, r.Read) })
	}
}

func shapeOf(r row) (s shape) {
	for i, part := range parts {
		if part.changed(r) {
			s |= 1 << i
		}
	}
	return s
}

func (d *database) updateInstances(batch *pgx.Batch, rows []row) {
	var alike [unread + 1]struct {
		rows  []row
		shape shape
	}
	for _, r := range rows {
		s := shapeOf(r)
		a := &alike[s&unread]
		a.rows, a.shape = append(a.rows, r), a.shape|s
	}
	for _, a := range alike {
		notePlaces(updates[a.shape]().queue(d, batch, a.rows), a.rows)
	}
}
