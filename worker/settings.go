package worker

import (
	"cmp"
	"maps"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/system/binding"
)

// configFrom lays the settings over the program's own services. The result has no store yet.
func (p Program) configFrom(s *config.Settings, conn *nats.Conn) (Config, error) {
	cfg := Config{
		NATS: conn, NATSDomain: s.NATSDomain, Namespace: s.Namespace, Machine: s.Machine,
		Definitions: slices.Clone(p.Definitions), Services: slices.Clone(p.Services), BaseContext: p.BaseContext, Interceptors: p.Interceptors,
		Control: Control(s.Control), Host: Host(s.Host), Replicas: s.Replicas, PruneInterval: s.Store.PruneInterval,
	}
	for _, t := range s.Triggers {
		declared := binding.Declared{
			Name: t.Name, Subject: t.Subject, Start: t.Start, To: t.To, Send: t.Send, Call: t.Call, Key: t.Key, Payload: t.Payload,
			Settings: binding.Settings{
				Stream: t.Stream, OnlyNew: t.OnlyNew, Ordered: t.Ordered, Attempts: t.Attempts, Remember: t.Remember, IgnoreCompleted: t.IgnoreCompleted,
			},
		}
		b := declared.Binding()
		if err := b.Check(); err != nil {
			return cfg, perdure.Errorf(perdure.ErrInvalid, "%s: %w", s.File, err)
		}
		cfg.Definitions = append(cfg.Definitions, b.Definition())
	}
	for _, set := range s.Services {
		i := slices.IndexFunc(cfg.Services, func(own Service) bool { return own.Name.Canonical() == set.Name })
		if i < 0 {
			i, cfg.Services = len(cfg.Services), append(cfg.Services, Service{Name: set.Name})
		}
		service := &cfg.Services[i]
		service.Concurrency = cmp.Or(set.Concurrency, service.Concurrency)
		options := map[perdure.Option]string{}
		maps.Copy(options, service.Options)
		maps.Copy(options, set.Options)
		service.Options = options
		if set.Endpoint == "" {
			continue
		}
		var err error
		service.Endpoint, err = endpointOf(set, conn)
		if err != nil {
			return cfg, perdure.Errorf(perdure.ErrInvalid, "%s: services.%s: %w", s.File, set.Name, err)
		}
	}
	return cfg, nil
}
