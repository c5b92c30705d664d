package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/worker"
)

// A gauge is what a remote scenario of flows measures.
type gauge int

const (
	throughput gauge = iota
	loneLatency
	elapsed
	walWritten
	tailAtHalfLoad
	sustained
)

// remoteFlows is n flows of a workload, started and awaited from another process.
type remoteFlows struct {
	workload string
	n, size  int
	workers  int
	gauge    gauge
}

// An engine starts a system's workers for w. It gives the load that reaches them, and a
// query that counts the flows that have ended well, or "" if there is none to be had.
type engine func(ctx context.Context, r *rig, w remoteFlows, c *cleanup) (l load, succeeded string, err error)

func (w remoteFlows) scaled(r *rig) remoteFlows {
	w.workers = max(w.workers, 1)
	if w.size == 0 {
		w.n, w.size = r.size(w.n), len(stepNames)
	} else {
		w.size = r.size(w.size)
	}
	return w
}

func (w remoteFlows) sides(_ context.Context, r *rig) (sides, error) {
	w = w.scaled(r)
	trial := w
	trial.n, trial.gauge = max(w.n/10, 2), throughput
	s := sides{ours: w.side(r, ourEngine)}
	for _, t := range dbosTunings(w) {
		s.peers = append(s.peers, tuning{t.String(), trial.side(r, t.engine), w.side(r, t.engine)})
	}
	return s, nil
}

func (w remoteFlows) side(r *rig, start engine) side {
	return func(ctx context.Context) (sample, error) {
		switch w.gauge {
		case tailAtHalfLoad:
			return w.atHalfLoad(ctx, r, start)
		case sustained:
			return w.sustain(ctx, r, start)
		}
		result, err := w.run(ctx, r, start, func(l *load) { l.Singly = w.gauge == loneLatency })
		switch w.gauge {
		case elapsed:
			result.Value = float64(w.n) / result.Value
		case walWritten:
			result.Value = result.WAL / (1 << 20)
		}
		return result.sample(), err
	}
}

// run makes one load, on a new installation.
func (w remoteFlows) run(ctx context.Context, r *rig, start engine, adjust func(*load)) (loadResult, error) {
	var c cleanup
	defer c.close()
	l, succeeded, err := start(ctx, r, w, &c)
	if err != nil {
		return loadResult{}, err
	}
	l.N, l.Size = w.n, w.size
	adjust(&l)
	result, err := r.remotely(ctx, l)
	if err != nil || succeeded == "" {
		return result, err
	}
	return result, r.check(ctx, "flows that succeeded, with each step recorded", result.Made, succeeded)
}

// atHalfLoad finds the system's own capacity, and then asks for half of it.
func (w remoteFlows) atHalfLoad(ctx context.Context, r *rig, start engine) (sample, error) {
	full, err := w.run(ctx, r, start, func(l *load) { l.For = r.duration(2 * time.Second) })
	if err != nil {
		return sample{}, err
	}
	result, err := w.run(ctx, r, start, func(l *load) {
		l.Rate = full.Value / 2
		l.N = max(int(l.Rate*r.duration(4*time.Second).Seconds()), 2)
		log.Printf("%s at %.0f flows/s", l.Caller, l.Rate)
	})
	return result.sample(), err
}

// sustain runs for five minutes, with a checkpoint each minute and autovacuum as it comes.
func (w remoteFlows) sustain(ctx context.Context, r *rig, start engine) (sample, error) {
	ctx, stop := context.WithCancel(ctx)
	chores := make(chan string)
	go func() { chores <- r.checkpointUntil(ctx, r.duration(time.Minute)) }()
	result, err := w.run(ctx, r, start, func(l *load) { l.For = r.duration(5 * time.Minute) })
	stop()
	log.Printf("%d flows met %s", result.Made, <-chores)
	return result.sample(), err
}

// checkpointUntil forces a checkpoint every so often, and says how many there were, and how many runs of autovacuum.
func (r *rig) checkpointUntil(ctx context.Context, every time.Duration) string {
	var checkpoints, vacuums int
	for pace.Pause(ctx, every) == nil && r.exec(ctx, "checkpoint") == nil {
		checkpoints++
		n, _ := value[int](ctx, r, "select coalesce(sum(autovacuum_count), 0)::int from pg_stat_user_tables") // 0 once ctx has ended
		vacuums = max(vacuums, n)
	}
	return fmt.Sprintf("%d checkpoints and at least %d runs of autovacuum", checkpoints, vacuums)
}

func ourEngine(ctx context.Context, r *rig, w remoteFlows, c *cleanup) (load, string, error) {
	if w.workload == documented {
		return documentEngine(ctx, r, w, c)
	}
	config := worker.Config{Definitions: []host.Definition{workloads[w.workload].ours}}
	in, err := r.install(ctx, r.database, config, c)
	if err != nil {
		return load{}, "", err
	}
	config.Namespace = in.namespace
	for range w.workers - 1 {
		if _, err := startWorker(ctx, r.database, r.nats, config, c); err != nil {
			return load{}, "", err
		}
	}
	return load{Caller: ourFlowCallers[w.workload], Name: in.namespace}, in.succeeded(w), nil
}

// succeeded gives the query that counts the flows that have ended well. The history keeps
// only so many entries, so their steps are counted by the numbers that they took.
func (in *installation) succeeded(w remoteFlows) string {
	return fmt.Sprintf("select count(*) from %s.instances where condition = 'succeeded' and entries >= %d", in.schema, workloads[w.workload].steps(w.size))
}

var ourFlowCallers = map[string]string{
	threeSteps: ourFlowCaller(threeSteps), transcript: ourFlowCaller(transcript), fanOut: ourFlowCaller(fanOut), documented: ourFlowCaller(documented),
	signalled: ourCaller(signalled, func(c *client.Client, l load) remoteCaller {
		return remoteCaller{before: startApproval(c), request: func(ctx context.Context, i int) error {
			if err := approve.Send(ctx, c, ourApprovals.At(key(i)), l.Size); err != nil {
				return err
			}
			return l.check(ourApprovals.Await(ctx, c, key(i)))
		}}
	}),
}

func ourFlowCaller(name string) string {
	return ourCaller(name, func(c *client.Client, l load) remoteCaller {
		return remoteCaller{request: func(ctx context.Context, i int) error {
			return l.check(workloads[name].ours.Run(ctx, c, key(i), l.Size))
		}}
	})
}

// startApproval returns once the flow waits for its message, in a worker's memory.
func startApproval(c *client.Client) func(context.Context, int) error {
	return func(ctx context.Context, i int) error {
		ref, err := ourApprovals.Start(ctx, c, key(i), 0)
		if err != nil {
			return err
		}
		return await(ctx, time.Millisecond, func() (bool, error) {
			now, err := c.Get(ctx, ref.ID())
			return now.Condition == perdure.Idle && now.Owner != perdure.ID{}, err
		})
	}
}

// check judges the result of a workload.
func (l load) check(result int, err error) error {
	return cmp.Or(err, expect("as the result", int64(result), int64(l.Size)))
}
