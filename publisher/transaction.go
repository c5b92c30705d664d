package publisher

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// A caller's transaction gives no sign of its end, so the publisher looks for
// its command in the store: at once, and less often the longer it takes.
const (
	maxWatched   = 10_000
	watchFor     = 30 * time.Second
	shortestLook = 2 * time.Millisecond
	longestLook  = 500 * time.Millisecond
)

type watched struct {
	command     perdure.Command
	since, next time.Time
}

// watchTransactions announces the commands of [Publisher.EnqueueTx] as they become visible.
func (p *Publisher) watchTransactions(ctx context.Context) {
	var all []watched
	timer := time.NewTimer(watchFor)
	defer timer.Stop()
	for open := true; open; {
		select {
		case <-p.uncommitted.ready:
		case <-timer.C:
		}
		var arrived []perdure.Command
		arrived, open = p.uncommitted.take()
		now := time.Now()
		for _, c := range arrived {
			all = append(all, watched{command: c, since: now, next: now.Add(shortestLook)})
		}
		all = all[max(0, len(all)-maxWatched):]
		if !open {
			now = now.Add(longestLook) // a last look at them all
		}
		all = p.announceCommitted(ctx, all, now)

		pause := watchFor
		for _, w := range all {
			pause = min(pause, time.Until(w.next))
		}
		timer.Reset(max(pause, shortestLook))
	}
}

// announceCommitted looks for those whose turn has come, and gives the ones still to watch.
func (p *Publisher) announceCommitted(ctx context.Context, all []watched, now time.Time) []watched {
	var rest, due []watched
	var commands []perdure.Command
	for _, w := range all {
		if w.next.After(now) {
			rest = append(rest, w)
		} else {
			due, commands = append(due, w), append(commands, w.command)
		}
	}
	if len(due) == 0 {
		return rest
	}
	fates, err := p.cfg.Store.Fates(ctx, commands)
	for i, w := range due {
		switch age := now.Sub(w.since); {
		case err == nil && fates[i].Queued:
			p.commands.put(w.command)
		case err == nil && fates[i].Entry != nil: // it has ended already
		case age < watchFor:
			w.next = now.Add(min(max(age/2, shortestLook), longestLook))
			rest = append(rest, w)
		}
	}
	return rest
}
