package catalog

import (
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/scheduler/steplimit"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/turns"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/store"
)

// Settings holds a deployment's options, parsed. It never changes.
type Settings struct {
	// Service has this worker's own declarations, since another's may differ.
	perdure.Service
	Style              payload.Style
	OnLocked, OnPanic  string
	LeaseRenewal, Idle time.Duration
	Transactional      bool
	KeepStates         int
	Steps              steplimit.Limits
	Tenant             turns.Rule

	locking  string
	lockTime time.Duration
}

// Settings gives those in force.
func (d *Deployment) Settings() *Settings { return d.settings.Load() }

func (d *Deployment) resolve(stored perdure.Service) *Settings {
	s := &Settings{Service: stored}
	s.ServiceName, s.Kind, s.Declared, s.Outlines = d.Spec.Name.Canonical(), d.Spec.Kind, d.declared, nil
	text := func(o perdure.Option) string {
		if value := s.Setting(o).Value; perdure.CheckOption(o, value) == nil {
			return value
		}
		// An override from a later release, with a value that this one does not know.
		return perdure.Service{Declared: d.declared}.Setting(o).Value
	}
	duration := func(o perdure.Option) time.Duration {
		value, _ := moment.Duration(text(o)) // it has been checked
		return value
	}
	s.Style = payload.Style{Format: store.Format(text(perdure.OptionFormat)), Encoding: store.Encoding(text(perdure.OptionEncoding))}
	s.locking, s.OnLocked, s.OnPanic = text(perdure.OptionLocking), text(perdure.OptionOnLocked), text(perdure.OptionOnPanic)
	s.lockTime, s.LeaseRenewal, s.Idle = duration(perdure.OptionLockTime), duration(perdure.OptionLeaseRenewal), duration(perdure.OptionIdle)
	s.Transactional = text(perdure.OptionTransactional) == "true"
	s.Steps.AtOnce, _ = strconv.Atoi(text(perdure.OptionMaxSteps)) // both have been checked
	s.Steps.PerSecond, _ = strconv.ParseFloat(text(perdure.OptionStepRate), 64)
	s.KeepStates, _ = strconv.Atoi(text(perdure.OptionKeepStates))
	s.Tenant.AtOnce, _ = strconv.Atoi(text(perdure.OptionTenantMaxSteps))
	s.Tenant.PerSecond, _ = strconv.ParseFloat(text(perdure.OptionTenantStepRate), 64)
	if s.locking == "none" && s.Kind == perdure.KindFlow {
		s.locking = "leased" // with no lock, every worker would run each step
	}
	return s
}

// Lock gives the lock to ask for, or nil if the service takes none.
func (s *Settings) Lock(owner store.Owner) *store.Lock {
	switch s.locking {
	case "none":
		return nil
	case "timed":
		return &store.Lock{Owner: owner, Term: s.lockTime}
	case "forever":
		return &store.Lock{Owner: owner, Term: store.Forever}
	}
	return &store.Lock{Owner: owner, Leased: true}
}

// Knows reports whether the settings agree with what the store says of the service. It is cheap.
func (s *Service) Knows(stored perdure.Service) bool {
	known := s.Newest().Settings()
	return known.Held == stored.Held && maps.Equal(known.Overrides, stored.Overrides) && slices.Equal(known.Breakpoints, stored.Breakpoints)
}

// Learn takes in what the store said to a request made at asked, and reports whether it changed the settings.
// Replies arrive in any order, so one that was asked for before the last change is not believed.
// It changes the newest version last, since Knows looks at that.
func (s *Service) Learn(stored perdure.Service, asked time.Time) bool {
	s.learning.Lock()
	defer s.learning.Unlock()
	if asked.Before(s.learned) || s.Knows(stored) {
		return false
	}
	for _, number := range s.Numbers() {
		d := s.Versions()[number]
		d.settings.Store(d.resolve(stored))
	}
	s.learned = time.Now()
	return true
}

// StepLimits gives those of the newest version, which hold for the steps of all.
func (s *Service) StepLimits() steplimit.Limits { return s.Newest().Settings().Steps }
