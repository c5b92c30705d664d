package postgres_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
	"github.com/perdure-dev/perdure/store/postgres"
)

// trips counts the batches that a store sends, and the statements that the server rejects.
type trips struct{ sent, rejected atomic.Int64 }

func (*trips) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	return ctx
}
func (*trips) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData)     {}
func (*trips) TraceBatchQuery(context.Context, *pgx.Conn, pgx.TraceBatchQueryData) {}

func (c *trips) TraceBatchStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceBatchStartData) context.Context {
	c.sent.Add(1)
	return ctx
}

func (c *trips) TraceBatchEnd(_ context.Context, _ *pgx.Conn, end pgx.TraceBatchEndData) {
	if sqlState(end.Err) != "" {
		c.rejected.Add(1)
	}
}

// An owner is a host's store with one flow locked, beside the store of another process.
type owner struct {
	*testing.T
	*postgres.Store
	trips
	other  *postgres.Store
	conn   *pgx.Conn
	lock   *store.Lock
	locked store.Result
	saves  int
}

var orders = perdure.ServiceName{Service: "orders"}

// newOwner returns once a save has taken one round trip.
func newOwner(t *testing.T, url string) *owner {
	t.Helper()
	namespace := testenv.Namespace(t)
	o := &owner{T: t, other: open(t, postgres.Config{URL: testenv.Postgres(t), Namespace: namespace}), conn: inspect(t, namespace)}
	config, err := pgxpool.ParseConfig(url)
	check(t, err)
	config.ConnConfig.Tracer = &o.trips
	postgres.Configure(config)
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	check(t, err)
	t.Cleanup(pool.Close)
	o.Store, o.lock = open(t, postgres.Config{Pool: pool, Namespace: namespace}), &store.Lock{Owner: store.Owner{ID: uuid.New()}, Leased: true}
	check(t, o.Lease(t.Context(), perdure.Worker{ID: o.lock.Owner.ID}, time.Hour))
	o.locked, err = o.Create(t.Context(), store.New{Ref: orders.Ref("1"), Kind: perdure.KindFlow, Lock: o.lock, Properties: map[string]string{"city": "Oslo"}})
	check(t, err)
	o.warm()
	return o
}

func (o *owner) warm() {
	testenv.Eventually(o.T, "a save takes one round trip", func() bool {
		before := o.sent.Load()
		_, err := o.save(nil)
		check(o.T, err)
		return o.sent.Load() == before+1
	})
}

// save leaves the flow waiting, as if it had seen no message.
func (o *owner) save(amend func(*store.Save)) (store.Result, error) {
	o.saves++
	s := store.Save{
		ID: o.locked.ID, Token: o.locked.Token, Body: &store.Body{State: store.State{Text: fmt.Sprintf(`"save-%d"`, o.saves)}},
		Standing: &store.Standing{Condition: perdure.Idle, Step: "approve"}, History: []perdure.HistoryEntry{{Event: "step"}},
	}
	if amend != nil {
		amend(&s)
	}
	return o.Save(o.Context(), s)
}

func (o *owner) count(sql string) int64 { return number(o.T, o.conn, "select count(*) from "+sql) }

