package postgres_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
)

const card = "4111111111111111"

var (
	cards  = perdure.ServiceName{Site: perdure.DefaultSite, Service: "cards"}
	secret = perdure.JSON(`{"card":"` + card + `"}`)
)

// A vault is a namespace with the flow cards, and a process that has key 1.
type vault struct {
	t         *testing.T
	namespace string
	p         *postgres.Store
	conn      *pgx.Conn
}

func newVault(t *testing.T, encrypt bool) *vault {
	v := &vault{t: t, namespace: testenv.Namespace(t)}
	v.p = v.with(1)
	v.conn = inspect(t, v.namespace)
	v.set(cards, perdure.OptionEncrypt, strconv.FormatBool(encrypt))
	return v
}

// with opens the store as a process that has these keys.
func (v *vault) with(keys ...byte) *postgres.Store {
	source := func(context.Context) (all [][]byte, _ error) {
		for _, key := range keys {
			all = append(all, bytes.Repeat([]byte{key}, perdure.KeySize))
		}
		return all, nil
	}
	return open(v.t, postgres.Config{URL: testenv.Postgres(v.t), Namespace: v.namespace, Encryption: &perdure.Encryption{Keys: source}})
}

// deploy is with for a worker, whose keys the service takes on.
func (v *vault) deploy(keys ...byte) *postgres.Store {
	p := v.with(keys...)
	ids, _ := p.KeyIDs()
	check(v.t, p.UpdateService(v.t.Context(), cards, func(s *perdure.Service) error { payload.AdoptKeys(s, ids); return nil }))
	return p
}

func (v *vault) set(name perdure.ServiceName, option perdure.Option, value string) {
	v.t.Helper()
	check(v.t, v.p.UpdateService(v.t.Context(), name, func(s *perdure.Service) error {
		if s.Overrides == nil {
			s.Overrides = map[perdure.Option]string{}
		}
		s.Kind, s.Overrides[option] = perdure.KindFlow, value
		return nil
	}))
}

func (v *vault) leaks() []string {
	return testenv.ColumnsWith(v.t, testenv.Postgres(v.t), schema.Name(v.namespace), card)
}

func (v *vault) start(key string) store.Result {
	v.t.Helper()
	ref := cards.Ref(key)
	r, err := v.p.Create(v.t.Context(), store.New{Ref: ref, Body: payload.Input(ref, secret), Lock: &store.Lock{Owner: store.Owner{ID: uuid.New()}}})
	check(v.t, err)
	return r
}

// command queues one and has a process take it.
func (v *vault) command(p store.Provider, id perdure.ID, t perdure.CommandType, argument perdure.JSON) store.Attempt {
	v.t.Helper()
	check(v.t, p.Enqueue(v.t.Context(), []store.Request{{InstanceID: id, Type: t, Argument: argument}})[0].Err)
	attempts, err := p.Dequeue(v.t.Context(), store.Dequeue{IDs: []perdure.ID{id}, Worker: store.Owner{ID: uuid.New()}})
	check(v.t, err)
	return attempts[0]
}

