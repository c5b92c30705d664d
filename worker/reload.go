package worker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/handle"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/settings/config"
)

const (
	// reloadEvery is how often the files are looked at. A look reads no store.
	reloadEvery = time.Second
	// settleFor is how long a changed file must stay as it is, so that one which is being written is not taken.
	settleFor = 200 * time.Millisecond
)

// A reloader gives a running worker the external services of its config file, whenever that or a certificate changes.
type reloader struct {
	// program has the services that do not come from the file.
	program Program
	flags   config.Flags
	log     *slog.Logger
	// files are those that the settings were read from, and seen is what they held.
	files []string
	seen  string
}

// newReloader takes the services that the worker starts with, among which may be the demo's.
func (p *process) newReloader(started []Service) *reloader {
	r := &reloader{program: Program{Services: slices.Clone(p.Services)}, flags: p.flags, log: p.log, files: filesOf(p.settings), seen: p.read}
	r.flags.Config = r.files[0] // so that a file which has gone is an error, and no empty one
	for _, s := range started {
		name := s.Name.Canonical()
		fromFile := slices.ContainsFunc(p.settings.Services, func(set config.Service) bool { return set.Name == name && set.Endpoint != "" })
		own := slices.ContainsFunc(p.Services, func(own Service) bool { return own.Name.Canonical() == name })
		if s.Endpoint != nil && !fromFile && !own {
			r.program.Services = append(r.program.Services, s)
		}
	}
	return r
}

func filesOf(s *config.Settings) []string {
	files := []string{cmp.Or(s.File, config.DefaultFile)}
	for _, service := range s.Services {
		files = append(files, service.CA, service.Cert, service.Key)
	}
	return files
}

// digestOf goes by content, since a mounted ConfigMap or secret is replaced through a link, and a copy can keep its time.
// It opens no pipe, which could block and has been read already.
func digestOf(files []string) string {
	var all []byte
	for _, name := range files {
		sum := sha256.New()
		if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() {
			content, _ := os.ReadFile(name) // what cannot be read is reported when the settings are
			sum.Write(content)
		}
		all = sum.Sum(all)
	}
	return string(all)
}

// run keeps the services as they are while the file has a mistake, and tries again while the store is away.
func (r *reloader) run(ctx context.Context, w *Worker) {
	said := ""
	for pace.Pause(ctx, reloadEvery) == nil {
		now := digestOf(r.files)
		if now == r.seen || pace.Pause(ctx, settleFor) != nil || now != digestOf(r.files) {
			continue
		}
		settings, err := config.LoadWorker(r.flags)
		if err == nil {
			r.files = filesOf(settings) // also if they are not there yet
			now = now[:sha256.Size] + digestOf(r.files[1:])
			err = r.reload(ctx, w, settings)
		}
		switch {
		case err == nil:
			r.log.Info("took up the external services of the changed config file; its other settings need a restart", "file", r.files[0])
		case ctx.Err() == nil && now != said:
			r.log.Warn("cannot take up the changed config file; the endpoints stay as they were", "error", err)
			said = now
		}
		if err == nil || errors.Is(err, perdure.ErrInvalid) {
			r.seen, said = now, ""
		}
	}
}

func (r *reloader) reload(ctx context.Context, w *Worker, settings *config.Settings) error {
	cfg, err := r.program.configFrom(settings, w.cfg.NATS)
	if err != nil {
		return err
	}
	return w.setServices(ctx, cfg.Services)
}

// setServices replaces the endpoints. They are registered first, so that no command is taken under the options from before.
func (w *Worker) setServices(ctx context.Context, services []Service) error {
	external := externalOf(services)
	for _, name := range external {
		if err := systemsite.Refuse(name); err != nil {
			return err
		}
	}
	routes, options := routesOf(services), map[perdure.ServiceName]map[perdure.Option]string{}
	for name, route := range routes {
		options[name] = route.Options
	}
	host := handle.ReloadableOf(w.host)
	if err := host.SetExternal(ctx, external, options); err != nil {
		return fmt.Errorf("register the services: %w", err)
	}
	w.endpoints.Swap(routes)
	for _, name := range external {
		w.metrics.Expect(name)
	}
	return host.Describe(ctx)
}
