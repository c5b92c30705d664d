// Package memory is a store provider that keeps everything in this process, for
// tests. It follows the same rules as the PostgreSQL provider, and loses
// everything when the process ends. Its queries read every instance.
package memory

import (
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// Store is a [store.Provider].
type Store struct {
	*core
	db   *database
	rota *storecore.Rota
}

// core keeps the shared implementation of the writes out of the exported fields.
type core = storecore.Store

var _ store.Provider = (*Store)(nil)

// database is the storecore.Backend.
type database struct {
	mu sync.Mutex
	// instances holds what is committed. A stored value is replaced, and its slices never changed in place.
	instances map[perdure.ID]*instance
	receipts  map[perdure.ID]map[string]storecore.Receipt
	// holders says which transaction has locked an id.
	holders map[perdure.ID]*transaction
	serial  int64
	outbox  []pending
	audit   auditLog
	workers map[perdure.ID]perdure.Worker
	// services is replaced whole, since results share it. Settings holds each as JSON.
	services  map[perdure.ServiceName]perdure.Service
	settings  map[perdure.ServiceName][]byte
	documents map[string]map[string][]byte
	// updating is held while a caller's function changes a service or a document.
	updating  sync.Mutex
	importing sync.Mutex
}

// instance is a row with all that belongs to it, but for its receipts, which can outlive it.
type instance struct {
	storecore.Row
	deadLetter *perdure.DeadLetter
	history    []storecore.Entry
	messages   []storecore.Message
	feed       []perdure.FeedItem
	past       []store.PastState
}

// New gives an empty store. Close it when done.
func New() *Store {
	db := &database{
		instances: map[perdure.ID]*instance{}, receipts: map[perdure.ID]map[string]storecore.Receipt{},
		holders: map[perdure.ID]*transaction{}, workers: map[perdure.ID]perdure.Worker{},
		settings: map[perdure.ServiceName][]byte{}, documents: map[string]map[string][]byte{},
	}
	return &Store{core: storecore.New(db, storecore.DefaultTimeout), db: db, rota: new(storecore.Rota)}
}

// Close implements [store.Provider].
func (s *Store) Close() { storecore.Stop(s.core) }

func now() time.Time { return storecore.Stamp(time.Now()) }

func (d *database) lock() (unlock func()) {
	d.mu.Lock()
	return d.mu.Unlock
}

// view gives an instance as callers see it. The caller holds d.mu.
func (d *database) view(i *instance, at time.Time) store.Record {
	record := i.View(at, d.workers[i.Owner].ExpiresAt)
	record.Kind = d.kind(i)
	return record
}

func (d *database) kind(i *instance) perdure.Kind {
	if kind := d.services[i.Ref.ServiceName()].Kind; kind != "" {
		return kind
	}
	return i.Kind
}

func (d *database) owned(i *instance, at time.Time) bool {
	return i.Owned(at, d.workers[i.Owner].ExpiresAt)
}
