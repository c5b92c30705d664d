package catalog

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/store"
)

// AddDocuments adds or replaces versions of one flow, all at once, and gives its service. stored is what
// the store says of that. Code that this host was started with is never replaced.
func (c *Catalog) AddDocuments(specs []*model.Spec, stored perdure.Service, log *slog.Logger) (*Service, error) {
	c.changing.Lock()
	defer c.changing.Unlock()
	name := stored.Canonical()
	s := cmp.Or(c.Hosted()[name], newService(name, perdure.KindFlow))
	if s.Kind != perdure.KindFlow || stored.Kind != perdure.KindFlow || slices.Contains(c.external, name) {
		return nil, perdure.Errorf(perdure.ErrInvalid, "%s is another kind of service than a flow; give the document another name", name)
	}
	var deployments []*Deployment
	for _, spec := range specs {
		declared, err := declare(name, spec.Options, c.file)
		if err != nil {
			return nil, err
		}
		if d := s.Versions()[spec.Version]; d != nil && d.Spec.Revision == 0 {
			log.Warn("a flow document is passed over, since this worker has that version in Go", "service", name, "version", spec.Version)
			continue
		}
		deployments = append(deployments, &Deployment{Spec: spec, declared: declared})
	}
	// The newest comes first, so that no instance begins on an older one meanwhile.
	slices.SortFunc(deployments, func(a, b *Deployment) int { return b.Spec.Version - a.Spec.Version })
	s.learning.Lock()
	if len(s.Numbers()) > 0 {
		stored = s.Newest().Settings().Service // all versions must agree, since Knows asks only one
	}
	for _, d := range deployments {
		s.deploy(d, stored)
	}
	s.learning.Unlock()
	if s.Newer.Load() <= int64(s.Newest().Spec.Version) {
		s.Newer.Store(0)
	}
	hosted := maps.Clone(c.Hosted())
	hosted[name] = s
	if err := c.publish(hosted); err != nil {
		log.Warn("two flows disagree on a limit, and either's numbers may hold", "error", err)
	}
	return s, nil
}

// RegisterFlow is [Catalog.Register] for a flow that has been added since.
func (c *Catalog) RegisterFlow(ctx context.Context, db store.Provider, log *slog.Logger, s *Service) error {
	return c.register(ctx, db, log, perdure.Served{ServiceName: s.Name, Kind: s.Kind}, s.Kind)
}

// Replaced reports whether another document has taken the place of d.
func (s *Service) Replaced(d *Deployment) bool {
	return d != nil && d.Spec.Revision != 0 && s.Versions()[d.Spec.Version] != d
}
