// Package format holds a dump of each stored format that was ever released, and runs it with the current code.
//
// Until version 2 is released, a change to its schema or to what it stores is followed by
//
//	go test ./tests/format -record
//
// After that the dump never changes: a failure here means that an upgrade would strand users' instances.
package format

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

// recordable is the format that is not released yet. No other dump is ever written.
const recordable = 2

var recordFlag = flag.Bool("record", false, "write the dump of the latest format afresh, with the current code")

// exempt names the tables of which a dump has no rows of its own, and says why.
var exempt = map[string]string{
	"migrations": "the schema's script fills it",
	"commits":    "it has only the marks of transactions whose outcome is known",
}

func TestMain(m *testing.M) { testenv.Main(m) }

func (w *world) emptyDatabase() *pgx.Conn {
	db, err := pgx.Connect(w.t.Context(), testenv.Postgres(w.t))
	w.must(err)
	w.t.Cleanup(func() { _ = db.PgConn().Conn().Close() })
	w.must(errorOf(db.Exec(w.t.Context(), "drop schema if exists "+w.schema()+" cascade")))
	return db
}

func TestEachInstanceOfFormat1RunsToItsEnd(t *testing.T) {
	t.Parallel()
	w := &world{t: t, format: 1}
	w.restore()
	w.finish(func() {})
}

func TestEachInstanceAndRecordOfFormat2IsReadAndRunsToItsEnd(t *testing.T) {
	if *recordFlag && !t.Run("record", record) {
		return
	}
	t.Parallel()
	w := &world{t: t, format: 2}
	w.restore(rowsOfFormat2...)
	w.readRecords()
	published, err := w.nats.SubscribeSync(headedSubject)
	w.must(err)
	w.finish(w.finishRecords)
	msg, err := published.NextMsg(testenv.Patience)
	if w.must(err); string(msg.Data) != `"`+secret+`"` || msg.Header.Get("Tenant") != "acme" {
		t.Errorf("the outbox gave %s with the headers %v", msg.Data, msg.Header)
	}
}

// restore loads the dump and opens it, with no worker yet. Each table must have a row, and so must each of wanted.
func (w *world) restore(wanted ...string) {
	ctx, db := w.t.Context(), w.emptyDatabase()
	dump, err := os.ReadFile(w.dumpFile())
	w.must(err)
	w.expectEverything(string(dump))
	// Idempotency keys are the one thing that must not have run out.
	renew := "update " + w.schema() + ".receipts set expires_at = now() + '1 day' where expires_at is not null"
	w.must(errorOf(db.Exec(ctx, string(dump)+renew)))
	for _, table := range w.tables(db) {
		wanted = append(wanted, table.Name)
	}
	for _, rows := range wanted {
		var found bool
		if w.must(db.QueryRow(ctx, "select exists (select from "+w.schema()+"."+rows+")").Scan(&found)); !found {
			w.t.Errorf("the dump has no row of %s", rows)
		}
	}
	w.open()
	for _, s := range w.allStories() {
		if got := w.at(s.name + "/it").condition(); got != s.stands {
			w.t.Errorf("%s was %s, and is read as %s", s.name, s.stands, got)
		}
	}
	w.nats, err = nats.Connect(testenv.StartNATS(w.t).URL())
	w.must(err)
	w.t.Cleanup(w.nats.Close)
}

// finish starts a worker and brings every instance to its end. more sees to those that format 1 lacks, and that are no story's.
func (w *world) finish(more func()) {
	t, ctx := w.t, w.t.Context()
	published, err := w.nats.SubscribeSync(tourSubject)
	w.must(err)
	w.work()
	w.finishFlows()
	w.finishServices()
	w.finishCommands()
	more()

	for heard := map[string]bool{}; len(heard) < len(stops); {
		msg, err := published.NextMsg(testenv.Patience)
		if err != nil {
			t.Fatalf("of the tours, only %v have published: %v", heard, err)
		}
		heard[string(msg.Data)] = true
	}
	testenv.Eventually(t, "the schedule has made up for the time that it missed", func() bool {
		daily, err := w.client.Schedule(ctx, "daily")
		w.must(err)
		return daily.Runs > 0
	})
	w.must(w.client.RemoveSchedule(ctx, "daily"))
	if tokens, err := w.client.Tokens(ctx); err != nil || len(tokens) != 1 || tokens[0].Role != client.RoleOperate {
		t.Errorf("the tokens are %+v, %v", tokens, err)
	}
	// That leaves children, the schedule's run and the job.
	for instance, err := range w.client.List(ctx, perdure.Filter{}) {
		if w.must(err); instance.Status != perdure.Completed {
			actor{w, instance.Ref}.becomes(perdure.Succeeded)
		}
	}

	var recorded map[string]string
	w.must(json.Unmarshal([]byte(w.kept("keys")), &recorded))
	for what, key := range recorded {
		if now := w.seen()[what]; now != key {
			t.Errorf("%s had %q before the dump, and has %q now", what, key, now)
		}
	}
}

