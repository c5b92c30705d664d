package postgres_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
)

func TestNoValueOfAnEncryptedServiceIsStoredInTheClear(t *testing.T) {
	t.Parallel()
	v := newVault(t, true)
	v.fill()(v.p)
	if leaks := v.leaks(); len(leaks) > 0 {
		t.Errorf("the card can be read in %v", leaks)
	}
	if byKey, stale := v.use(); len(byKey) != 1 || stale != 0 {
		t.Errorf("the values by key are %v, and %d are stale", byKey, stale)
	}
}

func TestExistingDataIsEncryptedRotatedAndDecryptedInPlace(t *testing.T) {
	t.Parallel()
	v := newVault(t, false)
	read := v.fill()
	// So that the search is known to see them, and a later column is not left out of the fill.
	inTheClear := v.leaks()
	for _, column := range postgres.SealedColumns() {
		if !slices.Contains(inTheClear, column) {
			t.Errorf("the card was not found in %s, but only in %v", column, inTheClear)
		}
	}
	step := func(p *postgres.Store, reader *postgres.Store, wantKeys int) {
		t.Helper()
		read(p)
		_, stale := v.use()
		done := v.reseal(p)
		if byKey, left := v.use(); done.Done != stale || stale == 0 || done.Refused+done.Busy+left != 0 || len(byKey) != wantKeys {
			t.Fatalf("of %d stale values it did %+v, and left %d among %v", stale, done, left, byKey)
		}
		read(reader)
	}
	v.set(cards, perdure.OptionEncrypt, "true")
	step(v.p, v.p, 1)
	if leaks := v.leaks(); len(leaks) > 0 {
		t.Errorf("the card can still be read in %v", leaks)
	}
	both := v.deploy(2, 1)
	if done := v.reseal(v.p); done.Done != 0 || !errors.Is(done.Cause, perdure.ErrNoKey) {
		t.Errorf("a process without the new key did %+v", done)
	}
	step(both, v.with(2), 1)
	v.set(cards, perdure.OptionEncrypt, "false")
	step(both, v.with(), 0)
}

// A column of bytes that is added later must be resealed, or be named here as holding nothing of a user's.
func TestEveryColumnOfBytesIsResealed(t *testing.T) {
	t.Parallel()
	known := append(postgres.SealedColumns(), "outbox.envelope", "documents.content")
	var unknown *string
	check(t, newVault(t, false).conn.QueryRow(t.Context(), `select string_agg(table_name || '.' || column_name, ', ') from information_schema.columns
		where table_schema = current_schema() and data_type = 'bytea' and table_name || '.' || column_name <> all ($1)`, known).Scan(&unknown))
	if unknown != nil {
		t.Errorf("%s: seal it in storecore/seal.go, open it where it is read, and add it to sealedColumns and to vault.fill", *unknown)
	}
}

