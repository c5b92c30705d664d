package client

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/activity"
)

// Period counts what all workers together did in 15 seconds.
type Period struct {
	Start time.Time `json:"start"`
	// Commands counts those carried out, and Saves the commits of hosted instances.
	Commands int64 `json:"commands"`
	Saves    int64 `json:"saves"`
	// Failures counts the failed attempts of commands, steps and saves.
	Failures int64 `json:"failures"`
}

// Activity gives the last half hour, the oldest period first. It reads one row. The counts are for
// people, not for accounts: they lag by a few seconds, and a worker that is killed loses its latest.
func (c *Client) Activity(ctx context.Context) ([]Period, error) {
	recent, err := activity.Recent(ctx, c.store())
	periods := make([]Period, len(recent))
	for i, p := range recent {
		periods[i] = Period{time.Unix(p.Start, 0).UTC(), p.Commands, p.Saves, p.Failures}
	}
	return periods, err
}

// Backlog gives, for each service that has commands, the age of the one at the front. It is cheap enough to poll.
func (c *Client) Backlog(ctx context.Context) (map[perdure.ServiceName]time.Duration, error) {
	backlog, err := c.store().Backlog(ctx)
	ages := make(map[perdure.ServiceName]time.Duration, len(backlog))
	for _, b := range backlog {
		ages[b.Service.Canonical()] = b.Age
	}
	return ages, err
}

// PinFilter narrows f to the instances that exist now. Unlike a [Selection],
// the result can be shown to a person and come back with their consent.
func (c *Client) PinFilter(ctx context.Context, f perdure.Filter) (perdure.Filter, error) {
	s, err := c.pin(ctx, Matching(f))
	return *s.filter, err
}

// ServiceNames lists "[site:]service" for each of [Client.Services], and counts nothing.
func (c *Client) ServiceNames(ctx context.Context) ([]string, error) {
	services, err := c.store().Services(ctx)
	names := make([]string, len(services))
	for i, s := range services {
		names[i] = s.String()
	}
	return names, err
}
