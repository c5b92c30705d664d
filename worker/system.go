package worker

import (
	"slices"

	"github.com/perdure-dev/perdure"
	_ "github.com/perdure-dev/perdure/client/where" // for jobs, and the clients of steps
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/system/binding"
	"github.com/perdure-dev/perdure/internal/system/builtin"
	"github.com/perdure-dev/perdure/internal/system/delay"
	"github.com/perdure-dev/perdure/internal/system/job"
	"github.com/perdure-dev/perdure/internal/system/schedule"
	"github.com/perdure-dev/perdure/internal/system/timer"
)

// definitions gives what the host is to run: the user's services and flows, and the built-in flows
// of the site "system". It takes the triggers out, and keeps them for Start.
func (w *Worker) definitions() ([]host.Definition, error) {
	c := w.cfg
	var definitions []host.Definition
	system := append(job.Specs(), schedule.Spec(c.Store), schedule.Backfills(c.Store), builtin.Unreceived(), builtin.Families(), delay.Spec())
	system = append(system, builtin.Offers(c.Store))
	for _, definition := range c.Definitions {
		if b := binding.Of(definition); b != nil {
			if err := w.addTrigger(b); err != nil {
				return nil, err
			}
			system = append(system, b.Spec())
			continue
		}
		if definition != nil { // which the host refuses
			if err := systemsite.Refuse(model.SpecOf(definition).Name); err != nil {
				return nil, err
			}
		}
		definitions = append(definitions, definition)
	}
	if slices.ContainsFunc(definitions, func(d host.Definition) bool { return d != nil && model.SpecOf(d).Kind == perdure.KindService }) {
		system = append(system, timer.Spec())
	}
	for _, s := range c.Services {
		tunes := s.Endpoint == nil && slices.ContainsFunc(system, func(spec *model.Spec) bool { return spec.Name == s.Name })
		if err := systemsite.Refuse(s.Name); err != nil && !tunes {
			return nil, err
		}
	}
	for _, spec := range system {
		definitions = append(definitions, model.Define(spec))
	}
	return definitions, nil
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
