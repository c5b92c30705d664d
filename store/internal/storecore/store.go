package storecore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// DefaultTimeout bounds each call of a provider.
const DefaultTimeout = 15 * time.Second

// Store implements the contracts' writes to instances and commands, on a backend.
type Store struct {
	writer
	backend Backend
	timeout time.Duration
	groups  *grouper
	waiters chan struct{}

	mu sync.Mutex
	// taking holds the ids that some Dequeue of this process is after.
	taking map[perdure.ID]struct{}
}

// New starts group commit on a backend. Stop ends it.
func New(backend Backend, timeout time.Duration) *Store {
	s := &Store{
		backend: backend, timeout: cmp.Or(timeout, DefaultTimeout), groups: newGrouper(backend),
		waiters: make(chan struct{}, Waiters), taking: map[perdure.ID]struct{}{},
	}
	s.writer = writer{do: s.do, peek: (&peeker{backend: backend, timeout: s.timeout}).peek}
	return s
}

// Stop waits for the groups under way, and refuses any more. Like Retire it is
// no method, since the providers export every method of a Store.
func Stop(s *Store) { s.groups.close() }

// writer implements store.Writer, in groups or within one transaction.
type writer struct {
	do   func(context.Context, []*op)
	peek func(context.Context, Need) (Found, error)
}

// InTx gives the writes of a transaction that the caller ends. Apply is like
// Backend.Commit but for the commit; after ErrRaced the transaction must be as it was.
func InTx(apply committer, peek func(context.Context, Need) (Found, error), timeout time.Duration) store.Writer {
	return writer{peek: peek, do: func(ctx context.Context, ops []*op) {
		for chunk := range chunks(ops) {
			limited, cancel := context.WithTimeout(ctx, timeout)
			err := commitOps(limited, apply, chunk, true)
			for try := 0; errors.Is(err, ErrRaced) && try < politeTries; try++ {
				err = commitOps(limited, apply, chunk, true)
			}
			cancel()
			switch {
			case errors.Is(err, ErrRaced), errors.Is(err, ErrBlocked):
				fail(chunk, fmt.Errorf("%w: %w", perdure.Errorf(perdure.ErrUnavailable, "roll back and try again"), err))
			case err != nil:
				fail(chunk, err)
			}
		}
	}}
}

func one[In any](ctx context.Context, w writer, in In, makeOp func(In, *store.Result) *op) (store.Result, error) {
	var result store.Result
	o := makeOp(in, &result)
	o.by = askedBy(ctx)
	if o.by != nil && o.by.Action != "" {
		o.auditAsked()
	}
	w.do(ctx, []*op{o})
	if o.err != nil {
		return store.Result{}, o.err
	}
	return result, nil
}

func many[In, Out any](ctx context.Context, w writer, ins []In, makeOp func(In, *Out) *op, refused func(error) Out) []Out {
	outs, ops := make([]Out, len(ins)), make([]*op, len(ins))
	once, keyed := store.OnceFrom(ctx)
	by := askedBy(ctx)
	for i, in := range ins {
		ops[i] = makeOp(in, &outs[i])
		ops[i].by = by
		if keyed {
			ops[i].doOnce(once)
		}
	}
	w.do(ctx, ops)
	for i, o := range ops {
		if o.err != nil {
			outs[i] = refused(o.err)
		}
	}
	return outs
}

func notEnqueued(err error) store.Enqueued { return store.Enqueued{Err: err} }

// Create implements store.Instances.
func (w writer) Create(ctx context.Context, n store.New) (store.Result, error) {
	return one(ctx, w, n, func(n store.New, out *store.Result) *op {
		o := createOp(n, out)
		if once, keyed := store.OnceFrom(ctx); keyed {
			o.createOnce(once)
		}
		return o
	})
}

// Save implements store.Instances.
func (w writer) Save(ctx context.Context, s store.Save) (store.Result, error) {
	return one(ctx, w, s, saveOp)
}

// Send implements store.Instances.
func (w writer) Send(ctx context.Context, s store.Send) (store.Result, error) {
	return one(ctx, w, s, sendOp)
}

// Load implements store.Instances.
func (w writer) Load(ctx context.Context, l store.Load) (store.Result, error) {
	var result store.Result
	var log storedLog
	o := loadOp(l, &result, &log)
	if l.Lock != nil {
		o.by = askedBy(ctx)
		w.do(ctx, []*op{o})
	} else {
		need := needOf([]*op{o}, nil, false)
		found, err := w.peek(ctx, need)
		if err != nil {
			return result, err
		}
		o.err = o.run(newWork(need, found))
	}
	if o.err != nil {
		return store.Result{}, o.err
	}
	if !l.SkipBody {
		result.Record = Whole(log.keys, result.Record, log.changes)
	}
	return result, nil
}

// Enqueue implements store.Control.
func (w writer) Enqueue(ctx context.Context, requests []store.Request) []store.Enqueued {
	return many(ctx, w, requests, enqueueOp, notEnqueued)
}

// ForceUnlock implements store.Instances.
func (s *Store) ForceUnlock(ctx context.Context, id perdure.ID, actor string) (store.Result, error) {
	return one(ctx, s.writer, id, func(id perdure.ID, out *store.Result) *op { return forceUnlockOp(id, actor, out) })
}

// Delete implements store.Instances.
func (s *Store) Delete(ctx context.Context, ids []perdure.ID) []store.Deleted {
	return s.delete(ctx, ids, time.Time{})
}

func (s *Store) delete(ctx context.Context, ids []perdure.ID, cutoff time.Time) []store.Deleted {
	return many(ctx, s.writer, ids,
		func(id perdure.ID, out *store.Deleted) *op { return deleteOp(id, cutoff, out) },
		func(err error) store.Deleted { return store.Deleted{Err: err} })
}

// Settle implements store.Control.
func (s *Store) Settle(ctx context.Context, reports []store.Report) []store.Settled {
	return many(ctx, s.writer, reports, settleOp, func(err error) store.Settled { return store.Settled{Err: err} })
}

// Withdraw implements store.Control.
func (s *Store) Withdraw(ctx context.Context, ids []perdure.ID, actor string) []store.Enqueued {
	return many(ctx, s.writer, ids, func(id perdure.ID, out *store.Enqueued) *op { return withdrawOp(id, actor, out) }, notEnqueued)
}
