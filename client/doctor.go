package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/settings/connect"
	"github.com/perdure-dev/perdure/internal/transport/jets"
)

// Health is the result of a check.
type Health string

// The results.
const (
	Healthy Health = "ok"
	Warning Health = "warning" // it works, but somebody should know
	Problem Health = "problem"
)

// Check is one result of a doctor.
type Check struct {
	// Name is what was checked: settings, database, schema, stream, nats, workers, service, kind, keys, trigger or outbox.
	Name string `json:"check"`
	// Service is "[site:]service", for a check of one.
	Service string `json:"service,omitempty"`
	Health  Health `json:"status"`
	// Detail says what was found and, if it is not well, what to do.
	Detail string `json:"detail"`
	// Err is the error behind a Problem, if there was one.
	Err error `json:"-"`
}

func failed(name string, err error) Check {
	return Check{Name: name, Health: Problem, Detail: err.Error(), Err: err}
}

// Doctor checks an installation that may be too unwell to [Open]: its database
// and schema, and then all that [Client.Doctor] does. It changes nothing.
func Doctor(ctx context.Context, cfg Config) []Check {
	s, err := cfg.settings()
	if err != nil {
		return []Check{failed("settings", err)}
	}
	checks := checkDatabase(ctx, s)
	if checks[len(checks)-1].Health == Problem {
		return checks
	}
	cfg.Migrate = false
	c, err := Open(ctx, cfg)
	if err != nil {
		return append(checks, failed("settings", err))
	}
	defer c.Close()
	if unwritable := c.checkWrites(ctx); unwritable != nil {
		checks[0].Health, checks[0].Detail = Problem, checks[0].Detail+"; "+unwritable[0].Detail
	}
	return append(checks, c.doctor(ctx, func() error { return connect.TryNATS(s) })...)
}

// Doctor checks that the store takes writes, the stream, that NATS and the database have the same workers,
// that each service has a live worker for each version in use, that triggers run and that the outbox drains.
// It changes nothing.
func (c *Client) Doctor(ctx context.Context) []Check {
	return append(c.checkWrites(ctx), c.doctor(ctx, c.parts().NATS.LastError)...)
}

// doctor calls whyNoNATS if there is a connection to NATS and it is down.
func (c *Client) doctor(ctx context.Context, whyNoNATS func() error) []Check {
	checks := []Check{c.checkStream(ctx, whyNoNATS)}
	for _, check := range []func(context.Context) ([]Check, error){c.checkPairing, c.checkServices, c.checkKeys, c.checkTriggers, c.checkOutbox, c.checkHeldUp} {
		more, err := check(ctx)
		checks = append(checks, more...)
		if err != nil {
			return append(checks, failed("database", err))
		}
	}
	return checks
}

func (c *Client) checkStream(ctx context.Context, whyNoNATS func() error) Check {
	const meanwhile = "; commands are still accepted, and workers find them by polling"
	check := Check{Name: "stream", Health: Problem}
	switch nc := c.parts().NATS; {
	case nc == nil:
		check.Detail = "no NATS server is set" + meanwhile
		return check
	case !nc.IsConnected():
		check.Detail = "NATS cannot be reached"
		if err := whyNoNATS(); err != nil {
			check.Detail += " (" + err.Error() + ")"
		}
		check.Detail += meanwhile
		return check
	}
	stream, err := c.parts().Publisher.Stream(ctx)
	switch {
	case errors.Is(err, perdure.ErrNotFound):
		check.Detail = "NATS is up, but has no stream for this namespace; a running worker makes it, so check that the workers use this server"
	case err != nil && c.parts().NATSDomain != "":
		check.Detail = fmt.Sprintf("NATS is up, but the JetStream domain %s does not answer (%v)%s", c.parts().NATSDomain, err, meanwhile)
	case err != nil:
		check.Detail = "NATS is up, but JetStream does not answer (" + err.Error() + ")" + meanwhile
	default:
		check.Health = Healthy
		check.Detail = fmt.Sprintf("%s; messages: %d, consumers: %d, replicas: %d", stream.Name, stream.Messages, stream.Consumers, stream.Replicas)
		if err := jets.CheckVersion(c.parts().NATS.ConnectedServerVersion()); err != nil {
			check.Health, check.Detail = Warning, check.Detail+"; "+err.Error()
		}
	}
	return check
}

func (c *Client) checkServices(ctx context.Context) ([]Check, error) {
	workers, err := c.Workers(ctx)
	if err != nil {
		return nil, err
	}
	checks := []Check{{Name: "workers", Health: Healthy, Detail: fmt.Sprintf("%d live", len(workers))}}
	if len(workers) == 0 {
		checks[0].Health, checks[0].Detail = Problem, "no worker is running; start one"
	}
	unwell, err := c.checkWorkers(ctx)
	if err != nil {
		return checks, err
	}
	loads, err := c.checkLoads(ctx, workers)
	if err != nil {
		return checks, err
	}
	checks = slices.Concat(checks, unwell, loads)
	checks = append(checks, c.checkPositions(ctx)...)
	services, err := c.Services(ctx)
	if err != nil {
		return checks, err
	}
	backlogs, err := c.reads().Backlog(ctx)
	if err != nil {
		return checks, err
	}
	overdue := map[perdure.ServiceName]time.Duration{}
	for _, b := range backlogs {
		overdue[b.Service.Canonical()] = b.Overdue
	}
	for _, s := range services {
		health, detail := s.health(overdue[s.ServiceName])
		checks = append(checks, Check{Name: "service", Service: s.String(), Health: health, Detail: detail})
	}
	return append(checks, checkKinds(services, workers)...), nil
}

// lateCommand is how long a command can be due before it is worth a warning.
const lateCommand = time.Minute

// health gives the worst that is true of a service.
func (s Service) health(overdue time.Duration) (Health, string) {
	switch live := s.Running + s.Suspended; {
	case s.Workers == 0 && live > 0:
		return Problem, fmt.Sprintf("it has live instances (%d) and no live worker; start one%s", live, needed(s.Kind, s.ServiceName))
	case s.Workers == 0:
		return Warning, "it has no live worker, and no live instance that needs one"
	}
	for _, v := range s.Versions {
		if v.Version != 0 && v.Workers == 0 {
			return Problem, fmt.Sprintf("version %d has live instances (%d) and no live worker; deploy it again, or upgrade them", v.Version, v.Instances)
		}
	}
	switch {
	case s.Held:
		return Warning, "it is on hold; to end that: ctl services release " + s.String()
	case overdue > lateCommand:
		return Warning, fmt.Sprintf("a command has been due for %s; see: ctl queue --service %s", overdue.Round(time.Second), s.ServiceName)
	case s.Errors > 0:
		return Warning, fmt.Sprintf("it has commands in the error log (%d); see: ctl errors --service %s", s.Errors, s.ServiceName)
	}
	detail := fmt.Sprintf("live workers: %d", s.Workers)
	for _, limit := range []perdure.Option{perdure.OptionMaxSteps, perdure.OptionStepRate} {
		if n, _ := strconv.ParseFloat(s.Options[limit].Value, 64); n > 0 {
			detail += fmt.Sprintf("; steps wait their turn under %s=%s", limit, s.Options[limit].Value)
		}
	}
	return Healthy, detail
}
