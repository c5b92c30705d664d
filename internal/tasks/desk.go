package tasks

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/store"
)

// servicesLife is how old a read of the services' options may be.
const servicesLife = time.Second

// A Desk hands steps and commands to external services, and takes their answers. All that it
// knows is in the store, so any process's desk takes the answer to any other's. It is safe for concurrent use.
type Desk struct {
	store    store.Provider
	announce func(store.Effects)
	policy   endpoint.Policy
	signer   signer
	lines    sync.Map // of *Line, by canonical name

	// reading lets one goroutine at a time renew services.
	reading  sync.Mutex
	services atomic.Pointer[services]
}

type services struct {
	byName  map[perdure.ServiceName]perdure.Service
	askedAt time.Time
}

// NewDesk makes a desk. policy is for services that have none of their own.
func NewDesk(s store.Provider, announce func(store.Effects), policy endpoint.Policy) *Desk {
	return &Desk{store: s, announce: announce, policy: policy, signer: signer{store: s}}
}

// Pulls reports whether a service fetches its work.
func Pulls(s perdure.Service) bool {
	return !s.Kind.Hosted() && s.Setting(perdure.OptionEndpoint).Value == perdure.Pull
}

// Bell gives the id whose news says that a service may have something to pull.
func Bell(service perdure.ServiceName) perdure.ID {
	return uuid.NewSHA1(uuid.Nil, []byte("tasks of "+service.Canonical().String()))
}

// Offered implements [Caller].
func (d *Desk) Offered(service perdure.ServiceName) {
	d.announce(store.Effects{News: []perdure.ID{Bell(service)}})
}

// service gives a service as it was a moment ago or, if that will not do, as it is now. An unknown one has only its name.
func (d *Desk) service(ctx context.Context, name perdure.ServiceName, willDo func(perdure.Service) bool) (perdure.Service, error) {
	name = name.Canonical()
	wantedAt, known := time.Now(), d.services.Load()
	if known == nil || wantedAt.Sub(known.askedAt) > servicesLife || !willDo(known.byName[name]) {
		d.reading.Lock()
		defer d.reading.Unlock()
		known = d.services.Load()
		if known == nil || known.askedAt.Before(wantedAt) {
			known = &services{byName: map[perdure.ServiceName]perdure.Service{}, askedAt: time.Now()}
			all, err := d.store.Services(ctx)
			if err != nil {
				return perdure.Service{}, err
			}
			for _, s := range all {
				known.byName[s.Canonical()] = s
			}
			d.services.Store(known)
		}
	}
	s := known.byName[name]
	s.ServiceName = name
	return s, nil
}
