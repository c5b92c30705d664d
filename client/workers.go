package client

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/roster"
	"github.com/perdure-dev/perdure/store"
)

// WorkerState says whether a worker is at work. Later releases may add states.
type WorkerState string

// The states of a worker. All but the last have a live lease.
const (
	WorkerLive    WorkerState = "live"
	WorkerOffline WorkerState = "offline" // it does not answer on NATS, but works on by polling
	WorkerSilent  WorkerState = "silent"  // it gives no sign of life: it is frozen, or was killed a moment ago
	WorkerLost    WorkerState = "lost"    // its lease ended with no clean stop
)

// WorkerStatus is a worker and how it stands. Of a lost one, RenewedAt is its last sign of life, and ExpiresAt is zero.
type WorkerStatus struct {
	perdure.Worker
	State WorkerState `json:"state"`
	// Detail says what became of a worker that is not live, and what it left.
	Detail string `json:"detail,omitempty"`
	// Loaded counts the instances that it had in memory when it last said.
	Loaded int `json:"loaded"`
	// Load is nil for a worker that is lost, or has not said.
	Load *WorkerLoad `json:"load,omitempty"`
	// Stuck counts what a silent or lost worker left that no other has taken over yet:
	// instances and commands under its lock, and flows that it was running.
	Stuck int `json:"stuck"`
}

const (
	// pingPatience is how long a worker has to answer.
	pingPatience = time.Second
	// offlineRenewal is how recent the lease of a worker without NATS is, since it renews twice a second.
	offlineRenewal = 2 * time.Second
	// leftoverRows is how many rows of each sort are looked through for what a worker left.
	leftoverRows = 2000
)

// WorkerStatuses lists the workers of [Client.Workers], each with how it stands, and then those that were
// lost in the last day, the latest first. One that stopped cleanly is not listed. It asks each worker
// over NATS, and takes a second if one is frozen. Without NATS it takes a minute's silence to tell.
func (c *Client) WorkerStatuses(ctx context.Context) ([]WorkerStatus, error) {
	asked, err := c.Workers(ctx)
	if err != nil {
		return nil, err
	}
	answered := c.ping(ctx, asked)
	roll, err := roster.Call(ctx, c.store())
	if err != nil {
		return nil, err
	}
	var all []WorkerStatus
	for _, w := range roll.Live {
		all = append(all, leasedStatus(w, roll, answered))
	}
	for _, e := range roll.Lost {
		all = append(all, lostStatus(e))
	}
	left := map[string]leftovers{}
	for i := range all {
		w := &all[i]
		w.narrow(c.parts().Grant)
		if w.State != WorkerSilent && w.State != WorkerLost {
			continue
		}
		if _, read := left[w.Machine]; !read {
			left[w.Machine], err = c.leftoversOn(ctx, w.Machine)
			if err != nil {
				return nil, err
			}
		}
		// A command names only the machine, so it is put down to the first worker there, if that is the only one with a lease.
		first := slices.IndexFunc(all, func(other WorkerStatus) bool { return other.Machine == w.Machine })
		shared := slices.ContainsFunc(roll.Live, func(other perdure.Worker) bool { return other.Machine == w.Machine && other.ID != w.ID })
		left[w.Machine].charge(w, first == i && !shared)
	}
	return all, nil
}

// ping tells of each worker whether it answered. It gives nothing if NATS cannot be asked.
func (c *Client) ping(ctx context.Context, workers []perdure.Worker) map[perdure.ID]bool {
	if !c.parts().Peer.Connected() {
		return nil
	}
	answered := map[perdure.ID]bool{}
	for i, err := range c.pingEach(ctx, workers) {
		answered[workers[i].ID] = err == nil
	}
	return answered
}

// pingEach gives, for each worker, why it did not answer, or nil.
func (c *Client) pingEach(ctx context.Context, workers []perdure.Worker) []error {
	ctx, cancel := context.WithTimeout(ctx, pingPatience)
	defer cancel()
	return c.parts().Peer.Ping(ctx, workers)
}

// leasedStatus judges a worker whose lease is live.
func leasedStatus(w perdure.Worker, roll roster.Roll, answered map[perdure.ID]bool) WorkerStatus {
	entry, listed := roll.Entries[w.ID]
	s := WorkerStatus{Worker: w, State: WorkerLive, Loaded: entry.Loaded, Load: loadOf(entry.Load)}
	quiet := min(roll.Now.Sub(w.RenewedAt), roll.Now.Sub(entry.RenewedAt))
	switch ok, asked := answered[w.ID]; {
	case ok:
	case asked && roll.Now.Sub(w.RenewedAt) < offlineRenewal:
		s.State, s.Detail = WorkerOffline, "It does not answer on NATS, though it has just renewed its lease. It finds work by polling, and takes no calls."
	case asked, listed && quiet > roster.Beat*3/2:
		s.State = WorkerSilent
		s.Detail = fmt.Sprintf("It does not answer, and has written nothing for %s: it is frozen, cut off, or was just killed. Others take over its work within %s.",
			quiet.Round(time.Second), max(w.ExpiresAt.Sub(roll.Now), time.Second).Round(time.Second))
	}
	return s
}

