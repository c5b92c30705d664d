package storetest

import (
	"context"
	"errors"
	"sync"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

type transactions struct{ *fixture }

func (f transactions) ErrorOrPanicRollsEverythingBack() {
	s := f.fullSave()
	before, free := f.load(s.ID).Record, f.add(carts, "free")
	for _, panics := range []bool{false, true} {
		runs := 0
		func() {
			defer func() { f.equal("the panic is passed on", recover() != nil, panics) }()
			f.is("transact", f.p.Transact(f.ctx, func(tx store.Tx) error {
				runs++
				f.is("writes", errors.Join(
					errOf(tx.Save(f.ctx, s)),
					errOf(tx.Load(f.ctx, store.Load{ID: free, Lock: &store.Lock{Owner: ada}})),
					tx.Enqueue(f.ctx, requests(perdure.Suspend, free))[0].Err,
				), nil)
				if panics {
					panic(errChangedMind)
				}
				return errChangedMind
			}), errChangedMind)
		}()
		f.equal("runs", runs, 1)
		f.wantUnsaved(before)
		f.equal("the lock of the failed load", f.load(free).Owner, nobody)
	}
	f.save(s)
}

func (f transactions) TransactionSeesItsOwnWritesAndOutlivesARefusal() {
	n := newOf(orders, "1")
	id := n.Ref.ID()
	f.ok(f.p.Transact(f.ctx, func(tx store.Tx) error {
		f.is("create", errOf(tx.Create(f.ctx, n)), nil)
		f.is("a second create", errOf(tx.Create(f.ctx, n)), perdure.ErrExists)
		held, err := tx.Load(f.ctx, store.Load{ID: id, Lock: &store.Lock{Owner: ada}})
		f.is("lock", err, nil)
		f.is("save", errOf(tx.Save(f.ctx, store.Save{ID: id, Token: held.Token, Body: bodyOf("1")})), nil)
		refused := store.Save{ID: id, Token: held.Token, Body: bodyOf("2"), Starts: []store.New{newOf(orders, "2"), n}}
		f.holds("a save that starts itself is refused", errOf(tx.Save(f.ctx, refused)) != nil)
		read, err := tx.Load(f.ctx, store.Load{ID: id})
		f.equal("the state inside", []any{read.Body.State.Text, err}, []any{"1", nil})
		f.is("a load from outside", errOf(f.p.Load(f.ctx, store.Load{ID: id})), perdure.ErrNotFound)
		message := store.Send{To: id, Message: perdure.Message{Name: "m", ID: "id"}}
		f.is("send", errOf(tx.Send(f.ctx, message)), nil)
		f.is("a second send", errOf(tx.Send(f.ctx, message)), perdure.ErrDuplicate)
		return tx.Enqueue(f.ctx, requests(perdure.Suspend, id))[0].Err
	}))
	f.equal("state", f.load(id).Body.State.Text, "1")
	f.equal("instances, messages, commands", []int{f.count(store.OfInstances), len(f.inbox(id)), len(f.commands())}, []int{1, 1, 1})
}

// block saves an instance in a transaction that stays open until commit is called.
func (f *fixture) block(s store.Save) (commit func()) {
	var group sync.WaitGroup
	saved, release := make(chan struct{}), make(chan struct{})
	signal := sync.OnceFunc(func() { close(saved) })
	group.Go(func() {
		defer signal()
		f.is("the blocking transaction", f.p.Transact(f.ctx, func(tx store.Tx) error {
			_, err := tx.Save(f.ctx, s)
			signal()
			<-release
			return err
		}), nil)
	})
	<-saved
	return sync.OnceFunc(func() {
		close(release)
		group.Wait()
	})
}

func (f transactions) BlockedInstanceHoldsUpNoOtherAndNoQuery() {
	blocked, others := f.own(orders, "blocked"), f.addMany(orders, 12)
	f.enqueue(perdure.Suspend, blocked.ID)
	var waiters sync.WaitGroup
	defer waiters.Wait()
	commit := f.block(store.Save{ID: blocked.ID, Token: blocked.Token, Unlock: true, Body: bodyOf("1")})
	defer commit()
	// There are more of these than a pool is likely to have connections.
	const senders = 40
	for range senders {
		waiters.Go(func() {
			f.is("a send that waited", errOf(f.p.Send(f.ctx, store.Send{To: blocked.ID, Message: perdure.Message{Name: "m"}})), nil)
		})
	}
	f.outlast(10 * brief)

	inParallel(len(others), func(i int) {
		f.is("a write to another", f.p.Enqueue(f.ctx, requests(perdure.Suspend, others[i]))[0].Err, nil)
	})
	f.equal("commands carried out", len(f.dequeue(store.Dequeue{Service: orders, Batch: 20})), len(others))
	f.equal("the state that a reader sees", f.load(blocked.ID).Body.State.Text, "null")
	f.equal("instances", len(allPages(f.fixture, f.p.List, store.Query{Bodies: true})), len(others)+1)
	f.equal("messages while blocked", len(f.inbox(blocked.ID)), 0)
	f.wantEvents(blocked.ID)

	commit()
	waiters.Wait()
	f.equal("state and messages", []any{f.load(blocked.ID).Body.State.Text, len(f.inbox(blocked.ID))}, []any{"1", senders})
}

func (f transactions) WriteWhoseContextEndsSaysTrulyWhetherItHappened() {
	held := f.own(orders, "1")
	commit := f.block(store.Save{ID: held.ID, Token: held.Token})
	defer commit()
	ctx, cancel := context.WithTimeout(f.ctx, brief)
	defer cancel()
	var err error
	together(func() {
		_, err = f.p.Send(ctx, store.Send{To: held.ID, Message: perdure.Message{Name: "hasty"}})
	}, func() {
		<-ctx.Done()
		commit()
	})
	f.send(held.ID, "after")
	f.outlast(10 * brief)
	f.equal("the hasty message was stored", len(f.inbox(held.ID)) == 2, err == nil)
}

func (f transactions) PgxTransactionIsGivenOrUnsupported() {
	id := f.add(billing, "1")
	f.is("transact", f.p.Transact(f.ctx, func(tx store.Tx) error {
		underlying, err := tx.Pgx()
		if err != nil {
			f.is("pgx", err, perdure.ErrUnsupported)
			f.is("join", errOf(f.p.Join(nil)), perdure.ErrUnsupported)
			return errChangedMind
		}
		joined, err := f.p.Join(underlying)
		if err != nil {
			return err
		}
		f.is("enqueue", joined.Enqueue(f.ctx, requests(perdure.Suspend, id))[0].Err, nil)
		return errChangedMind
	}), errChangedMind)
	f.equal("commands", len(f.commands()), 0)
}
