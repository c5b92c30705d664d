// Package instance keeps typed state in Perdure, safely from many machines, with no host
// and no NATS: create, load, save, lock, unlock and delete.
//
// Every save is fenced. One whose lock has passed to someone else fails with
// [perdure.ErrLockLost] and changes nothing.
package instance

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"os"
	"reflect"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/payload/statemerge"
	"github.com/perdure-dev/perdure/store"
)

// Config describes a store of one type of instance. Only Store and Service are needed.
type Config struct {
	Store store.Provider
	// Service is the instances' type, as "[site:]service".
	Service string

	// Format and Encoding are for new saves. Each record says which it has, so they can change at any time.
	Format   store.Format
	Encoding store.Encoding
	// DeleteOnCompletion removes an instance in the commit that completes it.
	DeleteOnCompletion bool
	// Retention is how long completed instances are kept. Zero is for ever. Workers do the removing.
	Retention time.Duration

	// Machine names this process in locks and in the history. The default is the computer's name.
	Machine string
	// Lease gives the owner of [Leased] locks: set it to a host's Owner method.
	Lease func() store.Owner
	// Announce is told the effects of each commit. A publisher's tells workers at once of a forced lock or a delete.
	Announce func(store.Effects)
}

// Store holds the instances of one service, whose state is an S. It is safe for concurrent use.
type Store[S any] struct {
	cfg      Config
	name     perdure.ServiceName
	declared map[perdure.Option]perdure.Setting
	// opened holds the options as they were at Open, which is all that Create can know.
	opened perdure.Service
}

// Open declares the service and its options. It refuses, naming the field, an S that would not survive a save.
func Open[S any](ctx context.Context, cfg Config) (*Store[S], error) {
	if cfg.Store == nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "an instance store needs a provider; set Config.Store")
	}
	name, err := perdure.ParseServiceName(cfg.Service)
	err = cmp.Or(err, codec.Check(reflect.TypeFor[S]()))
	if err != nil {
		return nil, err
	}
	if cfg.Machine == "" {
		cfg.Machine, _ = os.Hostname() // the name is only shown
	}
	if cfg.Announce == nil {
		cfg.Announce = func(store.Effects) {}
	}
	s := &Store[S]{cfg: cfg, name: name}
	s.declared, err = cfg.options()
	if err != nil {
		return nil, err
	}
	err = cfg.Store.UpdateService(ctx, name, func(service *perdure.Service) error {
		if service.Kind == "" { // otherwise a worker declares its options
			service.Declared = maps.Clone(s.declared)
		}
		s.opened = *service
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (cfg Config) options() (map[perdure.Option]perdure.Setting, error) {
	values := map[perdure.Option]string{perdure.OptionFormat: string(cfg.Format), perdure.OptionEncoding: string(cfg.Encoding)}
	if cfg.DeleteOnCompletion {
		values[perdure.OptionOnCompletion] = "delete"
	}
	if cfg.Retention != 0 {
		values[perdure.OptionRetention] = cfg.Retention.String()
	}
	declared := map[perdure.Option]perdure.Setting{}
	for option, value := range values {
		if value == "" {
			continue
		}
		if err := perdure.CheckOption(option, value); err != nil {
			return nil, err
		}
		declared[option] = perdure.Setting{Value: value, Source: perdure.FromCode}
	}
	return declared, nil
}

// Create adds an instance, locked as lock says, or gives [perdure.ErrExists]. An empty key is generated.
func (s *Store[S]) Create(ctx context.Context, key string, state S, lock Lock) (*Instance[S], error) {
	i := &Instance[S]{State: state, store: s, service: s.opened}
	n := store.New{Ref: s.name.Ref(key), Actor: s.cfg.Machine}
	if key == "" {
		n.Ref = s.name.NewRef()
	}
	var err error
	n.Lock, err = lock.request(s.cfg)
	if err != nil {
		return nil, err
	}
	i.ID = n.Ref.ID()
	body, _, err := i.body()
	if err != nil {
		return nil, err
	}
	n.Body = *body
	r, err := s.cfg.Store.Create(ctx, n)
	if err != nil {
		return nil, err
	}
	s.cfg.Announce(r.Effects)
	i.adopt(r, &n.Body)
	return i, nil
}

// Load reads an instance and locks it as lock says. The error is [perdure.ErrNotFound] or a
// [*perdure.LockedError]. A completed instance is read but not locked, and nor is one whose state cannot be read.
func (s *Store[S]) Load(ctx context.Context, key string, lock Lock) (*Instance[S], error) {
	ref := s.name.Ref(key)
	if err := ref.Check(); err != nil {
		return nil, err
	}
	r, err := lock.load(ctx, s.cfg, store.Load{ID: ref.ID()})
	if err != nil {
		return nil, naming(ref, err)
	}
	i := &Instance[S]{store: s}
	i.adopt(r, &r.Body)
	i.rest, err = payload.Open(r.Record)
	if err == nil {
		i.loaded, err = statemerge.Load("state of "+ref.String(), i.rest.State, &i.State)
	}
	if err != nil {
		return nil, errors.Join(err, i.Unlock(context.WithoutCancel(ctx)))
	}
	return i, nil
}

// Delete removes an instance, whatever lock it has, or gives [perdure.ErrNotFound].
func (s *Store[S]) Delete(ctx context.Context, key string) error {
	ref := s.name.Ref(key)
	if err := ref.Check(); err != nil {
		return err
	}
	deleted := s.cfg.Store.Delete(store.WithAudit(ctx, store.Audit{AuditEntry: perdure.AuditEntry{Actor: s.cfg.Machine}}), []perdure.ID{ref.ID()})[0]
	s.cfg.Announce(deleted.Effects)
	return naming(ref, deleted.Err)
}

// naming puts the ref into an error that knows only the id.
func naming(ref perdure.Ref, err error) error {
	if errors.Is(err, perdure.ErrNotFound) {
		return perdure.Errorf(perdure.ErrNotFound, "%s does not exist", ref)
	}
	return err
}