// fill puts the card into every kind of value, and gives a function that reads each back through a process.
func (v *vault) fill() (read func(*postgres.Store)) {
	t, ctx, p := v.t, v.t.Context(), v.p
	snapshots := map[perdure.ID]payload.Snapshot{}
	save := func(key string, style payload.Style, s store.Save) store.Result {
		r := v.start(key)
		snapshots[r.ID] = payload.Snapshot{State: secret, Progress: secret, Values: secret, Result: secret}
		s.ID, s.Token, s.Unlock = r.ID, r.Token, true
		s.Body, _ = style.Pack(r.ID, snapshots[r.ID])
		r, err := p.Save(ctx, s)
		check(t, err)
		return r
	}
	suspended := store.Save{Standing: &store.Standing{Condition: perdure.ByUser}}
	pending, failed := save("gzip", payload.Style{Encoding: store.Gzip}, suspended), save("cbor", payload.Style{Format: store.CBOR}, suspended)
	for id, outcome := range map[perdure.ID]store.Outcome{pending.ID: store.Failure, failed.ID: store.Refusal} {
		a := v.command(p, id, perdure.Patch, secret)
		check(t, p.Settle(ctx, []store.Report{{InstanceID: id, Token: a.Token, Outcome: outcome, Message: card, Backoff: time.Hour}})[0].Err)
	}
	main := save("main", payload.Style{}, store.Save{
		Receipt: &store.Receipt{Key: "k", Result: secret}, Feed: []perdure.JSON{secret}, History: []perdure.HistoryEntry{{Event: "patched", Detail: card}},
		Publishes: []store.Outgoing{{Subject: "paid", Payload: secret}}, Past: &store.Past{Data: secret, Pinned: true},
	})
	_, err := p.Send(ctx, payload.Send(main.ID, perdure.Message{Name: "m", Payload: secret}, &store.New{Ref: main.Ref, Body: payload.Input(main.Ref, secret)}))
	check(t, err)

	large, journal, text := v.start("large"), payload.Journal{}, bytes.Repeat([]byte("a"), 8000)
	for n := range 3 {
		text = fmt.Append(text, n, card)
		snapshots[large.ID] = payload.Snapshot{State: fmt.Appendf(nil, `"%s"`, text)}
		s := store.Save{ID: large.ID, Token: large.Token}
		check(t, journal.Pack(&s, snapshots[large.ID], payload.Style{}, true))
		_, err := journal.Save(ctx, p, s)
		check(t, err)
	}

	for service, state := range map[string]string{
		"timers": `{"to":"cards/1","input":%s}`, "messages": `{"to":"cards/1","message":"m","payload":%s}`, "trigger-a": `{"payload":%s}`,
		"schedules": `{"plan":{"flow":{"service":"cards"},"input":%s}}`, "bulk": `{"filter":{},"action":{"verb":"patch","argument":%s}}`,
	} {
		ref := perdure.Ref{Site: perdure.SystemSite, Service: service, Key: "1"}
		snapshots[ref.ID()] = payload.Snapshot{State: fmt.Appendf(nil, state, secret)}
		_, err := p.Create(ctx, store.New{Ref: ref, Body: payload.Input(ref, snapshots[ref.ID()].State)})
		check(t, err)
	}

	return func(p *postgres.Store) {
		t.Helper()
		listed, err := p.List(ctx, store.Query{Bodies: true})
		check(t, err)
		for _, record := range listed.Items {
			loaded, err := p.Load(ctx, store.Load{ID: record.ID})
			check(t, err)
			for _, r := range []store.Record{record, loaded.Record} {
				got, err := payload.Open(r)
				if want, known := snapshots[r.ID]; err != nil || known && fmt.Sprint(got) != fmt.Sprint(want) {
					t.Errorf("%s has the state %.60s: %v", r.Ref, got.State, err)
				}
			}
		}
		for what, n := range map[string]int{
			"messages":     count(t)(p.Messages(ctx, store.MessageQuery{ID: main.ID})),
			"feed":         count(t)(p.Feed(ctx, store.FeedQuery{ID: main.ID, CreatedAt: main.CreatedAt})),
			"history":      count(t)(p.History(ctx, main.ID)),
			"commands":     count(t)(p.Commands(ctx, store.Query{})) - 1,
			"dead letters": count(t)(p.DeadLetters(ctx, store.Query{})) - 1,
		} {
			if n != 1 {
				t.Errorf("the card is not as it was written in the %s (%d)", what, n)
			}
		}
		past, err := p.Past(ctx, store.PastQuery{ID: main.ID, CreatedAt: main.CreatedAt})
		if err != nil || len(past) != 1 || !bytes.Equal(past[0].Data, secret) {
			t.Errorf("the past states are %+v: %v", past, err)
		}
		receipt, err := p.Receipt(ctx, main.ID, "k")
		check(t, err)
		outgoing, err := p.TakeOutbox(ctx, 10, 0)
		check(t, err)
		if !bytes.Equal(receipt, secret) || len(outgoing) != 1 || !bytes.Equal(outgoing[0].Payload, secret) || outgoing[0].Subject != "paid" {
			t.Errorf("the receipt is %q, and the outbox has %+v", receipt, outgoing)
		}
	}
}

// count counts the card in what a read gave.
func count(t *testing.T) func(any, error) int {
	return func(value any, err error) int {
		t.Helper()
		check(t, err)
		text, err := json.Marshal(value)
		check(t, err)
		return bytes.Count(text, []byte(card))
	}
}

// reseal goes through the whole store.
func (v *vault) reseal(p *postgres.Store) (all store.Resealed) {
	v.t.Helper()
	for {
		part, err := p.Reseal(v.t.Context(), all.Next)
		check(v.t, err)
		all = store.Resealed{Next: part.Next, Done: all.Done + part.Done, Busy: all.Busy + part.Busy, Refused: all.Refused + part.Refused, Cause: part.Cause}
		if all.Next == "" {
			return all
		}
	}
}

// use counts the values by their key, and those that are stale.
func (v *vault) use() (byKey map[string]int64, stale int64) {
	v.t.Helper()
	byKey = map[string]int64{}
	for after := ""; ; {
		page, err := v.p.KeyUse(v.t.Context(), after)
		check(v.t, err)
		for _, u := range page.Items {
			byKey[u.Key] += u.Values
			stale += u.Stale
		}
		after = page.Next
		if after == "" {
			return byKey, stale
		}
	}
}
