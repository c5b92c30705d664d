package tasks

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// A Line keeps the takes of one service, in one process, out of each other's way.
type Line struct {
	// front is held by the one long poll that watches the store for all.
	front chan struct{}
	takes atomic.Int64

	mu sync.Mutex
	// wanted has the offers that some take is claiming.
	wanted map[perdure.ID]bool
}

// Line gives that of a service which pulls. It is kept for good.
func (d *Desk) Line(service perdure.ServiceName) *Line {
	line, known := d.lines.Load(service.Canonical())
	if !known {
		line, _ = d.lines.LoadOrStore(service.Canonical(), &Line{front: make(chan struct{}, 1), wanted: map[perdure.ID]bool{}})
	}
	return line.(*Line)
}

// Lead waits until no other long poll is at the front, and reports whether ctx let it. Call Leave afterwards.
func (l *Line) Lead(ctx context.Context) bool {
	select {
	case l.front <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// Leave gives the front to the long poll that has waited longest.
func (l *Line) Leave() { <-l.front }

func (l *Line) reserved() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.wanted)
}

// reserve gives the first offers that no other take is after, and those that it has not come to.
func (l *Line) reserve(offers []store.Record, most int) (mine, rest []store.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for ; len(offers) > 0 && len(mine) < most; offers = offers[1:] {
		if !l.wanted[offers[0].ID] {
			l.wanted[offers[0].ID], mine = true, append(mine, offers[0])
		}
	}
	return mine, offers
}

func (l *Line) release(offers []store.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, offer := range offers {
		delete(l.wanted, offer.ID)
	}
}