func TestProcessWithoutTheKeyWritesNothingAndStillEndsInstances(t *testing.T) {
	t.Parallel()
	ctx, v := t.Context(), newVault(t, true)
	read, id := v.fill(), cards.Ref("main").ID()
	for name, p := range map[string]*postgres.Store{"no key": v.with(), "a wrong key": v.deploy(9)} {
		r, err := p.Load(ctx, store.Load{ID: id})
		check(t, err)
		_, opening := payload.Open(r.Record)
		_, locking := p.Load(ctx, store.Load{ID: id, Lock: &store.Lock{Owner: store.Owner{ID: uuid.New()}}})
		_, creating := p.Create(ctx, store.New{Ref: cards.Ref("new"), Body: payload.Input(cards.Ref("new"), secret)})
		_, saving := p.Save(ctx, store.Save{ID: id, Revision: r.Revision, Body: &store.Body{}})
		_, sending := p.Send(ctx, payload.Send(id, perdure.Message{Name: "m", Payload: secret}, nil))
		_, _, importing := p.Import(ctx, func(yield func(store.New, error) bool) { yield(store.New{Ref: cards.Ref("new")}, nil) })
		_, listing := p.Messages(ctx, store.MessageQuery{ID: id})
		_, recalling := p.Receipt(ctx, id, "k")
		entries, err := p.DeadLetters(ctx, store.Query{})
		check(t, err)
		failed := entries.Items[0]
		patching := p.Enqueue(ctx, []store.Request{{InstanceID: failed.InstanceID, Type: perdure.Patch, Argument: secret}})[0].Err
		retrying := v.p.Enqueue(ctx, []store.Request{{InstanceID: failed.InstanceID, Type: perdure.Patch, Argument: failed.Argument}})[0].Err
		for n, err := range []error{opening, locking, creating, saving, sending, importing, listing, recalling, patching, retrying} {
			if ids, _ := v.p.KeyIDs(); !errors.Is(err, perdure.ErrNoKey) || !strings.Contains(err.Error(), ids[0]) {
				t.Errorf("with %s, use %d gave %v", name, n+1, err)
			}
		}
		if outgoing, err := p.TakeOutbox(ctx, 10, 0); err != nil || len(outgoing) > 0 {
			t.Errorf("with %s it took %v from the outbox: %v", name, outgoing, err)
		}

		other := v.start(name)
		_, err = p.ForceUnlock(ctx, other.ID, "ann")
		check(t, err)
		suspended := v.command(p, other.ID, perdure.Suspend, nil)
		check(t, v.p.Enqueue(ctx, []store.Request{{InstanceID: other.ID, Type: perdure.Patch, Argument: secret}})[0].Err)
		patches, err := p.Dequeue(ctx, store.Dequeue{IDs: []perdure.ID{other.ID}})
		check(t, err)
		terminated := v.command(p, other.ID, perdure.Terminate, nil)
		if suspended.Verdict != store.Applied || patches[0].Verdict != store.Passed || terminated.Verdict != store.Applied {
			t.Errorf("with %s the suspend was %s, the patch %s and the terminate %s", name, suspended.Verdict, patches[0].Verdict, terminated.Verdict)
		}
		check(t, p.Delete(ctx, []perdure.ID{other.ID})[0].Err)
	}
	read(v.p)
	if leaks := v.leaks(); len(leaks) > 0 {
		t.Errorf("the card can be read in %v", leaks)
	}
}

func TestCiphertextOpensOnlyAsWhatItWasWrittenAs(t *testing.T) {
	t.Parallel()
	v := newVault(t, true)
	v.start("other")
	for key, damage := range map[string]string{
		"of another instance": `state_binary = (select state_binary from instances where key = 'other')`,
		"relabelled":          `state_binary = (select overlay(o.state_binary placing uuid_send(i.id) from 9) from instances o where key = 'other')`,
		"of another kind":     `result = state_binary`,
		"with a bit flipped":  `state_binary = set_bit(state_binary, 300, 1 - get_bit(state_binary, 300))`,
		"cut short":           `state_binary = substring(state_binary for 25)`,
		"in the clear":        `state_binary = '\x007b7d'`,
	} {
		id := v.start(key).ID
		execute(t, v.conn, `update instances i set `+damage+` where key = $1`, key)
		r, err := v.p.Load(t.Context(), store.Load{ID: id})
		check(t, err)
		if state, err := payload.State(r.Record); !errors.Is(err, codec.ErrUnreadable) {
			t.Errorf("a value %s gave %s and %v", key, state, err)
		}
	}
	if done := v.reseal(v.deploy(2, 1)); done.Done != 1 || done.Refused != 6 {
		t.Errorf("a rotation did %+v", done)
	}
}

func TestEncryptedSaveCostsWhatChanged(t *testing.T) {
	t.Parallel()
	v := newVault(t, true)
	d := newDiary(t, v.p).inChanges()
	for _, encrypt := range []string{"true", "false", "true"} {
		v.set(perdure.ServiceName{Site: perdure.DefaultSite, Service: "diaries"}, perdure.OptionEncrypt, encrypt)
		d.save(d.p) // the key has changed, so it is whole
		d.inChanges().read()
		size := number(t, v.conn, `select length(data) from changes order by serial desc limit 1`)
		sealed := number(t, v.conn, `select count(*) from changes where get_byte(data, 0) = 247`)
		if size > 160 || (sealed == 3) != (encrypt == "true") {
			t.Errorf("with encrypt = %s a change is %d bytes, and %d are sealed", encrypt, size, sealed)
		}
	}
}

