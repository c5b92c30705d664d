package worker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/release"
	"github.com/perdure-dev/perdure/internal/settings/config"
)

// The exit codes are those of ctl.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitUnavailable = 6
)

// abortTimeout is how long a second signal leaves for telling the embedded servers to stop.
const abortTimeout = time.Second

var errAborted = errors.New("stopped by a second signal; unfinished work is taken up by another worker, or at the next start")

// Main is the main function of a worker binary that hosts the given durable services and flows.
// It is short for Program{Definitions: definitions}.Main().
func Main(definitions ...host.Definition) { Program{Definitions: definitions}.Main() }

// A Program is the code that a worker binary adds to its settings.
type Program struct {
	Definitions []host.Definition
	// Services gives endpoints that are written in Go. What the config file sets for the same service wins.
	Services []Service
	// BaseContext and Interceptors are as in [Config].
	BaseContext  context.Context
	Interceptors []perdure.Interceptor
	// Keys gives the keys for the services that encrypt, such as from a key service, in place of those in the settings.
	Keys perdure.KeySource

	// demo backs the flag --demo. Without one, that flag is refused.
	demo demo
}

// A demo adds samples to a worker. The stock worker has one among its definitions.
type demo interface {
	// Configure adds services and definitions, before the worker starts.
	Configure(*Config) error
	// Start is called once the worker runs, before the ready line. Its context ends when the drain begins.
	// With ctlFlags, ctl reaches this worker's store from the same working directory and environment.
	// The worker serves HTTP at url.
	Start(ctx context.Context, w *Worker, url string, ctlFlags []string) error
	// Close is called after the drain, if Configure succeeded.
	Close()
}

// Main reads the flags and settings, starts embedded servers in place of any that is not set, applies the
// migrations, and runs a worker. Once that takes work it prints "ready" and its URL to standard output.
// SIGINT, SIGTERM or a hang-up drains it, and it exits with 0; a second signal stops it at once.
// Main sets the default logger of package slog. If the OTEL_* variables ask for traces and the program has
// set no global tracer provider, it sets one that exports them. It never returns.
func (p Program) Main() {
	name := filepath.Base(os.Args[0])
	err := p.main(name, os.Args[1:])
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		os.Exit(0)
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
	switch {
	case errors.Is(err, perdure.ErrInvalid):
		os.Exit(exitUsage)
	case errors.Is(err, perdure.ErrUnavailable):
		os.Exit(exitUnavailable)
	default:
		os.Exit(exitFailure)
	}
}

func (p Program) main(name string, args []string) error {
	p.Definitions = slices.DeleteFunc(slices.Clone(p.Definitions), func(definition host.Definition) bool {
		d, isDemo := definition.(demo)
		if isDemo {
			p.demo = d
		}
		return isDemo
	})
	flags, err := p.parseFlags(name, args)
	if err != nil {
		return err
	}
	if flags.version {
		fmt.Println(release.Version())
		return nil
	}
	if !flags.demo {
		p.demo = nil
	}
	settings, err := config.LoadWorker(flags.Flags)
	if err != nil {
		return err
	}
	log := newLogger(settings.Log)
	slog.SetDefault(log)
	return untilSignalled(log, (&process{Program: p, flags: flags.Flags, settings: settings, log: log}).run)
}

// untilSignalled calls run. The first signal ends its first context, and the second signal the other.
func untilSignalled(log *slog.Logger, run func(working, alive context.Context) error) error {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	// A closing terminal may send several hang-ups, which must not count as a second signal.
	hangUps := make(chan os.Signal, 1)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(hangUps, syscall.SIGHUP)
	}
	// Ctrl-C also ends whatever the log is piped to, and the next log line must not cut the drain short.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	alive, abort := context.WithCancel(context.Background())
	defer abort()
	working, drain := context.WithCancel(alive)
	defer drain()
	done := make(chan error, 1)
	go func() { done <- run(working, alive) }()

	select {
	case err := <-done:
		return err
	case <-signals:
	case <-hangUps:
	}
	drain()
	log.Info("draining; a second signal stops the worker at once")
	select {
	case err := <-done:
		return err
	case <-signals:
	}
	abort()
	select {
	case err := <-done:
		log.Debug("stopped", "cause", err)
	case <-time.After(abortTimeout):
	}
	return errAborted
}

func newLogger(settings config.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level}
	if settings.JSON {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}
