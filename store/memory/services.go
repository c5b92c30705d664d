package memory

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// service gives a copy that the caller may change. The caller holds d.mu.
func (d *database) service(name perdure.ServiceName) perdure.Service {
	s := perdure.Service{ServiceName: name}
	if settings, ok := d.settings[name]; ok {
		_ = json.Unmarshal(settings, &s) // ChangeService has read them back once
	}
	return s
}

// UpdateService implements [store.Control].
func (s *Store) UpdateService(ctx context.Context, name perdure.ServiceName, change func(*perdure.Service) error) error {
	if err := cmp.Or(ctx.Err(), name.Check()); err != nil {
		return err
	}
	d, name := s.db, name.Canonical()
	d.updating.Lock()
	defer d.updating.Unlock()
	d.mu.Lock()
	service := d.service(name)
	d.mu.Unlock()
	settings, changed, err := storecore.ChangeService(&service, change)
	if err != nil {
		return err
	}
	defer d.lock()()
	if changed {
		d.audit.add(storecore.AuditChanges{Entries: storecore.AuditOf(ctx, name, now())})
	}
	d.settings[name] = settings
	services := map[perdure.ServiceName]perdure.Service{}
	maps.Copy(services, d.services)
	services[name] = d.service(name)
	d.services = services
	return nil
}

// Services implements [store.Queries].
func (s *Store) Services(ctx context.Context) ([]perdure.Service, error) {
	defer s.db.lock()()
	names := map[perdure.ServiceName]bool{}
	for name := range s.db.services {
		names[name] = true
	}
	for _, i := range s.db.instances {
		names[i.Ref.ServiceName()] = true
	}
	services := []perdure.Service{}
	for _, name := range slices.SortedFunc(maps.Keys(names), storecore.CompareServices) {
		services = append(services, s.db.service(name))
	}
	return services, ctx.Err()
}

// UpdateDocument implements [store.Control].
func (s *Store) UpdateDocument(ctx context.Context, collection, name string, change func(old []byte, now time.Time) ([]byte, error)) error {
	d := s.db
	d.updating.Lock()
	defer d.updating.Unlock()
	old, err := s.Documents(ctx, collection, name)
	if err != nil {
		return err
	}
	content, err := change(old[name], now())
	if err != nil {
		return err
	}
	defer d.lock()()
	if !bytes.Equal(content, d.documents[collection][name]) {
		d.audit.add(storecore.AuditChanges{Entries: storecore.AuditOf(ctx, perdure.ServiceName{}, now())})
	}
	if d.documents[collection] == nil {
		d.documents[collection] = map[string][]byte{}
	}
	d.documents[collection][name] = bytes.Clone(content)
	if content == nil {
		delete(d.documents[collection], name)
	}
	return nil
}

// Documents implements [store.Queries].
func (s *Store) Documents(ctx context.Context, collection string, names ...string) (map[string][]byte, error) {
	if err := cmp.Or(ctx.Err(), storecore.CheckDocument(collection, names...)); err != nil {
		return nil, err
	}
	defer s.db.lock()()
	documents := map[string][]byte{}
	for name, content := range s.db.documents[collection] {
		if len(names) == 0 || slices.Contains(names, name) {
			documents[name] = bytes.Clone(content)
		}
	}
	return documents, nil
}
