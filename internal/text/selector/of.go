package selector

import (
	"maps"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/property"
)

// Of is the reverse of [Selector.Filter], for a filter that has no IDs.
func Of(f perdure.Filter) Selector {
	s := Selector{
		Site: f.Site, Service: f.Service, Status: string(f.Status), Condition: string(f.Condition),
		Machine: f.Machine, Error: f.ErrorCode, Step: f.Step, Version: f.Version, KeyPrefix: f.KeyPrefix, Where: f.Where,
	}
	for _, name := range slices.Sorted(maps.Keys(f.Properties)) {
		s.Prop = append(s.Prop, property.Join(name, f.Properties[name]))
	}
	if f.Parent != (perdure.ID{}) {
		s.Parent = f.Parent.String()
	}
	return s.At(f)
}
