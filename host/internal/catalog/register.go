package catalog

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// Register tells the store of each service, learns what operators have set, and logs the definitions' warnings.
func (c *Catalog) Register(ctx context.Context, db store.Provider, log *slog.Logger) error {
	kinds, err := c.checkKinds(ctx, db)
	if err != nil {
		return err
	}
	for _, served := range c.Serves() {
		if err := c.register(ctx, db, log, served, kinds[served.ServiceName]); err != nil {
			return err
		}
	}
	return c.registerEncryption(ctx, db)
}

// registerEncryption turns encryption on where the config file says so, also for a service that this worker does
// not serve. An external service may have no endpoint, and its states still come through the HTTP API.
func (c *Catalog) registerEncryption(ctx context.Context, db store.Provider) error {
	for name, options := range c.file {
		name = name.Canonical()
		if options[perdure.OptionEncrypt] != "true" || slices.ContainsFunc(c.Serves(), func(s perdure.Served) bool { return s.Canonical() == name }) {
			continue
		}
		err := db.UpdateService(ctx, name, func(s *perdure.Service) error {
			declared := map[perdure.Option]perdure.Setting{perdure.OptionEncrypt: {Value: "true", Source: perdure.FromFile}}
			maps.Copy(declared, s.Declared) // its own workers have the last word
			s.Declared = declared
			return payload.CheckEncrypts(db, *s)
		})
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// register is for one service, whose stored kind may be replaced if it is still the one found.
func (c *Catalog) register(ctx context.Context, db store.Provider, log *slog.Logger, served perdure.Served, found perdure.Kind) error {
	hosted := c.Hosted()[served.ServiceName]
	var stored perdure.Service
	err := db.UpdateService(ctx, served.ServiceName, func(s *perdure.Service) error {
		if s.Kind != served.Kind && s.Kind != found && s.Kind != "" {
			return kindTaken(served, s.Kind) // by a worker that started at the same moment
		}
		s.Kind, stored = served.Kind, *s
		if hosted == nil {
			declared, err := declare(served.ServiceName, nil, c.file)
			return cmp.Or(err, redeclare(db, s, declared))
		}
		if err := redeclare(db, s, hosted.Newest().declared); err != nil {
			return err
		}
		outlines := map[int]perdure.JSON{}
		maps.Copy(outlines, s.Outlines)
		for version, d := range hosted.Versions() {
			if len(d.Spec.Outline) > 0 {
				outlines[version] = d.Spec.Outline
			}
		}
		s.Outlines = outlines
		return nil
	})
	if err != nil {
		return fmt.Errorf("%s: %w", served.ServiceName, err)
	}
	if hosted != nil {
		hosted.Learn(stored, time.Now())
		hosted.logWarnings(log)
	}
	return nil
}

// redeclare gives a service this worker's options and keys. Encryption is turned off only by
// saying so: a worker that was started without its config file must not begin to write in the clear.
func redeclare(db store.Provider, s *perdure.Service, declared map[perdure.Option]perdure.Setting) error {
	if encrypter, ok := db.(store.Encrypter); ok {
		ids, _ := encrypter.KeyIDs() // the host logs why it has none
		payload.AdoptKeys(s, ids)
	}
	earlier := s.Declared[perdure.OptionEncrypt]
	s.Declared = declared
	if _, said := declared[perdure.OptionEncrypt]; !said && earlier.Value == "true" {
		s.Declared = map[perdure.Option]perdure.Setting{perdure.OptionEncrypt: earlier}
		maps.Copy(s.Declared, declared)
	}
	return payload.CheckEncrypts(db, *s)
}

// logWarnings logs what each definition runs with although it is wrong.
func (s *Service) logWarnings(log *slog.Logger) {
	for _, version := range s.Numbers() {
		log := log.With("service", s.Name)
		if version > 0 {
			log = log.With("version", version)
		}
		for _, warning := range s.Versions()[version].Spec.Warnings {
			log.Warn("a type loses data", "detail", warning)
		}
	}
}

// checkKinds refuses to make a name into another kind of service, which would hold for every worker
// and every instance. It lets pass a name that nothing uses, unless an endpoint would replace code.
// It gives the kinds that it found, so that a change since then can be noticed.
func (c *Catalog) checkKinds(ctx context.Context, db store.Provider) (map[perdure.ServiceName]perdure.Kind, error) {
	services, err := db.Services(ctx)
	if err != nil {
		return nil, err
	}
	found := map[perdure.ServiceName]perdure.Kind{}
	for _, stored := range services {
		found[stored.Canonical()] = stored.Kind
	}
	for _, served := range c.Serves() {
		kind, known := found[served.ServiceName]
		if !known || kind == served.Kind {
			continue
		}
		inUse, err := kindInUse(ctx, db, served.ServiceName, kind)
		if err != nil {
			return nil, err
		}
		if kind.Hosted() && !served.Kind.Hosted() {
			inUse = kind
		}
		if inUse != "" && inUse != served.Kind {
			return nil, kindTaken(served, inUse)
		}
	}
	return found, nil
}

// kindInUse gives the kind that an instance or a live worker relies on, or "". Before any worker
// has registered the name, that is the hosted kind, if any, that its latest instance was started as.
func kindInUse(ctx context.Context, db store.Provider, name perdure.ServiceName, registered perdure.Kind) (perdure.Kind, error) {
	page, err := db.List(ctx, store.Query{Filter: perdure.Filter{Site: name.Site, Service: name.Service}, Limit: 1})
	if err != nil {
		return "", err
	}
	if len(page.Items) > 0 && (registered != "" || page.Items[0].Kind.Hosted()) {
		return page.Items[0].Kind, nil
	}
	workers, err := db.Workers(ctx)
	for _, w := range workers {
		if slices.ContainsFunc(w.Serves, func(s perdure.Served) bool { return s.Canonical() == name && s.Kind == registered }) {
			return registered, nil
		}
	}
	return "", err
}

func kindTaken(served perdure.Served, present perdure.Kind) error {
	words := map[perdure.Kind]string{perdure.KindFlow: "a flow", perdure.KindService: "a durable service", perdure.KindExternal: "an external service"}
	has, remedy := "defines it as "+words[served.Kind], "give it another name"
	if served.Kind == perdure.KindExternal {
		has, remedy = "has an endpoint for it", "remove the endpoint, or give it another name"
	}
	return perdure.Errorf(perdure.ErrInvalid, "%s is %s, but this worker %s; %s. To change its kind for all workers: ctl services set-kind %s %s",
		served.ServiceName, words[present], has, remedy, served.ServiceName, served.Kind)
}
