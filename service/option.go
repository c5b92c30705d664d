package service

import (
	"strconv"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/participant"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/instance"
)

// Option sets something in code. The config file wins over that, and an operator over both.
type Option struct {
	name         perdure.Option
	value        string
	participants []participant.Factory
}

func (o Option) apply(spec *model.Spec) {
	if o.name != "" {
		spec.Options[o.name] = o.value
	}
	spec.Participants = append(spec.Participants, o.participants...)
}

func set[V ~string](name perdure.Option, value V) Option {
	return Option{name: name, value: string(value)}
}

// Format sets how states are serialized. The default is JSON.
func Format(f store.Format) Option { return set(perdure.OptionFormat, f) }

// Encoding sets how states are compressed. The default is not at all.
func Encoding(e store.Encoding) Option { return set(perdure.OptionEncoding, e) }

// Encrypt stores the service's data encrypted, with the worker's keys. The default is in the clear.
func Encrypt() Option { return set(perdure.OptionEncrypt, "true") }

// DeleteOnCompletion removes an instance in the commit that completes it. The default is to keep it.
func DeleteOnCompletion() Option { return set(perdure.OptionOnCompletion, "delete") }

// Retention sets how long completed instances are kept. The default is for ever.
func Retention(d time.Duration) Option { return set(perdure.OptionRetention, d.String()) }

// Locking sets the sort of lock. The default is leased.
func Locking(l instance.Locking) Option { return set(perdure.OptionLocking, l) }

// LockTime sets the term of a timed lock. The default is 5 minutes.
func LockTime(d time.Duration) Option { return set(perdure.OptionLockTime, d.String()) }

// LeaseRenewal asks the host to renew its lease at least this often. The default is 30 s.
func LeaseRenewal(d time.Duration) Option { return set(perdure.OptionLeaseRenewal, d.String()) }

// OnLocked sets what a worker does with a call for an instance that another has. The default is to forward it.
func OnLocked(o instance.OnLocked) Option { return set(perdure.OptionOnLocked, o) }

// Idle sets how long an unused instance stays in memory. The default is a minute; 0 unloads it at once.
func Idle(d time.Duration) Option { return set(perdure.OptionIdle, d.String()) }

// Transactional runs each operation in the transaction that saves its state. See [Tx].
func Transactional() Option { return set(perdure.OptionTransactional, "true") }

// Events publishes the instances' lifecycle events.
func Events() Option { return set(perdure.OptionEvents, "true") }

// PanicAction is what becomes of an instance when an operation panics. The caller gets an error in any case.
type PanicAction string

// The actions.
const (
	// Abandon drops the instance from memory. The next call loads its last save.
	Abandon   PanicAction = "abandon"
	Suspend   PanicAction = "suspend"
	Terminate PanicAction = "terminate"
)

// OnPanic sets what a panic does. The default is [Abandon].
func OnPanic(a PanicAction) Option { return set(perdure.OptionOnPanic, a) }

// Participants adds persistence participants, which take part in this order.
func Participants(factories ...participant.Factory) Option { return Option{participants: factories} }

// KeepStates keeps an instance's latest n saves as past states, which it can be rewound to or forked from.
func KeepStates(n int) Option { return set(perdure.OptionKeepStates, strconv.Itoa(n)) }
