package postgres

import (
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
)

// field is a column, and how to take its values from rows of type R. Rows go to
// the database as one array for each column, so any number take one statement.
type field[R any] struct {
	name, sqlType string
	values        func([]R) any
}

type fields[R any] []field[R]

func fieldOf[R, T any](name, sqlType string, value func(R) T) field[R] {
	return field[R]{name, sqlType, func(rows []R) any { return column(rows, value) }}
}

func text[R any](name string, value func(R) string) field[R] { return fieldOf(name, "text", value) }
func blob[R any](name string, value func(R) []byte) field[R] { return fieldOf(name, "bytea", value) }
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

// args gives the arguments of a statement that reads from unnest.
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

// unnest gives the rows back in SQL, as the table u.
func (fs fields[R]) unnest() string {
	return "unnest(" + fs.each("${n}::{type}[]") + ") u (" + fs.each("{name}") + ")"
}

func (fs fields[R]) insert(table string) statement {
	return statement("insert into @" + table + " (" + fs.each("{name}") + ") select * from " + fs.unnest())
}

// upsert is insert, replacing the row of the same instance. The first field must be instance_id.
func (fs fields[R]) upsert(table string) statement {
	return fs.insert(table) + statement(" on conflict (instance_id) do update set "+fs[1:].each("{name} = excluded.{name}"))
}
