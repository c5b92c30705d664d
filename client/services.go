package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/store"
)

// Service is a service as an operator sees it.
type Service struct {
	perdure.ServiceName
	// Kind is empty until a worker has registered the service.
	Kind perdure.Kind `json:"kind"`
	Held bool         `json:"held"`
	// Workers counts the live workers that host it, have its endpoint, or can be pulled from.
	Workers int `json:"workers"`

	Running   int64 `json:"running"`
	Suspended int64 `json:"suspended"`
	Completed int64 `json:"completed"`
	// Commands counts those in the queue, and Errors those in the error log.
	Commands int64 `json:"commands"`
	Errors   int64 `json:"errors"`

	// Versions lists, from the oldest, those of a flow that have a live instance
	// or a live worker. The code of one with no instances can go.
	Versions []Version `json:"versions,omitempty"`
	// Options has the value in force of every option, and its source.
	Options map[perdure.Option]perdure.Setting `json:"options"`
	// Changes has the latest that operators made, oldest first.
	Changes []perdure.ServiceChange `json:"changes,omitempty"`
}

// HeldBy gives the change that put the service on hold. It is zero if the service is not, or if that was not recorded.
func (s Service) HeldBy() perdure.ServiceChange {
	if i := ops.HoldIn(s.Held, s.Changes); i >= 0 {
		return s.Changes[i]
	}
	return perdure.ServiceChange{}
}

// Version is one version of a flow.
type Version struct {
	// Version 0 has the instances that have not run yet.
	Version int `json:"version"`
	// Instances counts those that are running or suspended.
	Instances int64 `json:"instances"`
	Workers   int   `json:"workers"`
}

// Services lists, by name, those that a worker has registered or that have
// instances. It counts every instance, so it is not for frequent polling.
func (c *Client) Services(ctx context.Context) ([]Service, error) {
	known, err := c.reads().Services(ctx)
	if err != nil {
		return nil, err
	}
	return c.describe(ctx, known, perdure.Filter{})
}

// ServiceNames gives the name of each of [Client.Services]. It counts nothing, and so is quick.
func (c *Client) ServiceNames(ctx context.Context) ([]string, error) {
	services, err := c.reads().Services(ctx)
	names := make([]string, len(services))
	for i, s := range services {
		names[i] = s.String()
	}
	return names, err
}

// Service gives one of [Client.Services], or [perdure.ErrNotFound].
func (c *Client) Service(ctx context.Context, name perdure.ServiceName) (Service, error) {
	known, err := c.knownService(ctx, name)
	if err != nil {
		return Service{}, err
	}
	described, err := c.describe(ctx, []perdure.Service{known}, perdure.Filter{Site: known.Canonical().Site, Service: known.Service})
	if err != nil {
		return Service{}, err
	}
	return described[0], nil
}

// service gives the store's record of a service, or one with only the name.
func (c *Client) service(ctx context.Context, name perdure.ServiceName) (s perdure.Service, known bool, err error) {
	if err := cmp.Or(name.Check(), c.parts().Grant.Check(name)); err != nil {
		return s, false, err
	}
	services, err := c.reads().Services(ctx)
	i := slices.IndexFunc(services, func(s perdure.Service) bool { return s.Canonical() == name.Canonical() })
	if i < 0 {
		return perdure.Service{ServiceName: name.Canonical()}, false, err
	}
	return services[i], true, err
}

func (c *Client) knownService(ctx context.Context, name perdure.ServiceName) (perdure.Service, error) {
	s, known, err := c.service(ctx, name)
	if err == nil && !known {
		err = perdure.Errorf(perdure.ErrNotFound, "there is no service %s: no worker has registered it, and it has no instances", name)
	}
	return s, err
}

func (c *Client) describe(ctx context.Context, known []perdure.Service, f perdure.Filter) ([]Service, error) {
	workers, err := c.Workers(ctx)
	if err != nil {
		return nil, err
	}
	services := make([]Service, len(known))
	byName := map[perdure.ServiceName]*Service{}
	for i, k := range known {
		s := &services[i]
		*s = Service{ServiceName: k.Canonical(), Kind: k.Kind, Held: k.Held, Options: settings(k), Changes: k.Changes}
		byName[s.ServiceName] = s
		for _, served := range servers(workers, servedAs(k)) {
			s.Workers++
			for _, v := range served.Versions {
				s.version(v).Workers++
			}
		}
	}

	for _, tally := range []struct {
		of  store.Table
		by  []perdure.Field
		add func(s *Service, values []string, n int64)
	}{
		{store.OfInstances, []perdure.Field{perdure.ByStatus, perdure.ByVersion}, (*Service).addInstances},
		{store.OfCommands, nil, func(s *Service, _ []string, n int64) { s.Commands += n }},
		{store.OfDeadLetters, nil, func(s *Service, _ []string, n int64) { s.Errors += n }},
	} {
		groups, err := c.reads().Count(ctx, tally.of, f, append([]perdure.Field{perdure.BySite, perdure.ByService}, tally.by...)...)
		if err != nil {
			return nil, err
		}
		for _, g := range groups {
			if s := byName[perdure.ServiceName{Site: g.Values[0], Service: g.Values[1]}]; s != nil {
				tally.add(s, g.Values[2:], g.Count)
			}
		}
	}
	for i := range services {
		if services[i].Kind != perdure.KindFlow {
			services[i].Versions = nil
		}
	}
	return services, nil
}

