// Package model is the contract between the host and the programming models,
// service and flow. A model sees states as JSON; the host applies the format and
// the encoding, runs the participants, fences each write and announces its effects.
package model

import (
	"context"
	"iter"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/participant"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/turns"
	"github.com/perdure-dev/perdure/store"
)

// Spec describes a durable service, or one version of a flow.
type Spec struct {
	Name perdure.ServiceName
	Kind perdure.Kind
	// Version is 0 for a durable service, and at least 1 for a flow.
	Version int
	// Revision is 0 for code. For a stored flow document it grows with each change to any version of the flow.
	Revision int
	// Outline describes the steps or operations, for display.
	Outline perdure.JSON
	// Options holds those set in code.
	Options      map[perdure.Option]string
	Participants []participant.Factory
	// Limits holds those that a flow's steps name.
	Limits map[string]turns.Rule
	// Err is what is wrong with the definition. The host refuses to start with it.
	Err error
	// Warnings are what is wrong with it and does not stop it from running. The host logs them.
	Warnings []string

	// Open builds a flow in memory, and starts nothing. A new flow has its input as
	// the state, and no progress. An error suspends the instance, with the code that
	// [perdure.CodeOf] finds, unless it is [ErrUnknownPosition].
	Open func(Instance, Snapshot) (Flow, error)
	// Knows reports whether Open would not give [ErrUnknownPosition] for this progress. It runs no user code.
	Knows func(progress []byte) bool

	// Operations holds a durable service's, by name.
	Operations map[string]Operation

	// Repair works out what a repair command changes, and writes nothing. The host saves
	// the result unless it is a dry run. An error refuses the command for good.
	Repair func(Repair) (Repaired, error)
	// Migrations holds, by the version that they start from, those that this version supplies.
	Migrations map[int]*Migration
}

// Migration is how a version takes over the instances of one other version.
type Migration struct {
	// Renames maps old names of steps to new ones.
	Renames map[string]string
	// Convert, if it is set, makes the new state from the old.
	Convert func(perdure.JSON) (perdure.JSON, error)
}

// Snapshot is the body of an instance.
type Snapshot = payload.Snapshot

// Operation is one operation of a durable service.
type Operation struct {
	Creates, Completes, ReadOnly bool
	// Reuse says when it creates a new instance in the place of one that exists.
	Reuse perdure.Reuse
	// Run is the user's code. An error that is no [*perdure.OperationError] is the caller's or the state's fault.
	Run func(context.Context, Invocation) (Outcome, error)
}

// Invocation is one run of an operation.
type Invocation struct {
	Ref perdure.Ref
	// State is nil for an instance that does not exist yet.
	State perdure.JSON
	Input perdure.JSON
	// Tx is the transaction that will save the state, if the service is transactional.
	Tx store.Tx
	// Properties are the instance's. Do not change them.
	Properties map[string]string
	// Now estimates the store's clock.
	Now time.Time
}

// Outcome is what an operation gave.
type Outcome struct {
	State, Result perdure.JSON
	// Properties are those mapped from the state. An empty value removes one.
	Properties map[string]string
	// These commit with the state.
	Starts    []store.New
	Sends     []store.Send
	Publishes []store.Outgoing
	// Completes and ReadOnly make this one run what the traits of those names make every run.
	Completes, ReadOnly bool
}

// Repair is a repair command, with the instance as it was last saved. No step is running.
type Repair struct {
	Command  perdure.Command
	Record   store.Record
	Snapshot Snapshot
	// Versions holds every version of the service that this worker hosts.
	Versions map[int]*Spec

	// The rest is set for a rewind and a fork. Rewinding says which state that goes back to.
	Rewinding perdure.Rewinding
	// Fork asks for the body and the properties of a new instance, and leaves Command zero.
	Fork bool
	// Past gives the present state and then the past ones. It reads the store, and if that fails it
	// ends early, and the host drops the result of the repair.
	Past    iter.Seq[payload.Past]
	History []perdure.HistoryEntry
}

// ErrNotKept is the kind of error for a past state that cannot be had.
var ErrNotKept = &perdure.Error{Code: "state_not_kept"}

// Numbered gives the state that has the number in r.Rewinding.
func (r Repair) Numbered() (payload.Past, error) {
	var oldest, latest int64
	for past := range r.Past {
		if past.Number == r.Rewinding.Number {
			return past, nil
		}
		oldest, latest = past.Number, max(latest, past.Number)
	}
	return payload.Past{}, perdure.Errorf(ErrNotKept, "it has no state %d; those that are kept lie between %d and %d, and 'ctl states' lists them", r.Rewinding.Number, oldest, latest)
}

// Repaired is the result of a repair.
type Repaired struct {
	// Save is written with the command's removal. Its Standing may name another version.
	Save Save
	// Detail says what changed, for the history and for a dry run.
	Detail string
}

// Definition is what a worker is given to run. Its method is unexported, so that a
// public type can be one, by embedding [Defined], and show nothing of a [Spec].
type Definition interface{ definition() *Spec }

// Defined is the [Definition] whose spec a function gives.
type Defined func() *Spec

func (d Defined) definition() *Spec { return d() }

// Define makes a definition of a spec.
func Define(spec *Spec) Defined { return func() *Spec { return spec } }

// SpecOf gives what a definition describes.
func SpecOf(d Definition) *Spec { return d.definition() }

// Documents gives a host the stored flow documents. The host calls it from one goroutine, with each list of the
// services that it reads. It calls add for each flow with versions that are new or changed, and again later if that fails.
type Documents func(ctx context.Context, services []perdure.Service, add func(perdure.Service, []*Spec) error) error
