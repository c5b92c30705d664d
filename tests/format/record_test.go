package format

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/store"
)

// record dumps a store whose worker is in the middle of things, as a crash would leave it.
// The worker has no NATS, so what is published stays in the outbox.
func record(t *testing.T) {
	if schema.Latest != recordable {
		t.Fatalf("this code no longer writes version %d; keep its dump, and add another", recordable)
	}
	w := &world{t: t, format: recordable, recording: true, gate: make(chan bool)}
	ctx, db := t.Context(), w.emptyDatabase()
	w.open()
	w.work()
	w.leadFlows()
	w.leadCommands()
	for _, name := range counters {
		w.at(name+"/it").call("set", firstCounter, "first")
	}
	w.must(errorOf(w.client.Start(ctx, client.Start{Ref: w.at("site:plain/locked").ref, Input: perdure.JSON(`{"n":1}`)})))
	w.must(errorOf(w.client.Lock(ctx, w.at("site:plain/locked").ref.ID(), client.Lock{Term: store.Forever})))
	daily, err := w.client.SetSchedule(ctx, client.Schedule{Name: "daily", Cron: "@every 24h", Flow: scheduled.Ref("").ServiceName(), Input: perdure.JSON("{}")})
	w.must(err)
	actor{w, daily.Ref}.becomes(perdure.Idle)
	_, _, err = w.client.CreateToken(ctx, "deploy", client.RoleOperate, 0)
	w.must(err)
	keys, err := json.Marshal(w.seen())
	w.must(err)
	w.keep("keys", string(keys))
	due := w.leadRecords()

	rows := w.rows(db)
	if time.Now().After(due) {
		t.Fatal("the machine was too slow, and the timers came due before the dump; record it again")
	}
	// Times that are encrypted or hashed cannot be rewritten, so those run out by themselves.
	time.Sleep(time.Until(due) + time.Second)
	script, err := schema.Script(w.namespace(), 0)
	w.must(err)
	head := fmt.Sprintf("-- A store of format version %d. To record it again, before that version is released: go test ./tests/format -record\n", w.format)
	// The script gives audit_numbers a row, which the recorded one replaces.
	dump := head + script + "\ndelete from " + w.schema() + ".audit_numbers;\n" + expired(rows)
	machine, err := os.Hostname()
	if w.must(err); strings.Contains(dump, "@"+machine) || len(dump) > 300_000 {
		t.Fatalf("the dump names this machine, or its %d bytes are too many", len(dump))
	}
	w.must(os.WriteFile(w.dumpFile(), []byte(dump), 0o644))
}

func (w *world) leadFlows() {
	ctx := w.t.Context()
	breakAt := func(ref perdure.Ref, step string) {
		w.must(w.client.AddBreakpoint(ctx, client.Breakpoint{ServiceName: ref.ServiceName(), Key: ref.Key, Step: step}))
	}
	breakAt(w.at("passed/it").ref, "b")
	for i, stop := range stops {
		breakAt(tour.Ref(stop), stop)
		w.must(errorOf(tour.Start(ctx, w.client, stop, trail{Round: i})))
		w.at("tour/" + stop).becomes(perdure.AtBreakpoint)
	}
	for _, s := range w.allStories() {
		w.must(errorOf(flow.Named[trail, trail](s.name).Start(ctx, w.client, "it", trail{}, s.start...)))
		a := w.at(s.name + "/it")
		if s.lead != nil {
			s.lead(a)
		}
		a.becomes(s.stands)
	}
}

