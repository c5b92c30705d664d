package postgres_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
)

// auditWrites notes the statements that write to the table audit.
type auditWrites struct {
	mu   sync.Mutex
	sent []string
}

func (*auditWrites) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	return ctx
}
func (*auditWrites) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData)     {}
func (*auditWrites) TraceBatchQuery(context.Context, *pgx.Conn, pgx.TraceBatchQueryData) {}
func (*auditWrites) TraceBatchEnd(context.Context, *pgx.Conn, pgx.TraceBatchEndData)     {}

func (a *auditWrites) TraceBatchStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceBatchStartData) context.Context {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, q := range data.Batch.QueuedQueries {
		if strings.Contains(q.SQL, ".audit") {
			a.sent = append(a.sent, q.SQL)
		}
	}
	return ctx
}

func TestAuditOfACommandCostsNoStatement(t *testing.T) {
	t.Parallel()
	config, err := pgxpool.ParseConfig(testenv.Postgres(t))
	check(t, err)
	writes := &auditWrites{}
	postgres.Configure(config)
	config.ConnConfig.Tracer = writes
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	check(t, err)
	t.Cleanup(pool.Close)
	p, id := open(t, postgres.Config{Pool: pool, Namespace: testenv.Namespace(t)}), billing.Ref("1").ID()
	_, err = p.Create(t.Context(), store.New{Ref: billing.Ref("1"), Kind: perdure.KindService})
	check(t, err)
	check(t, p.Enqueue(t.Context(), []store.Request{{InstanceID: id, Type: perdure.Suspend}})[0].Err)
	_, err = p.Dequeue(t.Context(), store.Dequeue{IDs: []perdure.ID{id}})
	check(t, err)
	writes.mu.Lock()
	defer writes.mu.Unlock()
	if len(writes.sent) != 2 || !strings.Contains(writes.sent[0], ".commands (") || !strings.Contains(writes.sent[1], ".history (") {
		t.Errorf("these wrote to the audit log: %q", writes.sent)
	}
}

func TestTimeAtAStepIsInNoIndexAndNoticesAWorkerThatDoesNotKeepIt(t *testing.T) {
	t.Parallel()
	namespace := testenv.Namespace(t)
	p, conn := open(t, postgres.Config{URL: testenv.Postgres(t), Namespace: namespace}), inspect(t, namespace)
	if n := number(t, conn, `select count(*) from pg_index where indrelid = 'instances'::regclass and pg_get_indexdef(indexrelid) like '%step%'`); n != 0 {
		t.Errorf("%d indexes change with the step", n)
	}
	created, err := p.Create(t.Context(), store.New{Ref: billing.Ref("1")})
	check(t, err)
	report := func(step string) {
		_, err := p.Save(t.Context(), store.Save{ID: created.ID, Standing: &store.Standing{Condition: perdure.Active, Step: step}})
		check(t, err)
	}
	standing := func(since time.Duration) int64 {
		groups, err := p.Count(t.Context(), store.OfInstances, perdure.Filter{AtStepBefore: time.Now().Add(-since)})
		check(t, err)
		return groups[0].Count
	}
	report("first")
	execute(t, conn, `update instances set step_since = now() - interval '5 hours', step = 'second', updated_at = now() - interval '2 hours'`)
	for range 2 { // the second time after a save at the same step
		if long, short := standing(3*time.Hour), standing(time.Hour); long != 0 || short != 1 {
			t.Errorf("%d have stood for three hours, and %d for one", long, short)
		}
		report("second")
	}
}
