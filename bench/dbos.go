package main

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/dbos-inc/dbos-transact-golang/dbos"
)

// dbosTuning is for DBOS with its caller in another process, where a queue and each wait for a result poll the database.
type dbosTuning struct {
	pool int
	poll time.Duration
}

func (t dbosTuning) String() string {
	return fmt.Sprintf("%d connections, polling every %s", t.pool, t.poll)
}

func dbosTunings(w remoteFlows) []dbosTuning {
	const ms = time.Millisecond
	switch {
	case w.gauge == loneLatency:
		return []dbosTuning{{20, ms}}
	case w.workload != threeSteps && w.workload != documented:
		return []dbosTuning{{20, 10 * ms}}
	case w.gauge == tailAtHalfLoad: // a shorter poll gives a shorter tail, and costs some capacity
		return []dbosTuning{{20, 5 * ms}}
	case w.workers > 1:
		return []dbosTuning{{8, 20 * ms}, {8, 50 * ms}}
	}
	return []dbosTuning{{8, 20 * ms}, {20, 5 * ms}, {20, 20 * ms}, {20, 50 * ms}}
}

const dbosQueue = "work"

func (t dbosTuning) engine(ctx context.Context, r *rig, w remoteFlows, c *cleanup) (load, string, error) {
	schema, work := r.schema(r.name(), c), workloads[w.workload]
	for i := range w.workers {
		pool, err := r.pool(ctx, r.database, t.pool, c)
		if err != nil {
			return load{}, "", err
		}
		app, err := dbos.NewContext(ctx, dbos.Config{
			AppName: "bench", ApplicationVersion: "1", ExecutorID: key(i), SystemDBPool: pool, DatabaseSchema: schema,
			Logger: slog.New(slog.DiscardHandler), // its queue logs an error at each shutdown
		})
		if err != nil {
			return load{}, "", err
		}
		c.later(func() { _ = dbos.Shutdown(app, 10*time.Second) })
		dbos.RegisterWorkflow(app, work.dbos, dbos.WithWorkflowName(w.workload))
		if err := dbos.Launch(app); err != nil {
			return load{}, "", err
		}
		if _, err := dbos.RegisterQueue(app, dbosQueue, dbos.WithQueueBasePollingInterval(t.poll)); err != nil {
			return load{}, "", err
		}
	}
	succeeded := fmt.Sprintf(`select count(*) from %[1]s.workflow_status w where status = 'SUCCESS' and w.workflow_uuid <> 'warm'
		and (select count(*) from %[1]s.operation_outputs o where o.workflow_uuid = w.workflow_uuid) >= %[2]d`, schema, work.steps(w.size))
	return load{Caller: dbosCallers[w.workload], Name: schema, Pool: t.pool, Poll: t.poll}, succeeded, nil
}

var dbosCallers = map[string]string{
	threeSteps: dbosCaller(threeSteps), signalled: dbosCaller(signalled), transcript: dbosCaller(transcript), fanOut: dbosCaller(fanOut),
	documented: dbosCaller(documented),
}

func dbosCaller(workload string) string {
	return callerNamed("DBOS "+workload, func(ctx context.Context, l load, c *cleanup) (remoteCaller, error) {
		pool, err := new(rig).pool(ctx, l.Database, l.Pool, c)
		if err != nil {
			return remoteCaller{}, err
		}
		app, err := dbos.NewClient(ctx, dbos.ClientConfig{AppName: "bench", SystemDBPool: pool, DatabaseSchema: l.Name, Logger: warnings})
		if err != nil {
			return remoteCaller{}, err
		}
		c.later(func() { _ = dbos.Shutdown(app, 10*time.Second) })
		d := dbosClient{app, workload, l}
		// A worker notices a new queue only after a second or so, which must not be timed.
		warm := dbosClient{app, workload, load{Size: len(stepNames), Poll: quiet}}
		handle, err := warm.enqueue("warm")
		if err == nil {
			err = warm.finish(handle)
		}
		return d.caller(), err
	})
}

type dbosClient struct {
	app      dbos.Client
	workload string
	load
}

func (d dbosClient) enqueue(id string) (dbos.WorkflowHandle[int], error) {
	return dbos.Enqueue[int](d.app, dbosQueue, d.workload, d.Size, dbos.WithEnqueueWorkflowID(id), dbos.WithEnqueueApplicationVersion("1"))
}

// finish sends the workflow its message, if it takes one, and awaits its result.
func (d dbosClient) finish(handle dbos.WorkflowHandle[int]) error {
	if d.workload == signalled {
		if err := dbos.Send(d.app, handle.GetWorkflowID(), d.Size, approve.Name()); err != nil {
			return err
		}
	}
	return d.check(handle.GetResult(dbos.WithHandlePollingInterval(d.Poll)))
}

func (d dbosClient) caller() remoteCaller {
	if d.workload != signalled {
		return remoteCaller{request: func(_ context.Context, i int) error {
			handle, err := d.enqueue(key(i))
			if err != nil {
				return err
			}
			return d.finish(handle)
		}}
	}
	var handle dbos.WorkflowHandle[int]
	return remoteCaller{
		before: func(ctx context.Context, i int) (err error) {
			handle, err = d.enqueue(key(i))
			if err != nil {
				return err
			}
			return await(ctx, time.Millisecond, func() (bool, error) {
				status, err := handle.GetStatus()
				return status.Status == dbos.WorkflowStatusPending, err
			})
		},
		request: func(context.Context, int) error { return d.finish(handle) },
	}
}
