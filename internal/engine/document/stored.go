package document

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/store"
)

// Collection has one of the store's documents for each flow, under the name of its service.
const Collection = "flows"

// MaxStored bounds the versions of one flow together, since they are read and written as one.
const MaxStored = 16 << 20

// Stored is all the versions of one flow.
type Stored struct {
	// Revision counts the changes.
	Revision int `json:"revision"`
	// Versions is in ascending order.
	Versions []StoredVersion `json:"versions"`
}

// StoredVersion is one version as it was last applied.
type StoredVersion struct {
	Version int `json:"version"`
	// Revision is that of the change which made it.
	Revision int          `json:"revision"`
	Digest   string       `json:"digest"`
	Text     string       `json:"text"`
	Outline  perdure.JSON `json:"outline"`
	At       time.Time    `json:"at"`
	Actor    string       `json:"actor"`
}

// Decode reads the content of one of the collection's documents. No content has no versions.
func Decode(content []byte) (s Stored, err error) {
	if content != nil {
		err = json.Unmarshal(content, &s)
	}
	return s, err
}

// Find gives the zero value if there is no such version.
func (s Stored) Find(version int) StoredVersion {
	if i, found := s.search(version); found {
		return s.Versions[i]
	}
	return StoredVersion{}
}

func (s Stored) search(version int) (int, bool) {
	return slices.BinarySearchFunc(s.Versions, version, func(v StoredVersion, version int) int { return v.Version - version })
}

// With gives the flow after a change that adds or replaces a version.
func (s Stored) With(v StoredVersion) Stored {
	v.Revision = s.Revision + 1
	versions := slices.DeleteFunc(slices.Clone(s.Versions), func(other StoredVersion) bool { return other.Version == v.Version })
	i, _ := s.search(v.Version)
	return Stored{v.Revision, slices.Insert(versions, i, v)}
}

// A source gives one host the stored documents.
//
// It costs an idle host nothing. An apply ends by noting a change on the flow's service, and the host reads
// the services anyway, so only the documents of a flow whose latest change is new are read.
type source struct {
	store store.Provider
	log   *slog.Logger
	flows map[perdure.ServiceName]taken
}

// taken is how far a host has come with one flow.
type taken struct {
	change   perdure.ServiceChange
	revision int
}

// Source makes the [model.Documents] of one host.
func Source(provider store.Provider, log *slog.Logger) model.Documents {
	return (&source{provider, log, map[perdure.ServiceName]taken{}}).give
}

func (s *source) give(ctx context.Context, services []perdure.Service, add func(perdure.Service, []*model.Spec) error) error {
	var changed []perdure.Service
	var names []string
	for _, service := range services {
		if service.Kind != perdure.KindFlow || len(service.Changes) == 0 {
			continue
		}
		known, latest := s.flows[service.Canonical()].change, service.Changes[len(service.Changes)-1]
		if !latest.At.Equal(known.At) || latest.Detail != known.Detail {
			changed, names = append(changed, service), append(names, service.Canonical().String())
		}
	}
	if len(changed) == 0 {
		return nil
	}
	contents, err := s.store.Documents(ctx, Collection, names...)
	if err != nil {
		return err
	}
	var failures []error
	for i, service := range changed {
		stored, err := Decode(contents[names[i]])
		if err != nil {
			s.log.Warn("the documents of a flow cannot be read", "service", names[i], "error", err)
		}
		if specs := s.compile(names[i], stored, s.flows[service.Canonical()].revision); len(specs) > 0 {
			if err := add(service, specs); err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", names[i], err))
				continue
			}
		}
		s.flows[service.Canonical()] = taken{service.Changes[len(service.Changes)-1], stored.Revision}
	}
	return errors.Join(failures...)
}

// compile gives the versions that have changed since a revision. It leaves to other workers one that a later release wrote.
func (s *source) compile(name string, stored Stored, since int) (specs []*model.Spec) {
	for _, v := range stored.Versions {
		if v.Revision <= since {
			continue
		}
		d, mistakes := Read([]byte(v.Text))
		if d == nil {
			s.log.Warn("this worker cannot run a flow document; it may need a later release", "service", name, "version", v.Version, "line", mistakes[0].Line, "error", mistakes[0].Problem)
			continue
		}
		d.Spec.Revision = v.Revision
		specs = append(specs, d.Spec)
	}
	return specs
}