func lostStatus(e roster.Entry) WorkerStatus {
	s := WorkerStatus{Worker: e.Worker, State: WorkerLost, Loaded: e.Loaded}
	s.Detail = "It never shut down: it was killed, crashed, or is frozen or cut off, and its lease has ended."
	if e.Successor != (perdure.ID{}) {
		s.Detail = fmt.Sprintf("Its lease ended while it was frozen or cut off. The process went on as %s.", e.Successor)
	}
	s.Detail += fmt.Sprintf(" It last had %s in memory.", quantity(e.Loaded, "instance"))
	return s
}

// leftovers is the unfinished work that was last on one machine.
type leftovers struct {
	instances []perdure.Instance
	// commands counts those that are locked.
	commands int
}

func (c *Client) leftoversOn(ctx context.Context, machine string) (l leftovers, err error) {
	for _, condition := range []perdure.Condition{perdure.Active, perdure.Cancelling, perdure.Draining, perdure.Idle} {
		page, err := c.ListPage(ctx, perdure.Filter{Machine: machine, Condition: condition}, Paging{Limit: leftoverRows})
		if err != nil {
			return l, err
		}
		l.instances = append(l.instances, page.Items...)
	}
	groups, err := c.reads().Count(ctx, store.OfCommands, perdure.Filter{Machine: machine}, perdure.ByState)
	for _, g := range groups {
		if g.Values[0] == string(perdure.CommandLocked) {
			l.commands = int(g.Count)
		}
	}
	return l, err
}

// charge adds to a worker's status what of the leftovers is its own.
func (l leftovers) charge(w *WorkerStatus, withCommands bool) {
	var locked, dropped int
	for _, i := range l.instances {
		// A lock that fell with a lease names no owner, so the time of the last save tells whose it was.
		inItsTime := i.UpdatedAt.After(w.StartedAt.Add(-time.Second)) && i.UpdatedAt.Before(w.RenewedAt.Add(roster.Beat))
		switch {
		case i.Owner == w.ID:
			locked++
		case w.State == WorkerLost && i.Owner == perdure.ID{} && i.Kind == perdure.KindFlow && i.Condition != perdure.Idle && inItsTime:
			dropped++
		}
	}
	var parts []string
	add := func(n int, noun, how string) {
		if n > 0 {
			w.Stuck += n
			parts = append(parts, quantity(n, noun)+" "+how)
		}
	}
	add(locked, "instance", "locked")
	add(dropped, "flow", "that no worker has taken over")
	if withCommands {
		add(l.commands, "command", "locked")
	}
	if w.Stuck == 0 {
		w.Detail += " Nothing waits for it now."
		return
	}
	w.Detail += " It has left " + strings.Join(parts, ", and ") + "."
}

// quantity gives "1 flow" or "2 flows".
func quantity[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// checkWorkers warns of each worker that is silent, or has left work that nobody has taken over.
func (c *Client) checkWorkers(ctx context.Context) (checks []Check, err error) {
	workers, err := c.WorkerStatuses(ctx)
	for _, w := range workers {
		if w.State == WorkerSilent || w.Stuck > 0 {
			checks = append(checks, Check{Name: "workers", Health: Warning, Detail: fmt.Sprintf("pid %d on %s is %s. %s", w.PID, w.Machine, w.State, w.Detail)})
		}
	}
	return checks, err
}

// explainSilentOwner says so if an instance is locked by a worker that has a lease and gives no sign of life.
func (c *Client) explainSilentOwner(ctx context.Context, d *Details, workers []perdure.Worker) error {
	i := slices.IndexFunc(workers, func(w perdure.Worker) bool { return w.ID == d.Owner })
	if i < 0 {
		return nil
	}
	answered := c.ping(ctx, workers[i:i+1])
	if answered[d.Owner] {
		return nil
	}
	roll, err := roster.Call(ctx, c.store())
	i = slices.IndexFunc(roll.Live, func(w perdure.Worker) bool { return w.ID == d.Owner })
	if _, listed := roll.Entries[d.Owner]; err != nil || i < 0 || !listed {
		return err
	}
	if w := leasedStatus(roll.Live[i], roll, answered); w.State == WorkerSilent {
		d.Why = slices.DeleteFunc(d.Why, Finding.allClear)
		d.Why = append(d.Why, Finding{
			Code: "worker_silent", Text: fmt.Sprintf("Its worker, pid %d on %s, gives no sign of life", w.PID, w.Machine),
			Advice: "Others take over when its lease ends, at " + w.ExpiresAt.Format(time.RFC3339), Command: "ctl workers",
		})
	}
	return nil
}
