package storetest

import (
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

type hosted struct{ *fixture }

func (f hosted) CommandNeedsNoHostWhenNobodyOwnsTheInstance() {
	corrupt := store.Body{State: store.State{Format: store.CBOR, Encoding: store.Gzip, Binary: []byte("corrupt")}}
	id := f.create(store.New{Ref: orders.Ref("1"), Kind: perdure.KindFlow, Version: 1, Body: corrupt}).ID
	for _, c := range []struct {
		command        perdure.CommandType
		want           perdure.Condition
		due, cancelled bool
	}{
		{perdure.Suspend, perdure.ByUser, false, false},
		{perdure.Resume, perdure.Active, true, false},
		{perdure.Cancel, perdure.Cancelling, true, true},
		{perdure.Suspend, perdure.ByUser, false, true},
		{perdure.Terminate, perdure.Terminated, false, true},
	} {
		a := f.apply(c.command, id)
		got := f.load(id)
		f.equal("after "+string(c.command), []any{got.Condition, f.isDue(id), len(a.Effects.Wakes) > 0, got.CancelRequested, got.Body},
			[]any{c.want, c.due, c.due, c.cancelled, corrupt})
		f.equal("announced as completed", len(a.Effects.Completed) > 0, c.want == perdure.Terminated)
	}
	f.wantEvents(id, perdure.EventSuspended, perdure.EventResumed, perdure.EventCancelled, perdure.EventSuspended, perdure.EventTerminated)

	cart := f.add(carts, "1")
	f.enqueue(perdure.Cancel, cart)
	f.equal("verdict", only(f.fixture, f.dequeue(store.Dequeue{Service: carts})).Verdict, store.Applied)
	f.equal("a durable service's condition", f.load(cart).Condition, perdure.Cancelled)
}

func (f hosted) CommandAppliedOverAnExpiredLockFencesItsOwner() {
	old := f.lock(f.add(orders, "1"), store.Lock{Owner: ada, Term: brief})
	f.outlast(brief)
	f.apply(perdure.Suspend, old.ID)
	f.is("a late save", f.trySave(store.Save{ID: old.ID, Token: old.Token, Standing: &store.Standing{Condition: perdure.Idle}}), perdure.ErrLockLost)
}

func (f hosted) CommandFencesASaveWithNoLock() {
	read := f.load(f.add(carts, "1"))
	f.apply(perdure.Suspend, read.ID)
	f.is("save", f.trySave(store.Save{ID: read.ID, Revision: read.Revision, Body: bodyOf("1")}), perdure.ErrConflict)
}

func (f hosted) OwnerCarriesACommandOutExactlyOnce() {
	held := f.own(orders, "1")
	f.enqueue(perdure.Suspend, held.ID)
	a := f.attempt(held.ID, store.Dequeue{Worker: bob}, store.Taken)
	f.equal("owner", a.Instance.Owner, ada.ID)
	s := store.Save{ID: held.ID, Token: held.Token, Standing: &store.Standing{Condition: perdure.ByUser}, Command: &store.Executed{Token: a.Token, Detail: "at ship"}}
	f.save(s)
	f.is("a second time", f.trySave(s), store.ErrCommandLost)
	f.is("the consumer's late failure", f.report(reportOn(a, store.Failure, 0)).Err, store.ErrCommandLost)
	f.wantEvents(held.ID, perdure.EventSuspended)
	entry := f.lastEntry(held.ID)
	f.equal("entry", []any{entry.Actor, entry.CommandID}, []any{"operator", a.Command.ID})
	f.holds("the detail follows the reason", strings.HasPrefix(entry.Detail, "audit") && strings.HasSuffix(entry.Detail, "at ship"))
}

// suspendedFlow adds a flow of version 2 with a repair in the queue.
func (f *fixture) suspendedFlow(key string) perdure.ID {
	f.t.Helper()
	id := f.create(store.New{Ref: orders.Ref(key), Kind: perdure.KindFlow, Version: 2, Condition: perdure.OnError}).ID
	f.ok(only(f, f.p.Enqueue(f.ctx, []store.Request{{InstanceID: id, Type: perdure.Patch, Argument: perdure.JSON(`{"b": 1, "a":null}`)}})).Err)
	return id
}

func (f hosted) RepairIsLeftToAHostAndKeepsItsArgument() {
	a := f.take(f.suspendedFlow("1"))
	f.settle(a, store.Refusal, 0)
	for _, argument := range []perdure.JSON{a.Command.Argument, only(f.fixture, f.deadLetters()).Argument} {
		f.equal("argument", string(argument), `{"b": 1, "a":null}`)
	}
}

func (f hosted) LoneWorkerPassesOverWhatItCannotReach() {
	var unreachable []perdure.ID
	for range 2 * store.DefaultBatch {
		unreachable = append(unreachable, f.own(orders, orders.NewRef().Key).ID)
	}
	f.enqueue(perdure.Suspend, unreachable...)
	repair := f.suspendedFlow("repair")
	own, free := f.lock(f.add(orders, "own"), store.Lock{Owner: bob}).ID, f.add(orders, "free")
	f.enqueue(perdure.Suspend, own, free)

	alone := store.Dequeue{Service: orders, Worker: bob, Alone: true, Versions: []int{1}}
	f.attempt(unreachable[0], alone, store.Passed)
	f.attempt(repair, alone, store.Passed)
	f.equal("reached", each(f.dequeue(alone), instanceOf), []perdure.ID{own, free})
	alone.Versions = []int{1, 2}
	f.equal("attempts of the repair", f.attempt(repair, alone, store.Taken).Command.Attempts, 1)
	f.equal("attempts of the other", f.take(unreachable[0]).Command.Attempts, 1)
}
