package publisher

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// sweepPage bounds the work of one sweep. Consumers take a longer run of
// unannounced commands straight from the store, which is faster than announcing it.
const sweepPage = 100

// Run sweeps until ctx ends. It publishes what was left in the outbox, announces
// overdue commands that the stream lacks, and removes announcements that have
// outlived their commands. It also makes the event stream, and raises replicas that
// fell back to one. Every worker runs it; none needs to know of the others.
func (p *Publisher) Run(ctx context.Context) {
	var sweeps sync.WaitGroup
	sweeps.Go(func() { p.repeat(ctx, "outbox", p.sweepOutbox) })
	sweeps.Go(func() { p.repeat(ctx, "streams", p.tendStreams()) })
	var cursor uint64
	fronts := map[perdure.ServiceName]perdure.ID{}
	p.repeat(ctx, "announcements", func(ctx context.Context) error {
		stream, err := p.ensure(ctx, p.commandStream())
		if err != nil {
			return err
		}
		return errors.Join(p.announceOverdue(ctx, stream, fronts), p.removeSpent(ctx, stream, &cursor))
	})
	sweeps.Wait()
}

// repeat logs only the first of a run of failures.
func (p *Publisher) repeat(ctx context.Context, name string, sweep func(context.Context) error) {
	failing := false
	for range pace.Repeat(ctx, p.cfg.Sweep) {
		if p.peer.Connected() {
			err := sweep(ctx)
			if err != nil && !failing && ctx.Err() == nil {
				p.log.Warn("a sweep failed, and will be repeated", "sweep", name, "error", err)
			}
			failing = err != nil
		}
	}
}

// sweepOutbox goes through the outbox once. What it has taken is held, so it
// gets past any number of messages that cannot be published.
func (p *Publisher) sweepOutbox(ctx context.Context) error {
	for last := int64(0); p.peer.Connected(); {
		batch, err := p.cfg.Store.TakeOutbox(ctx, relayBatch, 2*p.cfg.Sweep)
		if err != nil || len(batch) == 0 {
			return err
		}
		p.relay(ctx, batch)
		previous := last
		last = batch[len(batch)-1].Seq
		if len(batch) < relayBatch || last <= previous {
			break
		}
	}
	return nil
}

func (p *Publisher) announceOverdue(ctx context.Context, stream jetstream.Stream, fronts map[perdure.ServiceName]perdure.ID) error {
	backlogs, err := p.cfg.Store.Backlog(ctx)
	backlogs = slices.DeleteFunc(backlogs, func(b store.Backlog) bool { return !b.Due || b.Overdue < p.cfg.Sweep })
	if err != nil || len(backlogs) == 0 {
		return err
	}
	services, err := p.cfg.Store.Services(ctx)
	if err != nil {
		return err
	}
	for _, b := range backlogs {
		waits := slices.ContainsFunc(services, func(s perdure.Service) bool { // for a release, or to be pulled
			return s.ServiceName == b.Service && !s.Kind.Hosted() && (s.Held || s.Setting(perdure.OptionEndpoint).Value == perdure.Pull)
		})
		if !waits {
			err = errors.Join(err, p.announceFront(ctx, stream, b.Service, fronts))
		}
	}
	return err
}

// announceFront announces the commands at the front of a service's queue, up
// to the first untried one that the stream has: from there on, it is only slow.
// It leaves alone a queue whose front has moved since the last sweep, as fronts records.
func (p *Publisher) announceFront(ctx context.Context, stream jetstream.Stream, service perdure.ServiceName, fronts map[perdure.ServiceName]perdure.ID) error {
	page, err := p.cfg.Store.Commands(ctx, store.Query{
		Filter: perdure.Filter{Site: service.Site, Service: service.Service},
		Limit:  sweepPage,
	})
	if err != nil {
		return err
	}
	untried := slices.IndexFunc(page.Items, func(c perdure.Command) bool { return c.State == perdure.CommandQueued })
	if untried >= 0 && fronts[service] != page.Items[untried].ID {
		fronts[service] = page.Items[untried].ID
		return nil
	}
	for _, c := range page.Items {
		if c.State == perdure.CommandLocked {
			continue // its worker announces it if the attempt fails, and consumers poll for expired locks
		}
		_, err := stream.GetLastMsgForSubject(ctx, p.peer.Subjects.Command(service, c.InstanceID))
		switch {
		case errors.Is(err, jetstream.ErrMsgNotFound):
			p.AnnounceCommands(c)
		case err != nil || c.State == perdure.CommandQueued:
			return err
		}
	}
	return nil
}

// removeSpent deletes old messages that announce no command. No consumer would:
// a crash used up their deliveries, or nobody consumes their subject. The cursor
// takes successive sweeps round the stream.
func (p *Publisher) removeSpent(ctx context.Context, stream jetstream.Stream, cursor *uint64) error {
	var seqs, spent []uint64
	var commands []perdure.Command
	for range sweepPage {
		msg, err := stream.GetMsg(ctx, *cursor+1, jetstream.WithGetMsgSubject(p.peer.Subjects.Commands()))
		if errors.Is(err, jetstream.ErrMsgNotFound) || err == nil && time.Since(msg.Time) < 10*p.cfg.Sweep {
			*cursor = 0
			break
		}
		if err != nil {
			return err
		}
		*cursor = msg.Sequence
		if a, err := transport.ParseAnnouncement(msg.Subject, msg.Data); err != nil {
			spent = append(spent, msg.Sequence)
		} else {
			seqs, commands = append(seqs, msg.Sequence), append(commands, perdure.Command{ID: a.CommandID, InstanceID: a.InstanceID})
		}
	}
	if len(commands) > 0 {
		fates, err := p.cfg.Store.Fates(ctx, commands)
		if err != nil {
			return err
		}
		for i, fate := range fates {
			if !fate.Queued {
				spent = append(spent, seqs[i])
			}
		}
	}
	for _, seq := range spent {
		// A refusal means that it is gone: a consumer or another sweep came first.
		if err := stream.DeleteMsg(ctx, seq); err != nil && !errors.Is(err, jetstream.ErrMsgDeleteUnsuccessful) {
			return err
		}
	}
	return nil
}