func (w *world) leadCommands() {
	ctx := w.t.Context()
	for key, stands := range map[string]func(client.Details) bool{
		"locked":  func(d client.Details) bool { return w.seen()["billing/locked command"] != "" },
		"pending": func(d client.Details) bool { return d.Command.State == perdure.CommandPending },
		"refused": func(d client.Details) bool { return d.DeadLetter != nil },
	} {
		id := billing.Ref(key).ID()
		w.must(errorOf(w.client.Start(ctx, client.Start{Ref: billing.Ref(key), Properties: map[string]string{"region": "eu"}})))
		w.must(errorOf(w.client.Terminate(ctx, id, "audit")))
		testenv.Eventually(w.t, "a command is "+key, func() bool {
			details, err := w.client.Show(ctx, id)
			w.must(err)
			return stands(details)
		})
	}
	w.must(w.client.Hold(ctx, held))
	w.must(errorOf(w.client.Start(ctx, client.Start{Ref: held.Ref("queued")})))
	w.must(errorOf(w.client.Detach(ctx, client.Action{Verb: client.Terminate}, client.Matching(perdure.Filter{Service: held.Service}), client.DetachOptions{})))
	testenv.Eventually(w.t, "the job has queued its command", func() bool {
		details, err := w.client.Show(ctx, held.Ref("queued").ID())
		w.must(err)
		return details.Command != nil
	})
}

type table struct{ Name, Columns string }

// tables lists those of the schema that are not exempt.
func (w *world) tables(db *pgx.Conn) []table {
	listed, _ := db.Query(w.t.Context(), `select table_name, string_agg(quote_ident(column_name), ', ' order by ordinal_position)
		from information_schema.columns where table_schema = $1 and is_generated = 'NEVER' group by 1 order by 1`, w.schema())
	tables, err := pgx.CollectRows(listed, pgx.RowToStructByPos[table])
	w.must(err)
	return slices.DeleteFunc(tables, func(t table) bool { return exempt[t.Name] != "" })
}

// rows gives the statements that put back every row and sequence, from one snapshot.
func (w *world) rows(db *pgx.Conn) string {
	ctx, name, tables := w.t.Context(), w.schema(), w.tables(db)
	tx, err := db.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead})
	w.must(err)
	defer func() { w.must(tx.Rollback(ctx)) }()
	w.must(errorOf(tx.Exec(ctx, "set local timezone = 'UTC'")))
	var sql strings.Builder
	for _, table := range tables {
		rows, _ := tx.Query(ctx, fmt.Sprintf("select %s from %s.%s order by 1", table.Columns, name, table.Name), pgx.QueryExecModeSimpleProtocol)
		lines, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) {
			var values []string
			for i, raw := range row.RawValues() {
				values = append(values, literal(raw, row.FieldDescriptions()[i].DataTypeOID))
			}
			return "(" + strings.Join(values, ",") + ")", nil
		})
		if w.must(err); len(lines) == 0 {
			w.t.Fatalf("the dump would have no row of %s", table.Name)
		}
		fmt.Fprintf(&sql, "\ninsert into %s.%s (%s) values\n%s;\n", name, table.Name, table.Columns, strings.Join(lines, ",\n"))
	}
	var sequences string
	w.must(tx.QueryRow(ctx, `select string_agg(format(E'\nselect setval(''%s.%s'', %s);\n', schemaname, sequencename, last_value), '')
		from pg_sequences where schemaname = $1`, name).Scan(&sequences))
	return sql.String() + sequences
}

// literal writes a value that came as text. Bytes that are text are left readable.
func literal(raw []byte, oid uint32) string {
	quote := func(text []byte) string { return "'" + strings.ReplaceAll(string(text), "'", "''") + "'" }
	if raw == nil {
		return "null"
	}
	if oid == pgtype.ByteaOID {
		if data, err := hex.DecodeString(string(raw[2:])); err == nil && utf8.Valid(data) && !strings.ContainsFunc(string(data), unicode.IsControl) {
			return "convert_to(" + quote(data) + ",'UTF8')"
		}
	}
	return quote(raw)
}

// expired makes every timer, lock and lease run out now, so that a new dump behaves as an old one does.
// It leaves the year 9999, which hides a command from the first release.
func expired(sql string) string {
	now := time.Now().UTC().Format(time.DateTime)
	return regexp.MustCompile(`\b2\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\d`).ReplaceAllStringFunc(sql, func(at string) string {
		return min(at, now[:10]+at[10:11]+now[11:])
	})
}
