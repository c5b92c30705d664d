package worker

import (
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/binding"
	"github.com/perdure-dev/perdure/internal/builtin"
	"github.com/perdure-dev/perdure/internal/clientcore"
	"github.com/perdure-dev/perdure/internal/schedule"
	"github.com/perdure-dev/perdure/internal/wire"
)

// definitions gives what the host is to run: the user's services and flows, and the built-in flows
// of the site "system". It takes the triggers out, and keeps them for Start.
func (w *Worker) definitions() ([]host.Definition, error) {
	c := w.cfg
	// The built-in flows cannot use the worker's client, which is made from the host.
	own := (*client.Client)(clientcore.Wrap(clientcore.Parts{
		Store: c.Store, NATS: c.NATS, Publisher: w.publisher, Namespace: c.Namespace, Subjects: wire.For(c.Namespace), Logger: c.Logger,
	}))
	var users []host.Definition
	system := []host.Definition{builtin.Definition{Of: own.JobSpec()}, builtin.Definition{Of: schedule.Spec(c.Store)}}
	for _, definition := range c.Definitions {
		source, isTrigger := definition.(binding.Source)
		if !isTrigger {
			if definition != nil { // which the host refuses
				if err := builtin.CheckSite(definition.Spec().Name); err != nil {
					return nil, err
				}
			}
			users = append(users, definition)
			continue
		}
		b := source.Binding()
		if err := w.addTrigger(b); err != nil {
			return nil, err
		}
		system = append(system, builtin.Definition{Of: b.Spec(own)})
	}
	for _, s := range c.Services {
		tunes := s.Endpoint == nil && slices.ContainsFunc(system, func(d host.Definition) bool { return d.Spec().Name == s.Name })
		if err := builtin.CheckSite(s.Name); err != nil && !tunes {
			return nil, err
		}
	}
	return append(users, system...), nil
}

func (w *Worker) addTrigger(b *binding.Binding) error {
	switch err := b.Check(); {
	case err != nil:
		return err
	case w.cfg.NATS == nil:
		return perdure.Errorf(perdure.ErrInvalid, "the trigger %s needs NATS; set Config.NATS", b.Name)
	case slices.ContainsFunc(w.triggers, func(other *binding.Binding) bool { return other.Name == b.Name }):
		return perdure.Errorf(perdure.ErrInvalid, "the trigger %s is defined twice; rename one", b.Name)
	}
	w.triggers = append(w.triggers, b)
	return nil
}
