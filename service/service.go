// Package service defines durable services: a Go struct with typed operations, and one
// locked, persisted instance for each key.
//
//	var (
//		Carts = service.Define[Cart]("carts")
//		Add   = service.Operation(Carts, "add", addItem, service.Creates)
//	)
//
//	func main() { worker.Main(Carts) }
//
//	// In any process:
//	cart, err := Add.Call(ctx, c, "alice", Item{SKU: "a", Qty: 1})
//
// An instance runs one operation at a time. Its state is saved after each, before the reply,
// and an error or a panic leaves it as it was.
package service

import (
	"cmp"
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/records/timers"
)

// Service is a durable service whose state is an S, and a host.Definition.
// Define it and its operations before a worker or a client uses it.
type Service[S any] struct {
	defined
	spec       model.Spec
	properties func(*S) map[string]string
}

// defined makes a host.Definition of what embeds it, and keeps the field out of the API.
type defined = model.Defined

// Define names a service, as "[site:]service". A worker refuses to start with a faulty
// definition, such as an S that would not survive a save, and says what is wrong.
func Define[S any](name string, options ...Option) *Service[S] {
	s := &Service[S]{spec: model.Spec{
		Kind: perdure.KindService, Options: map[perdure.Option]string{}, Operations: map[string]model.Operation{},
	}}
	s.defined = s.describe
	var err error
	s.spec.Name, err = perdure.ParseServiceName(name)
	if err != nil {
		s.spec.Name.Service = name
	}
	s.spec.Err = cmp.Or(err, codec.Check(reflect.TypeFor[S]()))
	for _, option := range options {
		option.apply(&s.spec)
	}
	return s
}

// Properties maps the state to properties, which filters find by index. They are written
// with each save. An empty value removes a property, and those not named stay as they are.
func (s *Service[S]) Properties(of func(*S) map[string]string) *Service[S] {
	s.properties = of
	return s
}

// Ref gives the ref of the instance with this key.
func (s *Service[S]) Ref(key string) perdure.Ref { return s.spec.Name.Ref(key) }

// describe gives the spec, with the operations that have been added by now.
func (s *Service[S]) describe() *model.Spec {
	type operation struct {
		Name      string `json:"name"`
		Creates   bool   `json:"creates,omitempty"`
		Completes bool   `json:"completes,omitempty"`
		ReadOnly  bool   `json:"read_only,omitempty"`
	}
	spec := s.spec
	spec.Operations, spec.Repair = maps.Clone(spec.Operations), s.repair
	var operations []operation
	for _, name := range slices.Sorted(maps.Keys(spec.Operations)) {
		o := spec.Operations[name]
		operations = append(operations, operation{name, o.Creates, o.Completes, o.ReadOnly})
	}
	if len(operations) == 0 {
		spec.Err = cmp.Or(spec.Err, perdure.Errorf(perdure.ErrInvalid, "it has no operation; add one with service.Operation"))
	}
	spec.Outline, _ = json.Marshal(map[string][]operation{"operations": operations}) // it always can be
	spec.Operations[timers.Operation] = model.Operation{Run: s.fire}
	return &spec
}
