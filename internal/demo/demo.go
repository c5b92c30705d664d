// Package demo holds the samples behind worker --demo, one to a file.
package demo

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/worker"
)

const actor = "demo"

// samples lists the samples, in the order in which they are shown.
func samples() []sample {
	return []sample{
		invoices(),
		carts(),
		orders(),
		signups(),
	}
}

// A sample is one service of the demo. Any field but the name may be left out.
type sample struct {
	service string
	// configure adds the service to the worker. What it starts, it stops through stage.atClose.
	configure func(s *stage, cfg *worker.Config) error
	// seed creates the sample instances. It runs only in an empty store, before the ready line.
	// It may meet another demo doing the same, so perdure.ErrExists is no failure.
	seed func(ctx context.Context, s *stage) error
	// show acts on the instances and says what happens. It runs only after seed, in the background.
	show func(ctx context.Context, s *stage) error
	// try lists ctl commands that succeed when run in order.
	try []suggestion
}

// A stage is what samples act with.
type stage struct {
	client *client.Client // nil during configure
	store  store.Provider
	out    io.Writer

	closers []func()
}

// say prints a line of narration.
func (s *stage) say(format string, args ...any) { fmt.Fprintf(s.out, format+"\n", args...) }

// atClose has stop called after the worker has drained.
func (s *stage) atClose(stop func()) { s.closers = append(s.closers, stop) }

type demo struct {
	model.Defined
	stage
	samples []sample
	touring atomic.Bool
	// link signs in to the console.
	link string
}

// New returns the demo, which narrates to out. Given to [worker.Main], it backs the flag --demo.
func New(out io.Writer) host.Definition {
	refusal := perdure.Errorf(perdure.ErrInvalid, "the demo is for worker.Main")
	return &demo{Defined: model.Define(&model.Spec{Err: refusal}), stage: stage{out: out}, samples: samples()}
}

func (d *demo) Configure(cfg *worker.Config) error {
	d.store = cfg.Store
	cfg.Logger = slog.New(quietHandler{cfg.Logger.Handler(), &d.touring})
	for _, sample := range d.samples {
		if sample.configure == nil {
			continue
		}
		if err := sample.configure(&d.stage, cfg); err != nil {
			d.Close()
			return fmt.Errorf("the sample %s: %w", sample.service, err)
		}
	}
	return nil
}

func (d *demo) Start(ctx context.Context, w *worker.Worker, url string, ctlFlags []string) error {
	d.client = w.Client().As(actor)
	fresh, err := d.isEmpty(ctx)
	if err != nil {
		return err
	}
	for _, sample := range d.samples {
		if !fresh || sample.seed == nil {
			continue
		}
		if err := sample.seed(ctx, &d.stage); err != nil && perdure.CodeOf(err) != perdure.ErrExists.Code {
			return fmt.Errorf("the sample %s: %w", sample.service, err)
		}
	}
	if err := d.invite(ctx, url); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	var narrator sync.WaitGroup
	narrator.Go(func() { d.narrate(ctx, fresh, ctlFlags) })
	d.atClose(func() {
		cancel()
		narrator.Wait()
	})
	return nil
}

// isEmpty overlooks Perdure's own instances.
func (d *demo) isEmpty(ctx context.Context) (bool, error) {
	for instance, err := range d.client.List(ctx, perdure.Filter{}) {
		if err != nil || instance.Site != perdure.SystemSite {
			return false, err
		}
	}
	return true, nil
}

func (d *demo) narrate(ctx context.Context, fresh bool, ctlFlags []string) {
	d.touring.Store(true)
	defer d.touring.Store(false)
	if !fresh {
		d.say("\nThe store has instances already, so the demo adds none and leaves them as they are.")
	}
	for _, sample := range d.samples {
		if !fresh || sample.show == nil {
			continue
		}
		if err := sample.show(ctx, &d.stage); ctx.Err() != nil {
			return
		} else if err != nil {
			d.say("The tour of %s ends early: %v", sample.service, err)
		}
	}
	d.suggest(ctx, ctlFlags)
}

func (d *demo) Close() {
	for _, stop := range slices.Backward(d.closers) {
		stop()
	}
	d.closers = nil
}
