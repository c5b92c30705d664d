package memory

import (
	"context"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// transaction locks ids, whether or not they exist, and keeps its writes to itself until it commits.
type transaction struct {
	store.Writer
	db     *database
	locked []perdure.ID
	// written holds its own copies; nil is an instance that it deleted.
	written  map[perdure.ID]*instance
	receipts map[perdure.ID]*receiptChanges
	outbox   []store.Outgoing
	audit    []storecore.AuditChanges
	ended    chan struct{}
}

func (d *database) begin() *transaction {
	return &transaction{db: d, written: map[perdure.ID]*instance{}, receipts: map[perdure.ID]*receiptChanges{}, ended: make(chan struct{})}
}

// run calls fn, commits if it succeeds, and releases the locks whatever happens.
func (t *transaction) run(fn func() error) error {
	commit := false
	defer func() {
		defer t.db.lock()()
		if commit {
			t.commit()
		}
		for _, id := range t.locked {
			delete(t.db.holders, id)
		}
		close(t.ended)
	}()
	err := fn()
	commit = err == nil
	return err
}

// Commit implements storecore.Backend.
func (d *database) Commit(ctx context.Context, need storecore.Need, decide storecore.Decide) error {
	if need.Wait {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Second)
		defer cancel()
	}
	t := d.begin()
	return t.run(func() error { return t.apply(ctx, need, decide) })
}

// Peek implements storecore.Backend.
func (d *database) Peek(ctx context.Context, need storecore.Need) (storecore.Found, error) {
	return d.begin().peek(ctx, need)
}

// Transact implements [store.Provider].
func (s *Store) Transact(ctx context.Context, fn func(store.Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	t := s.db.begin()
	t.Writer = storecore.InTx(t.apply, t.peek, storecore.DefaultTimeout)
	return t.run(func() error { return fn(t) })
}

var errNoPgx = perdure.Errorf(perdure.ErrUnsupported, "a pgx transaction needs the PostgreSQL provider, and this is the memory provider")

// Join implements [store.Provider]: it gives [perdure.ErrUnsupported].
func (*Store) Join(pgx.Tx) (store.Tx, error) { return nil, errNoPgx }

func (*transaction) Pgx() (pgx.Tx, error) { return nil, errNoPgx }

// Import implements [store.Instances].
func (s *Store) Import(ctx context.Context, all iter.Seq2[store.New, error]) (added, existing int64, err error) {
	s.db.importing.Lock()
	defer s.db.importing.Unlock()
	t := s.db.begin()
	err = t.run(func() error {
		added, existing, err = storecore.Import(ctx, all,
			func(need storecore.Need) (storecore.Found, error) { return t.read(ctx, need) },
			func(c *storecore.Changes) error { return t.insertAbsent(ctx, c) },
			func(c *storecore.Changes) error { t.write(c); return nil })
		return err
	})
	return added, existing, err
}

func (t *transaction) insertAbsent(ctx context.Context, c *storecore.Changes) error {
	absent := map[perdure.ID]bool{}
	exists := func(id perdure.ID) bool {
		defer t.db.lock()()
		return t.get(id) != nil
	}
	for _, r := range c.Inserted {
		if exists(r.ID) {
			continue
		}
		if _, err := t.acquire(ctx, storecore.Need{IDs: []perdure.ID{r.ID}, Wait: true}); err != nil {
			return err
		}
		absent[r.ID] = !exists(r.ID)
	}
	c.Inserted = slices.DeleteFunc(c.Inserted, func(r *storecore.Row) bool { return !absent[r.ID] })
	c.History = slices.DeleteFunc(c.History, func(e storecore.Entry) bool { return !absent[e.InstanceID] })
	t.write(c)
	return nil
}

func (t *transaction) apply(ctx context.Context, need storecore.Need, decide storecore.Decide) error {
	found, err := t.read(ctx, need)
	if err != nil {
		return err
	}
	changes, err := decide(found, func(more storecore.Need) (storecore.Found, error) { return t.read(ctx, more) })
	if err == nil {
		t.write(changes)
	}
	return err
}

// acquire locks what it can of need.IDs, and gives the rest.
func (t *transaction) acquire(ctx context.Context, need storecore.Need) (blocked []perdure.ID, err error) {
	select {
	case <-t.ended:
		return nil, pgx.ErrTxClosed
	default:
	}
	for _, id := range need.IDs {
		holder := t.take(id)
		for ; holder != nil && need.Wait; holder = t.take(id) {
			select {
			case <-holder.ended:
			case <-ctx.Done():
				return nil, storecore.ErrBlocked
			}
		}
		if holder != nil {
			blocked = append(blocked, id)
		}
	}
	return blocked, nil
}

// take locks an id, or gives the other transaction that has it.
func (t *transaction) take(id perdure.ID) *transaction {
	defer t.db.lock()()
	switch holder := t.db.holders[id]; holder {
	case nil:
		t.db.holders[id], t.locked = t, append(t.locked, id)
	case t:
	default:
		return holder
	}
	return nil
}

func (t *transaction) read(ctx context.Context, need storecore.Need) (storecore.Found, error) {
	blocked, err := t.acquire(ctx, need)
	if err != nil {
		return storecore.Found{}, err
	}
	need.IDs = slices.DeleteFunc(slices.Clone(need.IDs), func(id perdure.ID) bool { return slices.Contains(blocked, id) })
	found, err := t.peek(ctx, need)
	found.Blocked = blocked
	return found, err
}

// get gives an instance as this transaction sees it. The caller holds db.mu.
func (t *transaction) get(id perdure.ID) *instance {
	if i, ok := t.written[id]; ok {
		return i
	}
	return t.db.instances[id]
}

func (t *transaction) peek(_ context.Context, need storecore.Need) (storecore.Found, error) {
	d := t.db
	defer d.lock()()
	found := storecore.Found{
		Now: now(), Services: d.services, Leases: map[perdure.ID]time.Time{}, Receipts: map[storecore.ReceiptKey]time.Time{},
	}
	found.Mail = t.mail(need.Mail)
	for id, worker := range d.workers {
		found.Leases[id] = worker.ExpiresAt
	}
	for range need.Blocks {
		d.serial += storecore.SerialBlock
		found.Blocks = append(found.Blocks, d.serial)
	}
	for _, id := range need.IDs {
		i := t.get(id)
		if i == nil {
			continue
		}
		r := i.Row
		r.Properties, r.BodyChanged, r.PropertiesChanged = maps.Clone(r.Properties), false, false
		if !slices.Contains(need.Bodies, id) {
			r.Body, r.Log = store.Body{}, nil
		}
		if r.Command != nil {
			r.Command = new(*r.Command)
		}
		found.Rows = append(found.Rows, &r)
	}
	for _, key := range need.Receipts {
		if receipt, ok := t.receipt(key); ok {
			found.Receipts[key] = receipt.Expires
		}
	}
	return found, nil
}
