package storetest

import "github.com/perdure-dev/perdure/store"

// renewals is the optional interface [store.CommandRenewer]. A provider that lacks it has nothing to check.
type renewals struct{ *fixture }

func (f renewals) OnlyTheHolderKeepsACommandLocked() {
	p := optional[store.CommandRenewer](f.fixture)
	id := f.add(billing, "1")
	f.enqueue("suspend", id)
	first := f.attempt(id, store.Dequeue{Lock: brief}, store.Taken)
	f.ok(p.RenewCommand(f.ctx, id, first.Token, long))
	f.outlast(brief)
	f.attempt(id, store.Dequeue{}, store.Waiting)

	f.ok(p.RenewCommand(f.ctx, id, first.Token, brief))
	f.outlast(brief)
	second := f.take(id)
	f.is("the first holder has lost it", p.RenewCommand(f.ctx, id, first.Token, long), store.ErrCommandLost)
	f.equal("verdict", f.settle(second, store.Success, 0).Verdict, store.Applied)
	f.is("it has ended", p.RenewCommand(f.ctx, id, second.Token, long), store.ErrCommandLost)
}
