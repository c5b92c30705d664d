package testenv

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"io"
	"maps"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Holds reports whether data has the marker: as it is, in hex, in base64 at any offset, or in any of those within gzip.
func Holds(data []byte, marker string) bool {
	forms := []string{marker, hex.EncodeToString([]byte(marker))}
	for offset := range 3 {
		whole := marker[offset:]
		forms = append(forms, base64.StdEncoding.EncodeToString([]byte(whole[:len(whole)/3*3])))
	}
	if slices.ContainsFunc(forms, func(form string) bool { return bytes.Contains(data, []byte(form)) }) {
		return true
	}
	for at := range data {
		if !bytes.HasPrefix(data[at:], []byte("\x1f\x8b\x08")) {
			continue
		}
		if r, err := gzip.NewReader(bytes.NewReader(data[at:])); err == nil {
			r.Multistream(false)
			if inner, _ := io.ReadAll(r); Holds(inner, marker) { // what it gives before an error counts too
				return true
			}
		}
	}
	return false
}

// ColumnsWith lists, as "table.column", every column of a schema in which a value [Holds] the marker.
func ColumnsWith(t testing.TB, url, schema, marker string) []string {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatalf("search the schema %s: %v", schema, err)
		}
	}
	conn, err := pgx.Connect(t.Context(), url)
	must(err)
	defer conn.Close(t.Context())
	rows, _ := conn.Query(t.Context(), "select tablename from pg_tables where schemaname = $1", schema)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
	must(err)
	if len(tables) == 0 {
		t.Fatalf("the schema %s has no tables", schema)
	}
	found := map[string]bool{}
	for _, table := range tables {
		rows, _ := conn.Query(t.Context(), "select * from "+pgx.Identifier{schema, table}.Sanitize())
		for rows.Next() {
			for n, value := range rows.RawValues() { // bytes come in binary
				if Holds(value, marker) {
					found[table+"."+rows.FieldDescriptions()[n].Name] = true
				}
			}
		}
		must(rows.Err())
	}
	return slices.Sorted(maps.Keys(found))
}
