package postgres

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
)

// field is a column, and how to take its values from rows of type R. Rows go to
// the database as one array for each column, so any number take one statement.
// A lone row goes as plain values, which the server starts on much sooner.
type field[R any] struct {
	name, sqlType string
	values        func([]R) any
	// same is nil for bytes.
	same func(a, b R) bool
}

type fields[R any] []field[R]

func fieldOf[R any, T comparable](name, sqlType string, value func(R) T) field[R] {
	f := sending(name, sqlType, value)
	f.same = func(a, b R) bool { return value(a) == value(b) }
	return f
}

func sending[R, T any](name, sqlType string, value func(R) T) field[R] {
	return field[R]{name: name, sqlType: sqlType, values: func(rows []R) any {
		if len(rows) == 1 {
			return value(rows[0])
		}
		return pgtype.FlatArray[T](column(rows, value))
	}}
}

func text[R any](name string, value func(R) string) field[R] { return fieldOf(name, "text", value) }
func blob[R any](name string, value func(R) []byte) field[R] { return sending(name, "bytea", value) }
func flag[R any](name string, value func(R) bool) field[R]   { return fieldOf(name, "boolean", value) }
func number[R any](name string, value func(R) int64) field[R] {
	return fieldOf(name, "bigint", value)
}

func identifier[R any](name string, value func(R) perdure.ID) field[R] {
	return fieldOf(name, "uuid", func(r R) pgtype.UUID { return pgID(value(r)) })
}

func moment[R any](name string, value func(R) time.Time) field[R] {
	return fieldOf(name, "timestamptz", func(r R) pgtype.Timestamptz { return pgTime(value(r)) })
}

// args gives the arguments of a statement that reads from source.
func (fs fields[R]) args(rows []R) []any {
	return column(fs, func(f field[R]) any { return f.values(rows) })
}

// each joins, with commas, format applied to each field's name, number and type.
func (fs fields[R]) each(format string) string {
	parts := make([]string, len(fs))
	for i, f := range fs {
		parts[i] = strings.NewReplacer("{name}", f.name, "{n}", fmt.Sprint(i+1), "{type}", f.sqlType).Replace(format)
	}
	return strings.Join(parts, ", ")
}

// source is a query that gives the rows back. In a select list, unnest stores nothing on the way.
func (fs fields[R]) source(lone bool) string {
	if lone {
		return "select " + fs.each(`${n}::{type} as "{name}"`)
	}
	return "select " + fs.each(`unnest(${n}::{type}[]) as "{name}"`)
}

// change is a statement over rows of type R.
type change[R any] struct {
	lone, many statement
	fields     fields[R]
	// counted is set if it takes the number of rows as its last argument.
	counted bool
}

func changing[R any](fs fields[R], before, after string) change[R] {
	after = " where " + guessHolds + after
	return change[R]{lone: statement(before + fs.source(true) + after), many: statement(before + fs.source(false) + after), fields: fs}
}

func inserting[R any](table string, fs fields[R], tail string) change[R] {
	return changing(fs, "insert into @"+table+" ("+fs.each("{name}")+") ", tail)
}

var parameter = regexp.MustCompile(`\$\d+`)

// renumbered gives a statement whose parameters follow those of another.
func renumbered(s statement, after int) statement {
	return statement(parameter.ReplaceAllStringFunc(string(s), func(name string) string {
		n, _ := strconv.Atoi(name[1:]) // it is all digits
		return "$" + strconv.Itoa(after+n)
	}))
}

// upserting replaces the row of the same instance. The first field must be instance_id.
func upserting[R any](table string, fs fields[R]) change[R] {
	return inserting(table, fs, " on conflict (instance_id) do update set "+fs[1:].each("{name} = excluded.{name}"))
}

// updating finds each row by its place in the table, which needs no index, and
// cannot change while we hold the lock of its instance.
// It gives the new place of each row for which key, which is SQL on t, is not null.
func updating[R any](table, key string, place func(R) uint64, fs fields[R]) change[R] {
	at := fieldOf("place", "tid", func(r R) pgtype.TID { return pgPlace(place(r)) })
	c := changing(append(fields[R]{at}, fs...), "update @"+table+" t set "+fs.each("{name} = u.{name}")+" from (", ") u where t.ctid = u.place")
	tail := statement(" returning " + key + " as key, t.ctid) select * from written where key is not null union all select null, null where case when " +
		guessHolds + " and " + fewerThan(fmt.Sprint("$", len(c.fields)+1)) + " then @missed_row() is null end")
	c.lone, c.many, c.counted = "with written as ("+c.lone+tail, "with written as ("+c.many+tail, true
	return c
}

// expecting makes a write fail, as one that has lost a race, if it changes fewer rows than count,
// which is SQL. The server must judge that, since the commit is sent before the answer is read.
func expecting(count string, write statement) statement {
	return "with written as (" + write + " returning true) select @missed_row() where " + statement(fewerThan(count))
}

func fewerThan(count string) string {
	return "not exists (select from written offset " + count + "::bigint - 1)"
}

func (c change[R]) sql(d *database, rows []R) string {
	if len(rows) == 1 {
		return d.sql(c.lone)
	}
	return d.sql(c.many)
}

// queue gives nil if there are no rows.
func (c change[R]) queue(d *database, batch *pgx.Batch, rows []R) *pgx.QueuedQuery {
	if len(rows) == 0 {
		return nil
	}
	args := c.fields.args(rows)
	if c.counted {
		args = append(args, int64(len(rows)))
	}
	return batch.Queue(c.sql(d, rows), args...)
}