func TestSaveInOneTripSeesAllThatOthersHaveDone(t *testing.T) {
	t.Parallel()
	refused := func(o *owner) {
		entries := o.count("history")
		if _, err := o.save(nil); !errors.Is(err, perdure.ErrLockLost) || o.count("history") != entries {
			o.Errorf("the save gave %v, and wrote %d entries", err, o.count("history")-entries)
		}
	}
	for name, try := range map[string]func(*owner){
		"a message": func(o *owner) {
			sent, err := o.other.Send(o.Context(), store.Send{To: o.locked.ID, Message: perdure.Message{Name: "approve"}})
			check(o.T, err)
			saved, err := o.save(nil)
			if err != nil || saved.LastMessage != sent.LastMessage || o.count("instances where wake_at is not null") != 1 {
				o.Errorf("the save gave %+v, %v, or left the flow asleep", saved, err)
			}
		},
		"a forced unlock": func(o *owner) {
			_, err := o.other.ForceUnlock(o.Context(), o.locked.ID, "ann")
			check(o.T, err)
			refused(o)
		},
		"a delete": func(o *owner) {
			check(o.T, o.other.Delete(o.Context(), []perdure.ID{o.locked.ID})[0].Err)
			refused(o)
		},
		"a hold": func(o *owner) {
			check(o.T, o.other.UpdateService(o.Context(), orders, func(s *perdure.Service) error { s.Held = true; return nil }))
			if saved, err := o.save(nil); err != nil || !saved.Service.Held {
				o.Errorf("the save gave %+v, %v", saved.Service, err)
			}
		},
		"the end of the lease": func(o *owner) {
			check(o.T, o.other.Resign(o.Context(), o.lock.Owner.ID))
			if _, err := o.Create(o.Context(), store.New{Ref: orders.Ref("2"), Lock: o.lock}); !errors.Is(err, perdure.ErrLeaseLost) {
				o.Errorf("a start gave %v", err)
			}
		},
		"a start": func(o *owner) {
			_, err := o.other.Create(o.Context(), store.New{Ref: orders.Ref("2")})
			check(o.T, err)
			if _, err := o.Create(o.Context(), store.New{Ref: orders.Ref("2"), Lock: o.lock}); !errors.Is(err, perdure.ErrExists) {
				o.Errorf("a start gave %v", err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := newOwner(t, testenv.Postgres(t))
			try(o)
			if n := o.rejected.Load(); n > 0 {
				t.Errorf("the server logged %d errors", n)
			}
		})
	}
}

func TestPastStateAndAuditEntryTakeOneTripAndNoneFollowsAWrongGuess(t *testing.T) {
	t.Parallel()
	o := newOwner(t, testenv.Postgres(t))
	ctx := store.WithAudit(t.Context(), store.Audit{AuditEntry: perdure.AuditEntry{Action: "note"}})
	var saves int64
	save := func() (trips int64) {
		before := o.sent.Load()
		_, err := o.Save(ctx, store.Save{
			ID: o.locked.ID, Token: o.locked.Token, Body: &store.Body{}, Past: &store.Past{Data: []byte("past"), Pinned: true},
			History: []perdure.HistoryEntry{{Event: "step"}},
		})
		check(t, err)
		saves++
		return o.sent.Load() - before
	}
	testenv.Eventually(t, "a save takes one round trip", func() bool { return save() == 1 })
	_, err := o.other.Send(t.Context(), store.Send{To: o.locked.ID, Message: perdure.Message{Name: "approve"}})
	check(t, err)
	save()
	if pasts, entries := o.count("past_states"), o.count("audit"); pasts != saves || entries != saves {
		t.Errorf("%d saves left %d past states and %d audit entries", saves, pasts, entries)
	}
}

func TestSaveInOneTripKeepsItsReceiptOnce(t *testing.T) {
	t.Parallel()
	o := newOwner(t, testenv.Postgres(t))
	keyed := func(s *store.Save) { s.Receipt = &store.Receipt{Key: "k"} }
	first, err := o.save(keyed)
	check(t, err)
	_, err = o.save(keyed)
	if now, _ := o.other.Load(t.Context(), store.Load{ID: first.ID}); !errors.Is(err, perdure.ErrDuplicate) || now.Revision != first.Revision {
		t.Errorf("the repeat gave %v, and left %+v", err, now)
	}
}

func TestSaveInOneTripWhoseConnectionIsCutHappensOnce(t *testing.T) {
	t.Parallel()
	for name, mark := range map[string]string{"before the commit": "last-step", "after the commit": "INSERT 0 1\x00"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := newCutter(t)
			o := newOwner(t, proxy.url)
			proxy.armed.Store(&mark)
			_, err := o.save(func(s *store.Save) { s.History[0].Step = "last-step" })
			if n := o.count("history where step = 'last-step'"); err != nil || n != 1 || proxy.armed.Load() != nil {
				t.Errorf("the save gave %v, and was written %d times; cut: %v", err, n, proxy.armed.Load() == nil)
			}
		})
	}
}

func TestGuessedTimesAndRevisionsOnlyGrow(t *testing.T) {
	t.Parallel()
	o := newOwner(t, testenv.Postgres(t))
	last := o.locked
	for i := range 40 {
		if i%8 == 0 {
			_, err := o.other.Send(t.Context(), store.Send{To: last.ID, Message: perdure.Message{Name: "approve"}})
			check(t, err)
			_, err = o.Load(t.Context(), store.Load{ID: last.ID, SkipBody: true})
			check(t, err)
		}
		saved, err := o.save(func(s *store.Save) { s.SetProperties = map[string]string{"round": fmt.Sprint(i)} })
		check(t, err)
		ahead := number(t, o.conn, "select count(*) from instances where updated_at > clock_timestamp()")
		if saved.Revision <= last.Revision || saved.UpdatedAt.Before(last.UpdatedAt) || ahead > 0 {
			t.Fatalf("%+v follows %+v; in the future: %d", saved.Record, last.Record, ahead)
		}
		last = saved
	}
	if diffs, compared := postgres.Misremembered(t.Context(), o.Store); compared != 1 || len(diffs) > 0 {
		t.Errorf("of %d rows, these are remembered wrongly: %s", compared, diffs)
	}
}

// A field that belongs to one transaction must not be carried into a guess, where it would be written again.
func TestEachFieldOfARowIsAColumnOrIsClearedByBare(t *testing.T) {
	t.Parallel()
	columns := strings.Fields("Record Token Leased Term WakeAt Entries LoggedCode Notify Place LogLength TimedStep KeyID")
	cleared := strings.Fields("LoggedCommand Command Read Mine BodyChanged PropertiesChanged Log DropChanges NewChanges")
	for f := range reflect.TypeFor[storecore.Row]().Fields() {
		if !slices.Contains(columns, f.Name) && !slices.Contains(cleared, f.Name) {
			t.Errorf("unless every read of a row gives %s, clear it in the function bare; then list it here", f.Name)
		}
	}
}
