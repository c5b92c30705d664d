package storetest

import (
	"encoding/json"
	"errors"
	"reflect"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// optional gives the provider's T, or skips the promise and says why.
func optional[T any](f *fixture) T {
	capability, ok := f.p.(T)
	if !ok {
		f.t.Skipf("the provider leaves out %s", reflect.TypeFor[T]())
	}
	return capability
}

// reports is the optional interface [store.Reports]. A provider that lacks it has nothing to check.
type reports struct{ *fixture }

func (f reports) ProgressAndAStaleHolderLiftNoSuspension() {
	p := optional[store.Reports](f.fixture)
	held := f.own(billing, "1")
	report := func(token store.Token, s store.Standing) []string {
		r := must(p.Report(f.ctx, store.Save{ID: held.ID, Token: token, Standing: &s}))
		return []string{string(r.Condition), r.Reason, r.Step}
	}
	f.equal("a suspension", report(0, store.Standing{Condition: perdure.OnError, Reason: "why"}), []string{"error", "why", ""})
	f.equal("after progress", report(0, store.Standing{Step: "a"}), []string{"error", "why", "a"})
	f.equal("after the holder", report(held.Token, store.Standing{Condition: perdure.Active, Step: "b"}), []string{"error", "why", "b"})
	f.equal("with no lock", report(0, store.Standing{Condition: perdure.Active}), []string{"active", "", ""})
}

// named is the optional interface [store.NamedCommands]. A provider that lacks it has nothing to check.
type named struct{ *fixture }

func (f named) WithdrawalSparesTheCommandThatTookItsPlace() {
	p := optional[store.NamedCommands](f.fixture)
	id := f.add(billing, "1")
	first := f.enqueue(perdure.Suspend, id)
	second := f.enqueue(perdure.Cancel, id)
	results := p.WithdrawNamed(f.ctx, []perdure.Command{first, second, second}, "bob")
	f.is("the stale one is a conflict", results[0].Err, perdure.ErrConflict)
	f.ok(results[1].Err)
	f.equal("the one withdrawn", results[1].Command.ID, second.ID)
	f.is("a repeat is not found", results[2].Err, perdure.ErrNotFound)
}

func (f named) RetryNeedsItsEntryAndRecordsItsNote() {
	optional[store.NamedCommands](f.fixture)
	id := f.add(billing, "1")
	fail := func(t perdure.CommandType) store.Request {
		command := f.enqueue(t, id)
		f.settle(f.take(id), store.Refusal, 0)
		return store.Request{InstanceID: id, Type: t, Retries: command.ID, Note: "mended", Actor: "bob"}
	}
	stale, fresh := fail(perdure.Suspend), fail(perdure.Cancel)
	results := f.p.Enqueue(f.ctx, []store.Request{stale, fresh, fresh})
	f.is("the stale one is a conflict", results[0].Err, perdure.ErrConflict)
	f.ok(results[1].Err)
	f.is("a repeat is a conflict", results[2].Err, perdure.ErrConflict)
	last := f.lastEntry(id)
	f.equal("the note", []string{string(last.Event), last.Actor, last.Detail}, []string{"retried", "bob", "mended; the cancel is queued again"})
}

func (f attempts) DismissalLeavesOnlyARecord() {
	dismisser := optional[store.Dismisser](f.fixture)
	ids := f.addMany(billing, 3)
	for _, id := range ids {
		f.run(perdure.Suspend, id, store.Refusal)
	}
	f.save(store.Save{ID: ids[1], Standing: &store.Standing{Condition: perdure.Succeeded}})
	entries := map[perdure.ID]perdure.DeadLetter{}
	for _, entry := range f.deadLetters() {
		entries[entry.InstanceID] = entry
	}
	before, stale := f.load(ids[1]).Instance, entries[ids[2]]
	stale.CommandID = missing // an entry is known by its command

	errs := dismisser.Dismiss(f.ctx, []store.Dismissal{
		{Entry: entries[ids[0]], Actor: "ada", Reason: "done by hand"},
		{Entry: entries[ids[1]], Actor: "ada"},
		{Entry: entries[ids[0]], Actor: "bob"},
		{Entry: stale, Actor: "ada"},
		{Entry: entries[ids[2]], Actor: "ada", Reason: "\x00"},
	})
	for i, want := range []error{nil, nil, perdure.ErrNotFound, perdure.ErrNotFound, perdure.ErrInvalid} {
		f.is("a dismissal", errs[i], want)
	}
	f.equal("error log", f.deadLetters(), []perdure.DeadLetter{entries[ids[2]]})
	f.equal("the completed instance", f.load(ids[1]).Instance, before)
	f.wantEvents(ids[0], perdure.EventDeadLettered, perdure.EventDismissed)
	last := f.lastEntry(ids[0])
	f.holds("the record says who and why", last.Actor == "ada" && strings.HasPrefix(last.Detail, "done by hand") && last.CommandID == perdure.ID{})
}

func (f locks) LockThatIsHandedBackCountsNoTakeover() {
	survivors := optional[store.Survivors](f.fixture)
	early, late := f.add(orders, "early"), f.add(orders, "late")
	held := []store.HeldLock{
		{ID: early, Token: f.lock(early, store.Lock{Owner: ada, Term: brief}).Token},
		{ID: late, Token: f.lock(late, store.Lock{Owner: ada, Term: brief}).Token},
		{ID: missing, Token: 1},
	}
	f.outlast(brief)
	taken := f.lock(late, store.Lock{Owner: bob})
	effects, errs := survivors.HandBack(f.ctx, held)
	f.ok(errors.Join(errs...))
	f.equal("results, and who is woken", []any{len(errs), only(f.fixture, effects.Wakes).ID}, []any{3, early})
	f.equal("takeovers", []int{f.lock(early, store.Lock{Owner: bob}).Takeovers, taken.Takeovers, f.load(late).Takeovers}, []int{0, 1, 0})
	f.is("a save by the new owner", f.trySave(store.Save{ID: late, Token: taken.Token}), nil)
}

func (f shared) DatabaseKeepsItsIDIfItHasOne() {
	identified := optional[store.Identified](f.fixture)
	before := must(identified.DatabaseID(f.ctx))
	f.own(orders, "1")
	after := must(identified.DatabaseID(f.ctx))
	f.equal("the id after a write", after, before)
}

func (f saves) InspectorTellsWhyMessagesStayInTheOutbox() {
	inspector := optional[store.OutboxInspector](f.fixture)
	publish := func(key string, messages ...store.Outgoing) []store.Outgoing {
		held := f.own(orders, key)
		written := f.save(store.Save{ID: held.ID, Token: held.Token, Publishes: messages}).Effects.Outbox
		for i := range written {
			written[i].MessageID = "" // which the inspector leaves out
		}
		return written
	}
	first := publish("1", store.Outgoing{Subject: "a"}, store.Outgoing{Subject: "b"})
	second := publish("2", store.Outgoing{Subject: "c"})
	f.ok(inspector.NoteUnpublished(f.ctx, map[int64]string{first[1].Seq: "denied\x00", second[0].Seq: "denied\x00", -1: "gone"}))
	denied := perdure.CleanText("denied\x00")

	failed := must(inspector.Unpublished(f.ctx, perdure.Ref{}, long))
	f.equal("those that failed", failed, []store.Unpublished{{Cause: denied, Count: 2, Oldest: first[1]}})
	f.outlast(brief)
	own := must(inspector.Unpublished(f.ctx, first[0].Ref, brief))
	f.equal("those of one instance", own, []store.Unpublished{{Count: 1, Oldest: first[0]}, {Cause: denied, Count: 1, Oldest: first[1]}})
}

// repeats is the optional interface [store.Repeats]. A provider that lacks it has nothing to check.
type repeats struct{ *fixture }

var book = billing.Ref("a book").ID()

func (f repeats) OneOfRivalReceiptsIsKeptUntilItExpires() {
	p := optional[store.Repeats](f.fixture)
	errs := make([]error, 8)
	inParallel(len(errs), func(i int) {
		errs[i] = p.KeepReceipts(f.ctx, book, []store.Receipt{{Key: "b", Result: []byte(strconv.Itoa(i)), Keep: long}})[0]
	})
	kept := must(f.p.Receipt(f.ctx, book, "b"))
	for i, err := range errs {
		if strconv.Itoa(i) == string(kept) {
			f.is("the receipt that was kept", err, nil)
		} else {
			f.is("a rival", err, perdure.ErrDuplicate)
		}
	}

	errs = p.KeepReceipts(f.ctx, book, []store.Receipt{{Key: "c", Keep: long}, {Key: "a", Keep: brief}, {Key: "d"}})
	f.ok(errs[0])
	f.ok(errs[1])
	f.is("a receipt with no end", errs[2], perdure.ErrInvalid)
	f.outlast(brief)
	for after, want := range map[string]store.Receipt{"": {Key: "b", Result: kept}, "b": {Key: "c"}} {
		page := must(p.ListReceipts(f.ctx, book, after, 1))
		f.equal("the receipt after "+after, page, []store.Receipt{want})
	}
	f.ok(p.KeepReceipts(f.ctx, book, []store.Receipt{{Key: "a", Keep: long}})[0])
}

func (f repeats) WriteUnderOnceTakesEffectOnce() {
	optional[store.Repeats](f.fixture)
	id, ctx := f.add(billing, "1"), store.WithOnce(f.ctx, store.Once{Book: book, Request: "r", Keep: long})
	results := make([]store.Enqueued, 8)
	inParallel(len(results), func(i int) { results[i] = f.p.Enqueue(ctx, requests(perdure.Suspend, id))[0] })
	receipt := must(f.p.Receipt(f.ctx, book, id.String()))
	var answer store.Answer
	f.ok(json.Unmarshal(receipt, &answer))
	for _, r := range results {
		if r.Err == nil {
			f.equal("the answer", answer, store.Answer{Request: "r", Ref: r.Command.Ref, Command: r.Command})
		} else {
			f.is("a repeat", r.Err, perdure.ErrDuplicate)
		}
	}
	f.equal("the queued command", only(f.fixture, f.commands()).ID, answer.Command.ID)

	f.is("a withdrawal", f.p.Withdraw(ctx, []perdure.ID{id}, "ann")[0].Err, perdure.ErrDuplicate)
	f.remove(id)
	f.add(billing, "1")
	f.is("a delete of the next instance", f.p.Delete(ctx, []perdure.ID{id})[0].Err, perdure.ErrDuplicate)
}

func (f repeats) CreateUnderOnceIsNotRepeatedAfterADelete() {
	optional[store.Repeats](f.fixture)
	ctx, n := store.WithOnce(f.ctx, store.Once{Book: book, Keep: long}), store.New{Ref: billing.Ref("1")}
	f.remove(must(f.p.Create(ctx, n)).ID)
	_, err := f.p.Create(ctx, n)
	f.is("a repeat", err, perdure.ErrDuplicate)
}

func (f repeats) FirstIDFollowsACommandIntoTheErrorLog() {
	optional[store.Repeats](f.fixture)
	id := f.add(billing, "1")
	f.ok(f.p.Enqueue(f.ctx, []store.Request{{InstanceID: id, Type: perdure.Suspend, FirstID: missing}})[0].Err)
	a := f.take(id)
	f.equal("the attempt's first id", a.Command.FirstID, missing)
	f.settle(a, store.Refusal, 0)
	f.equal("the entry's first id", only(f.fixture, f.deadLetters()).FirstCommandID, missing)
}
