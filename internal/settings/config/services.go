package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
)

const maxConcurrency = 10_000

// serviceTables gathers the tables under [services].
type serviceTables struct {
	order  []*serviceTable
	byName map[string]*serviceTable
}

type serviceTable struct {
	Service
	header  entry
	entries map[string]entry
}

func (all *serviceTables) apply(l *loader, e entry) error {
	s := all.byName[e.path[1]]
	if s == nil {
		if err := needTable(e); err != nil {
			return err
		}
		name, err := perdure.ParseServiceName(e.path[1])
		if err != nil {
			return err
		}
		s = &serviceTable{Service: Service{Name: name}, header: e, entries: map[string]entry{}}
		if all.byName == nil {
			all.byName = map[string]*serviceTable{}
		}
		all.order, all.byName[e.path[1]] = append(all.order, s), s
	}
	if len(e.path) == deepestTable {
		return nil
	}
	s.entries[e.path[deepestTable]] = e
	return l.setForWorker(e, s.keys(l))
}

// setForWorker sets a key of a service or a trigger. Only a worker needs the variables that it names.
func (l *loader) setForWorker(e entry, keys map[string]setter) error {
	set, ok := keys[e.path[deepestTable]]
	if !ok {
		return l.unknown(e, slices.Collect(maps.Keys(keys)))
	}
	err := set(e)
	if _, unset := errors.AsType[unsetError](err); unset && !l.worker {
		return nil
	}
	return err
}

func (s *serviceTable) keys(l *loader) map[string]setter {
	keys := map[string]setter{
		"secret":      s.secrets(l),
		"bearer":      text(l, &s.Bearer),
		"ca":          l.path(&s.CA),
		"cert":        l.path(&s.Cert),
		"key":         l.path(&s.Key),
		"concurrency": l.count(&s.Concurrency, maxConcurrency),
		"endpoint": func(e entry) error {
			if err := text(l, &s.Endpoint)(e); err != nil {
				return err
			}
			if s.Endpoint == perdure.Pull {
				s.Endpoint = ""
				return s.setOption(perdure.OptionEndpoint, perdure.Pull)
			}
			return checkEndpoint(string(s.Endpoint))
		},
		"site": func(e entry) error {
			if strings.Contains(e.path[1], ":") {
				return errors.New("the table's name has a site already")
			}
			site, err := l.text(e)
			if err != nil {
				return err
			}
			s.Name.Site = site
			return perdure.CheckName("site", site)
		},
	}
	for _, option := range perdure.Options() {
		if option == perdure.OptionEndpoint {
			continue
		}
		keys[string(option)] = func(e entry) error {
			value, err := l.option(option, e)
			if err != nil {
				return err
			}
			return s.setOption(option, value)
		}
	}
	return keys
}

func (s *serviceTable) setOption(option perdure.Option, value string) error {
	if s.Options == nil {
		s.Options = map[perdure.Option]string{}
	}
	s.Options[option] = value
	return perdure.CheckOption(option, value)
}

// secrets takes one secret, or a list of the new one and the one that it replaces.
func (s *serviceTable) secrets(l *loader) setter {
	return func(e entry) error {
		items, isList := e.value.([]any)
		if !isList {
			items = []any{e.value}
		}
		into := []*Secret{&s.Secret, &s.OldSecret}
		if len(items) == 0 || len(items) > len(into) {
			return errors.New("must be one secret, or a list of two during a rotation")
		}
		for i, item := range items {
			if err := text(l, into[i])(entry{value: item}); err != nil {
				return err
			}
		}
		return nil
	}
}

// option gives an option's value as ctl writes it, where a list has commas between its items.
func (l *loader) option(o perdure.Option, e entry) (string, error) {
	items, isList := e.value.([]any)
	if !isList || o != perdure.OptionCommands && o != perdure.OptionBackoff {
		return l.scalar(e)
	}
	texts := make([]string, len(items))
	for i, item := range items {
		value, err := l.text(entry{value: item})
		if err != nil {
			return "", fmt.Errorf("item %d %w", i+1, err)
		}
		texts[i] = value
	}
	return strings.Join(texts, ","), nil
}

// checkTogether checks the rules that span several keys.
func (s *serviceTable) checkTogether() error {
	has := func(key string) bool {
		_, ok := s.entries[key]
		return ok && (key != "endpoint" || s.Options[perdure.OptionEndpoint] != perdure.Pull) // nobody calls a service that pulls
	}
	if has("secret") && !has("endpoint") {
		return s.entries["secret"].wrap(errors.New("a secret signs calls to an endpoint, and this service has none"))
	}
	for _, key := range []string{"bearer", "ca", "cert", "key"} {
		switch {
		case !has(key):
		case !has("endpoint"):
			return s.entries[key].wrap(errors.New("this is for calls to an endpoint, and this service has none"))
		case (key == "cert" || key == "key") && has("cert") != has("key"):
			return s.entries[key].wrap(errors.New("cert and key go together; set both"))
		}
	}
	return nil
}

func (all *serviceTables) finish() ([]Service, error) {
	var services []Service
	lines := map[perdure.ServiceName]int{}
	for _, s := range all.order {
		if line, ok := lines[s.Name]; ok {
			return nil, s.header.wrap(fmt.Errorf("the service %s has a table already, on line %d", s.Name, line))
		}
		lines[s.Name] = s.header.line
		if err := s.checkTogether(); err != nil {
			return nil, err
		}
		services = append(services, s.Service)
	}
	return services, nil
}
