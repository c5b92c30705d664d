package storetest

import (
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// custom is the optional interface [store.CustomCommands]. A provider that lacks it has nothing to check.
type custom struct{ *fixture }

const rotate perdure.CommandType = "rotate-keys"

// declared gives an instance of a service that takes rotate.
func (f custom) declared() perdure.ID {
	optional[store.CustomCommands](f.fixture)
	f.ok(f.p.UpdateService(f.ctx, billing, func(s *perdure.Service) error {
		s.Kind, s.Overrides = perdure.KindExternal, map[perdure.Option]string{perdure.OptionCommands: "reindex, " + string(rotate)}
		return nil
	}))
	return f.add(billing, "1")
}

func (f custom) OwnCommandIsRetriedChangesNoStatusAndKeepsItsResult() {
	id := f.declared()
	f.run(perdure.Suspend, id, store.Success)
	before := must(f.p.Load(f.ctx, store.Load{ID: id}))
	f.enqueue(rotate, id)
	f.equal("its state", only(f.fixture, f.commands()).State, perdure.CommandQueued)
	f.holds("the backlog has it as due", only(f.fixture, must(f.p.Backlog(f.ctx))).Due)
	f.settle(only(f.fixture, f.dequeue(store.Dequeue{Service: billing})), store.Failure, 0)
	f.equal("after a failure", only(f.fixture, f.commands()).State, perdure.CommandPending)

	report := reportOn(f.take(id), store.Success, 0)
	f.equal("while it is locked", only(f.fixture, must(f.p.Count(f.ctx, store.OfCommands, perdure.Filter{}, perdure.ByState))).Values, []string{"locked"})
	report.Receipt = &store.Receipt{Key: "result", Result: perdure.JSON(`{"keys":2}`), Keep: time.Hour}
	f.equal("the verdict", f.report(report).Verdict, store.Applied)
	after := must(f.p.Load(f.ctx, store.Load{ID: id}))
	f.equal("how it stands", []any{after.Condition, after.Reason, after.Revision}, []any{before.Condition, before.Reason, before.Revision})
	f.equal("the history", f.lastEntry(id).Event, perdure.EventCommanded)
	f.equal("the result", string(must(f.p.Receipt(f.ctx, id, "result"))), `{"keys":2}`)
}

func (f custom) OwnCommandNeitherOverwritesNorIsOverwritten() {
	id := f.declared()
	for _, pair := range [][2]perdure.CommandType{{rotate, rotate}, {rotate, perdure.Terminate}, {perdure.Suspend, rotate}} {
		first := f.enqueue(pair[0], id)
		f.is("the second", f.tryEnqueue(pair[1], id), perdure.ErrBusy)
		f.equal("the one that stayed", only(f.fixture, f.p.Withdraw(f.ctx, []perdure.ID{id}, "bob")).Command.ID, first.ID)
	}
}

func (f custom) OnlyADeclaredCommandIsTaken() {
	id := f.declared()
	f.is("a name that no service has", f.tryEnqueue("rotate-key", id), perdure.ErrInvalid)
	f.is("that of another service", f.tryEnqueue(rotate, f.add(perdure.ServiceName{Site: "eu", Service: "other"}, "1")), perdure.ErrConflict)
	f.run(perdure.Terminate, id, store.Success)
	f.is("on a completed instance", f.tryEnqueue(rotate, id), perdure.ErrCompleted)
}

func (f custom) CommandThatWaitedKeepsItsIDAndOverwritesNone() {
	id := f.declared()
	waited := []store.Request{{InstanceID: id, Type: perdure.Resume, ID: uuid.New()}}
	f.enqueue(perdure.Suspend, id)
	f.is("behind a queued one", f.p.Enqueue(f.ctx, waited)[0].Err, perdure.ErrBusy)
	f.settle(f.take(id), store.Success, 0)
	f.equal("its id", f.p.Enqueue(f.ctx, waited)[0].Command.ID, waited[0].ID)
}

func (f custom) LockOfAnOwnCommandFallsWithItsWorker() {
	id, worker := f.declared(), store.Owner{ID: uuid.New(), Machine: "m9"}
	f.ok(f.p.Lease(f.ctx, perdure.Worker{ID: worker.ID, Machine: worker.Machine}, time.Hour))
	f.enqueue(rotate, id)
	must(f.p.Dequeue(f.ctx, store.Dequeue{IDs: []perdure.ID{id}, Worker: worker, Lock: time.Hour}))
	f.ok(f.p.Resign(f.ctx, worker.ID))
	f.equal("the next attempt", f.take(id).Command.Attempts, 2)
}