func (s *Service) addInstances(statusAndVersion []string, n int64) {
	switch perdure.Status(statusAndVersion[0]) {
	case perdure.Running:
		s.Running += n
	case perdure.Suspended:
		s.Suspended += n
	case perdure.Completed:
		s.Completed += n
		return
	}
	v, _ := strconv.Atoi(statusAndVersion[1]) // none is 0
	s.version(v).Instances += n
}

func (s *Service) version(v int) *Version {
	i, found := slices.BinarySearchFunc(s.Versions, v, func(have Version, v int) int { return have.Version - v })
	if !found {
		s.Versions = slices.Insert(s.Versions, i, Version{Version: v})
	}
	return &s.Versions[i]
}

// servers gives what each of the workers that serve a service says of it.
func servers(workers []perdure.Worker, name perdure.ServiceName) []perdure.Served {
	var found []perdure.Served
	for _, w := range workers {
		if i := slices.IndexFunc(w.Serves, func(s perdure.Served) bool { return s.Canonical() == name.Canonical() }); i >= 0 {
			found = append(found, w.Serves[i])
		}
	}
	return found
}

func settings(s perdure.Service) map[perdure.Option]perdure.Setting {
	all := map[perdure.Option]perdure.Setting{}
	for _, o := range perdure.Options() {
		all[o] = s.Setting(o)
	}
	return all
}

// SetOptions changes a service's options on every worker, with no restart, in
// one write. The values win over code and file until they are reset: an empty
// value resets its option. It gives every option as it then stands.
// Setting endpoint to [perdure.Pull] adds the service if it is new.
// A shorter retention deletes instances: [Client.PreviewOptions] says how many.
func (c *Client) SetOptions(ctx context.Context, name perdure.ServiceName, values map[perdure.Option]string) (map[perdure.Option]perdure.Setting, error) {
	if err := checkOptions(values); err != nil {
		return nil, err
	}
	if values[perdure.OptionEndpoint] == perdure.Pull {
		if err := c.addExternal(ctx, name); err != nil {
			return nil, err
		}
	}
	var changes []string
	for _, o := range slices.Sorted(maps.Keys(values)) {
		if values[o] == "" {
			changes = append(changes, "reset "+string(o))
		} else {
			changes = append(changes, "set "+string(o)+"="+values[o])
		}
	}
	var after map[perdure.Option]perdure.Setting
	err := c.changeService(ctx, name, "set-options", strings.Join(changes, ", "), func(s *perdure.Service) {
		override(s, values)
		after = settings(*s)
	})
	if err != nil {
		return nil, err
	}
	if values[perdure.OptionEvents] == "true" {
		_ = c.parts().Publisher.EnsureEventStream(ctx) // if it fails, a worker makes it within seconds
	}
	return after, nil
}

func checkOptions(values map[perdure.Option]string) error {
	for _, o := range slices.Sorted(maps.Keys(values)) {
		if values[o] != "" || !slices.Contains(perdure.Options(), o) {
			if err := perdure.CheckOption(o, values[o]); err != nil {
				return err
			}
		}
	}
	return nil
}

// override gives s a new map of overrides, with values applied.
func override(s *perdure.Service, values map[perdure.Option]string) {
	overrides := map[perdure.Option]string{}
	maps.Copy(overrides, s.Overrides)
	for option, value := range values {
		overrides[option] = moment.WithoutDays(value)
	}
	maps.DeleteFunc(overrides, func(_ perdure.Option, value string) bool { return value == "" })
	s.Overrides = overrides
}

// How a hold and its end are recorded among a service's changes.
const (
	heldDetail     = ops.HeldDetail
	releasedDetail = "released"
)

// Hold stops all progress of a service in one write, also of instances started
// later. Messages queue up, and so do the commands of an external service.
// Hosted instances still take commands, so that they can be repaired.
func (c *Client) Hold(ctx context.Context, name perdure.ServiceName) error {
	return c.setHeld(ctx, name, true, "hold", heldDetail)
}

// Release ends a hold.
func (c *Client) Release(ctx context.Context, name perdure.ServiceName) error {
	return c.setHeld(ctx, name, false, "release", releasedDetail)
}

// changeService refuses an unknown name, since holding a misspelt service must not look like success.
// It records the change in the same write, unless it made no difference.
func (c *Client) changeService(ctx context.Context, name perdure.ServiceName, action, detail string, change func(*perdure.Service)) error {
	if _, err := c.knownService(ctx, name); err != nil {
		return err
	}
	now, err := c.store().Now(ctx)
	if err != nil {
		return err
	}
	p := c.parts()
	err = c.store().UpdateService(c.audited(ctx, action, detail), name.Canonical(), func(s *perdure.Service) error {
		kind, held, overrides, breakpoints := s.Kind, s.Held, maps.Clone(s.Overrides), len(s.Breakpoints)
		change(s)
		if s.Kind != kind || s.Held != held || !maps.Equal(s.Overrides, overrides) || len(s.Breakpoints) != breakpoints {
			ops.RecordChange(s, perdure.ServiceChange{At: now, Actor: p.Actor, Detail: perdure.CleanText(detail)})
		}
		return payload.CheckEncrypts(c.store(), *s)
	})
	if err == nil {
		p.Peer.Notify(p.Peer.Subjects.Changed(), nil)
	}
	return err
}
