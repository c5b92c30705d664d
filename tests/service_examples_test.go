package tests

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

func TestCounterExampleRunsOnItsOwnServersAndOutlivesItsCode(t *testing.T) {
	t.Parallel()
	in := harness.Embedded(t)
	counter := in.StartWorker("./examples/counter")
	counter.Ready()
	in.MustCtl("call", "counters/visits", "add", "1")
	if got := harness.Object[int](in, "call", "counters/visits", "add", "2"); got != 3 {
		t.Errorf("got %d", got)
	}
	counter.Stop()

	in.Worker() // the stock worker, which has never heard of counters
	if got := in.Ctl("call", "counters/visits", "add", "1"); got.Code != 1 || !strings.Contains(got.Stderr, "no running worker hosts") {
		t.Errorf("got %+v", got)
	}
	in.MustCtl("suspend", "counters/visits", "--wait")
	in.MustCtl("terminate", "counters/visits", "--wait")
	if got := in.MustCtl("show", "counters/visits", "--json"); !strings.Contains(got, `"Total":3`) || !strings.Contains(got, `"terminated"`) {
		t.Errorf("got %s", got)
	}
	in.MustCtl("delete", "counters/visits")
}

func TestParticipantExampleKeepsItsTableInStepWithTheState(t *testing.T) {
	t.Parallel()
	in := harness.New(t)
	db, err := pgx.Connect(t.Context(), in.Getenv("PERDURE_DATABASE_URL"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close(t.Context())
	schema, err := os.ReadFile(filepath.Join(harness.Root(t), "examples", "participant", "schema.sql"))
	if err == nil {
		_, err = db.Exec(t.Context(), string(schema))
	}
	if err != nil {
		t.Fatal(err)
	}
	in.StartWorker("./examples/participant").Ready()

	in.MustCtl("call", "accounts/alice", "deposit", "250")
	in.MustCtl("call", "accounts/bob", "deposit", "5")
	if got := in.Ctl("call", "accounts/alice", "deposit", "--", "-300"); got.Code != 1 || !strings.Contains(got.Stderr, "check constraint") {
		t.Errorf("an overdraft gave %+v", got)
	}
	state := harness.Object[int](in, "call", "accounts/alice", "deposit", "1")
	var row int
	err = db.QueryRow(t.Context(), "select balance from account_balances where account = 'alice'").Scan(&row)
	if err != nil || row != 251 || state != 251 {
		t.Errorf("the row has %d and the state %d, %v", row, state, err)
	}
	if gold := harness.Object[perdure.Instance](in, "list", "--prop", "tier=gold"); gold.Key != "alice" {
		t.Errorf("got %+v", gold)
	}
}