func TestValuesThatMoveStayEncryptedAndReadable(t *testing.T) {
	t.Parallel()
	ctx, v := t.Context(), newVault(t, true)
	send := func(r store.Result, start *store.New) {
		_, err := v.p.Send(ctx, payload.Send(r.ID, perdure.Message{Name: "m", Payload: secret}, start))
		check(t, err)
	}
	holds := func(what string, id perdure.ID, inState, inMessages int) {
		t.Helper()
		r, err := v.p.Load(ctx, store.Load{ID: id})
		check(t, err)
		if s, m := count(t)(payload.State(r.Record)), count(t)(v.p.Messages(ctx, store.MessageQuery{ID: id})); s != inState || m != inMessages {
			t.Errorf("%s has the card %d times in its state, and %d in its messages", what, s, m)
		}
	}
	for _, key := range []string{"short", strings.Repeat("k", perdure.MaxKey)} {
		first := v.start(key)
		send(first, nil)
		_, err := v.p.Create(ctx, store.New{Ref: first.Ref, Reuse: perdure.ReuseTerminate})
		check(t, err)
		holds("an earlier run", family.EarlierRun(first.Ref, first.CreatedAt).ID(), 1, 1)
	}

	parent := v.start("parent")
	child, err := v.p.Create(ctx, store.New{Ref: cards.Ref("child"), Parent: parent.ID, Notify: "end"})
	check(t, err)
	_, err = v.p.Save(ctx, store.Save{ID: child.ID, Revision: child.Revision, Body: &store.Body{Result: secret}, Standing: &store.Standing{Condition: perdure.Succeeded}})
	check(t, err)
	holds("a parent", parent.ID, 1, 1)

	v.set(cards, perdure.OptionOnCompletion, "delete")
	for key, p := range map[string]store.Provider{"with the key": v.p, "without": v.with()} {
		r := v.start(key)
		send(r, nil)
		send(r, &store.New{Ref: r.Ref, Body: payload.Input(r.Ref, secret)})
		_, err := p.ForceUnlock(ctx, r.ID, "ann")
		check(t, err)
		v.command(p, r.ID, perdure.Terminate, nil)
		aside, err := v.p.List(ctx, store.Query{Filter: perdure.Filter{Properties: map[string]string{"to": r.Ref.String()}}})
		if err != nil || len(aside.Items) != 1 {
			t.Fatalf("%s, it set aside %v: %v", key, aside.Items, err)
		}
		if p == store.Provider(v.p) {
			holds("a message that was set aside", aside.Items[0].ID, 1, 0)
			holds("a successor", r.ID, 1, 1)
		} else {
			holds("what holds the messages", aside.Items[0].ID, 0, 2)
		}
	}
	if leaks := v.leaks(); len(leaks) > 0 {
		t.Errorf("the card can be read in %v", leaks)
	}
	done := v.reseal(v.deploy(2, 1))
	if byKey, _ := v.use(); done.Refused > 0 || len(byKey) != 1 {
		t.Errorf("a rotation did %+v, and left %v", done, byKey)
	}
}

func TestRotationLosesNoSaveThatCrossesIt(t *testing.T) {
	t.Parallel()
	ctx, v := t.Context(), newVault(t, true)
	workers := []*postgres.Store{v.with(2, 1), v.with(1, 2)}
	var savers sync.WaitGroup
	for n := range 4 {
		r, p := v.start(fmt.Sprint(n)), workers[n%2]
		savers.Go(func() {
			for i := range 25 {
				want := fmt.Append(nil, i)
				_, saving := p.Save(ctx, store.Save{ID: r.ID, Token: r.Token, Body: &store.Body{State: store.State{Text: string(want)}}, Feed: []perdure.JSON{want}})
				loaded, loading := p.Load(ctx, store.Load{ID: r.ID})
				if got, err := payload.State(loaded.Record); errors.Join(saving, loading, err) != nil || !bytes.Equal(got, want) {
					t.Errorf("save %d reads as %s: %v", i, got, errors.Join(saving, loading, err))
				}
			}
		})
	}
	for n := range 6 {
		ids, _ := workers[n%2].KeyIDs()
		check(t, v.p.UpdateService(ctx, cards, func(s *perdure.Service) error { s.Keys = ids; return nil }))
		if done := v.reseal(workers[0]); done.Refused > 0 {
			t.Error(done.Cause)
		}
	}
	savers.Wait()
	v.reseal(workers[0])
	if byKey, stale := v.use(); len(byKey) != 1 || stale != 0 {
		t.Errorf("the values by key are %v, and %d are stale", byKey, stale)
	}
}

