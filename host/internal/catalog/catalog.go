// Package catalog holds the services that a host runs: their code by version, and the options in force.
package catalog

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/records/turns"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

// A Catalog is what one host serves. It is safe for concurrent use. After New, the settings change, and
// flow documents are added or replaced. Nothing is ever removed. Do not change what its methods give.
type Catalog struct {
	contents atomic.Pointer[contents]
	// changing is held to replace the contents.
	changing sync.Mutex
	external []perdure.ServiceName
	file     fileOptions
}

// contents never changes.
type contents struct {
	hosted map[perdure.ServiceName]*Service
	serves []perdure.Served
	limits map[string]turns.Rule
}

// Hosted gives the services whose code is here.
func (c *Catalog) Hosted() map[perdure.ServiceName]*Service { return c.contents.Load().hosted }

// Serves gives the external services too, sorted by name.
func (c *Catalog) Serves() []perdure.Served { return c.contents.Load().serves }

// Limits gives the named limits of all the flows.
func (c *Catalog) Limits() map[string]turns.Rule { return c.contents.Load().limits }

// fileOptions holds what the config file sets, by service.
type fileOptions = map[perdure.ServiceName]map[perdure.Option]string

// A Service is all that this host has of one name.
type Service struct {
	Name     perdure.ServiceName
	Kind     perdure.Kind
	versions atomic.Pointer[versions]
	// Participates says that some version has participants.
	Participates bool
	// Newer is the newest version that another live worker hosts, if it is newer than all of this host's. New instances are left to it.
	Newer atomic.Int64

	// learning is held to change the versions or their settings, and learned is when those last changed.
	learning sync.Mutex
	learned  time.Time
}

// versions never changes.
type versions struct {
	byNumber map[int]*Deployment
	numbers  []int
}

// Versions gives the deployments by their numbers.
func (s *Service) Versions() map[int]*Deployment { return s.versions.Load().byNumber }

// Numbers gives those of the versions, ascending.
func (s *Service) Numbers() []int { return s.versions.Load().numbers }

func newService(name perdure.ServiceName, kind perdure.Kind) *Service {
	s := &Service{Name: name, Kind: kind}
	s.versions.Store(&versions{})
	return s
}

// deploy adds or replaces a version. stored is what the store says of the service.
func (s *Service) deploy(d *Deployment, stored perdure.Service) {
	d.settings.Store(d.resolve(stored))
	all := map[int]*Deployment{}
	maps.Copy(all, s.Versions())
	all[d.Spec.Version] = d
	s.versions.Store(&versions{all, slices.Sorted(maps.Keys(all))})
}

// A Deployment is one version of a service.
type Deployment struct {
	Spec     *model.Spec
	declared map[perdure.Option]perdure.Setting
	settings atomic.Pointer[Settings]
}

// Newest gives the highest version.
func (s *Service) Newest() *Deployment {
	v := s.versions.Load()
	return v.byNumber[v.numbers[len(v.numbers)-1]]
}

// Deployment gives the code for an instance of this version. One that has not run yet takes the newest.
func (s *Service) Deployment(version int) *Deployment {
	return cmp.Or(s.Versions()[version], s.Newest())
}

// New checks the definitions, the names of the external services and the config file's options.
func New(definitions []model.Definition, external []perdure.ServiceName, file fileOptions) (*Catalog, error) {
	services := map[perdure.ServiceName]*Service{}
	for i, definition := range definitions {
		if definition == nil {
			return nil, perdure.Errorf(perdure.ErrInvalid, "definition %d is nil", i+1)
		}
		spec := model.SpecOf(definition)
		name := spec.Name.Canonical()
		declared, err := declare(name, spec.Options, file)
		err = cmp.Or(spec.Err, name.Check(), err)
		if err != nil {
			return nil, fmt.Errorf("the definition of %s: %w", name, err)
		}
		s := services[name]
		if s == nil {
			s = newService(name, spec.Kind)
			services[name] = s
		}
		if s.Kind != spec.Kind || s.Versions()[spec.Version] != nil {
			return nil, perdure.Errorf(perdure.ErrInvalid, "%s is defined twice; rename one, or give a flow another version", name)
		}
		s.deploy(&Deployment{Spec: spec, declared: declared}, perdure.Service{})
		s.Participates = s.Participates || len(spec.Participants) > 0
	}

	c := &Catalog{file: file}
	for _, name := range external {
		name = name.Canonical()
		_, err := declare(name, nil, file)
		err = cmp.Or(name.Check(), err)
		if err != nil {
			return nil, fmt.Errorf("the external service %s: %w", name, err)
		}
		if services[name] != nil {
			return nil, perdure.Errorf(perdure.ErrInvalid, "%s is hosted and also has an endpoint; remove the endpoint", name)
		}
		c.external = append(c.external, name)
	}
	return c, c.publish(services)
}

// publish replaces the contents, even if it reports that two flows disagree on a limit.
func (c *Catalog) publish(services map[perdure.ServiceName]*Service) error {
	var serves []perdure.Served
	for _, s := range services {
		served := perdure.Served{ServiceName: s.Name, Kind: s.Kind, Versions: s.Numbers()}
		for _, d := range s.Versions() {
			served.Revision = max(served.Revision, d.Spec.Revision)
		}
		serves = append(serves, served)
	}
	for _, name := range c.external {
		serves = append(serves, perdure.Served{ServiceName: name, Kind: perdure.KindExternal})
	}
	slices.SortFunc(serves, func(a, b perdure.Served) int {
		return cmp.Or(cmp.Compare(a.Site, b.Site), cmp.Compare(a.Service, b.Service))
	})
	limits, err := gatherLimits(services)
	c.contents.Store(&contents{services, serves, limits})
	return err
}

// declare lays the config file's options over those of the code.
func declare(name perdure.ServiceName, code map[perdure.Option]string, file fileOptions) (map[perdure.Option]perdure.Setting, error) {
	declared := map[perdure.Option]perdure.Setting{}
	for option, value := range code {
		declared[option] = perdure.Setting{Value: value, Source: perdure.FromCode}
	}
	for other, options := range file {
		if other.Canonical() == name {
			for option, value := range options {
				declared[option] = perdure.Setting{Value: value, Source: perdure.FromFile}
			}
		}
	}
	for option, setting := range declared {
		if err := perdure.CheckOption(option, setting.Value); err != nil {
			return nil, err
		}
		declared[option] = perdure.Setting{Value: moment.WithoutDays(setting.Value), Source: setting.Source}
	}
	return declared, nil
}

// NoteWorkers sets [Service.Newer] from the list of live workers.
func (c *Catalog) NoteWorkers(workers []perdure.Worker) {
	newest := map[perdure.ServiceName]int{}
	for _, worker := range workers {
		for _, served := range worker.Serves {
			for _, version := range served.Versions {
				newest[served.Canonical()] = max(newest[served.Canonical()], version)
			}
		}
	}
	for name, s := range c.Hosted() {
		if s.Kind != perdure.KindFlow || newest[name] <= s.Newest().Spec.Version {
			newest[name] = 0
		}
		s.Newer.Store(int64(newest[name]))
	}
}