func (w *world) finishFlows() {
	ends := func(a actor, want perdure.Condition, did string) {
		if a.becomes(want); a.trail() != did {
			w.t.Errorf("%s did %q, want %q", a.ref, a.trail(), did)
		}
	}
	if !w.at("suspended/it").send("8", "once").Duplicate {
		w.t.Error("the id of a message is forgotten")
	}
	for _, s := range w.allStories() {
		a := w.at(s.name + "/it")
		if s.stands == perdure.Draining {
			a.becomes(perdure.ByUser)
		}
		if s.stands.Status() == perdure.Suspended {
			a.submit(client.Resume)
		}
		if s.finish != nil {
			s.finish(a)
		}
		ends(a, cmp.Or(s.ends, perdure.Succeeded), s.did)
	}
	for _, stop := range stops {
		a := w.at("tour/" + stop)
		a.submit(client.Resume)
		ends(a, perdure.Terminated, tourDid)
		ends(w.at("child/"+stop), perdure.Succeeded, "a took-1")
	}
}

func (w *world) finishServices() {
	for _, name := range counters {
		a := w.at(name + "/it")
		a.call("set", counter{}, "first") // a repeat, which changes nothing
		var got counter
		if w.must(json.Unmarshal(a.call("close", counter{}, ""), &got)); !reflect.DeepEqual(got, firstCounter) {
			w.t.Errorf("%s has %+v, want %+v", a.ref, got, firstCounter)
		}
	}
	id := w.at("site:plain/locked").ref.ID()
	if _, err := w.client.Lock(w.t.Context(), id, client.Lock{}); perdure.CodeOf(err) != perdure.ErrLocked.Code {
		w.t.Errorf("asking for a lock that is held for ever gave %v", err)
	}
	stored, err := w.client.Lock(w.t.Context(), id, client.Lock{Force: true})
	if w.must(err); string(stored.State) != `{"n":1}` {
		w.t.Errorf("the locked instance has %s", stored.State)
	}
	w.must(errorOf(w.client.Save(w.t.Context(), id, client.Save{Token: stored.Token, Report: &client.Report{Status: perdure.Completed}})))
}

func (w *world) finishCommands() {
	ctx := w.t.Context()
	if n, err := w.client.Count(ctx, perdure.Filter{Properties: map[string]string{"region": "eu"}}); n != 3 {
		w.t.Errorf("a property finds %d instances, want 3: %v", n, err)
	}
	if got := w.at("held/queued").condition(); got != perdure.Active {
		w.t.Errorf("the instance of a service on hold is %s", got)
	}
	w.must(w.client.Release(ctx, held))
	w.must(errorOf(w.client.Retry(ctx, billing.Ref("refused").ID())))
	for _, ref := range []string{"billing/locked", "billing/pending", "billing/refused", "held/queued"} {
		w.at(ref).becomes(perdure.Terminated)
	}
}

// expectEverything keeps a new recording from losing a case.
func (w *world) expectEverything(dump string) {
	migrations, err := filepath.Glob(fmt.Sprintf("../../schema/migrations/%04d_*.sql", w.format))
	w.must(err)
	migration, err := os.ReadFile(migrations[0])
	if w.must(err); !strings.Contains(dump, strings.TrimSpace(string(migration))) {
		w.t.Fatalf("%s has changed since its dump was recorded; if it is not released yet, run: go test ./tests/format -record", migrations[0])
	}
	for pattern, words := range map[string]string{
		`'%'`:          "active idle cancelling draining user error breakpoint succeeded cancelled terminated failed",
		`'json','%'`:   "none gzip",
		`'cbor','%'`:   "none gzip",
		`"kind":"%"`:   "step assign if switch while for-each parallel delay receive listen send publish start call correlate scope atomic throw rethrow compensate suspend terminate",
		`"phase":"%"`:  "open waiting retrying finished failed unwinding handling cancelling",
		`"cause":"%"`:  "error breakpoint suspend",
		`"%":`:         "halt suspended cancelling undo undoing marks keys epoch begun passed attempts until awaits child rejected failure round items in branches index path ran_as kept vars typed stuck",
		`"cause":{"%"`: "step",
	} {
		for word := range strings.FieldsSeq(words) {
			if text := strings.Replace(pattern, "%", word, 1); !strings.Contains(w.instanceRows(dump), text) {
				w.t.Errorf("no instance of the dump has %s", text)
			}
		}
	}
}

// instanceRows gives the rows of instances. Those of services describe every shape, wherever instances stand.
func (w *world) instanceRows(dump string) string {
	_, rows, _ := strings.Cut(dump, "\ninsert into "+w.schema()+".instances ")
	rows, _, _ = strings.Cut(rows, "\ninsert into ")
	return rows
}