// The statements are those of the first release, cut down to the columns that matter.
func TestEarlierReleaseCannotWriteForAnEncryptedService(t *testing.T) {
	t.Parallel()
	v := newVault(t, false)
	const lease = `insert into workers (id, started_at, renewed_at, expires_at, description)
		values (gen_random_uuid(), now(), now(), now() + '1h', '{"machine":"old","serves":[{"site":"default","service":"cards","kind":"flow"}]}')`
	execute(t, v.conn, lease)
	err := v.p.UpdateService(t.Context(), cards, func(s *perdure.Service) error { s.Overrides[perdure.OptionEncrypt] = "true"; return nil })
	if !errors.Is(err, perdure.ErrConflict) {
		t.Fatalf("turning it on under an older worker gave %v", err)
	}
	execute(t, v.conn, `delete from workers`)
	v.set(cards, perdure.OptionEncrypt, "true")
	v.start("1")
	_, err = v.p.Create(t.Context(), store.New{Ref: billing.Ref("1"), StartAt: time.Now()})
	check(t, err)
	v.set(billing, perdure.OptionEvents, "false")
	var columns string
	check(t, v.conn.QueryRow(t.Context(), `select string_agg(column_name, ', ') from information_schema.columns where table_schema = current_schema()
		and table_name = 'instances' and is_generated = 'NEVER' and column_name not in ('id', 'changes_token', 'key_id')`).Scan(&columns))
	for _, write := range []string{
		`insert into instances (id, ` + columns + `) select gen_random_uuid(), ` + columns + ` from instances where service = $1 limit 1`,
		`update instances set lock_token = 7 where service = $1`,
		`update instances set state_encoding = 'none', state_text = '1', state_binary = null where service = $1`,
		`insert into messages (instance_id, seq, sent_at, name, id, trace, payload) select id, 1, now(), 'm', '', '', '1' from instances where service = $1`,
		`insert into commands select id, id, null, 1, 0, now(), now(), 0, site, service, 'patch', '', '', '', '', '', '', '{}' from instances where service = $1`,
		`update services set revision = revision + 1, settings = '{}' where service = $1`,
		strings.Replace(lease, `'{"machine":"old","serves":[{"site":"default","service":"cards","kind":"flow"}]}'`,
			`json_build_object('serves', json_build_array(json_build_object('site', 'default', 'service', $1::text)))`, 1),
	} {
		if _, err := v.conn.Exec(t.Context(), write, cards.Service); sqlState(err) != "23514" || !strings.Contains(err.Error(), "encrypted") {
			t.Errorf("%.40s gave %v", write, err)
		}
		execute(t, v.conn, write, billing.Service)
	}
}

func TestSaveInOneTripIsEncryptedToo(t *testing.T) {
	t.Parallel()
	o := newOwner(t, testenv.Postgres(t)) // it has no key, so a save that goes through is in the clear
	check(t, o.other.UpdateService(t.Context(), orders, func(s *perdure.Service) error {
		s.Overrides, s.Keys = map[perdure.Option]string{perdure.OptionEncrypt: "true"}, []string{"00000000"}
		return nil
	}))
	testenv.Eventually(t, "a save with no body takes one round trip", func() bool {
		before := o.sent.Load()
		_, err := o.save(func(s *store.Save) { s.Body = nil })
		check(t, err)
		return o.sent.Load() == before+1
	})
	if _, err := o.save(nil); !errors.Is(err, perdure.ErrNoKey) {
		t.Errorf("the save gave %v", err)
	}
}
