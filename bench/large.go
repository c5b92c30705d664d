package main

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/worker"
)

// In a large store the oldest instances are the odd ones out, which is the worst case for a list that gives the newest first.
const (
	oddCount   = 200
	oddMachine = "odd-machine"
	oddCode    = "http_500"
)

var odd = perdure.ServiceName{Site: "eu", Service: "claims"}

// large gives a namespace with n copies of a flow that waits for a message. It is made once.
func (r *rig) large(ctx context.Context, n int) (namespace string, err error) {
	if namespace = r.stocked[n]; namespace != "" {
		return namespace, nil
	}
	var c cleanup
	defer c.close()
	namespace = r.name()
	sleepers := sleeperFlow(func(sleeper) {}, unloadAtOnce)
	in, err := startWorker(ctx, r.database, r.nats, worker.Config{Namespace: namespace, Definitions: []host.Definition{sleepers}}, &c)
	if err != nil {
		return "", err
	}
	ref, err := sleepers.Start(ctx, in.Client, "model", sleeper{Goal: 1})
	if err == nil {
		err = in.awaitUnloaded(ctx, ref)
	}
	if err != nil {
		return "", err
	}
	model, err := in.store.Load(ctx, store.Load{ID: ref.ID()})
	if err != nil {
		return "", err
	}
	c.close()
	p, err := openStore(ctx, r.database, namespace, &c)
	if err != nil {
		return "", err
	}
	oldest, far := time.Now().Add(-time.Duration(n+oddCount)*time.Second), time.Now().AddDate(1, 0, 0)
	err = stock(ctx, p, n+oddCount, func(i int) store.New {
		created := oldest.Add(time.Duration(i) * time.Second)
		if i < oddCount {
			return store.New{Ref: odd.Ref(key(i)), Condition: perdure.ByUser, CreatedAt: created, Properties: map[string]string{"region": "odd"}}
		}
		return store.New{
			Ref: sleepers.Ref(key(i)), Version: 1, Body: model.Body, StartAt: far, CreatedAt: created,
			Properties: map[string]string{"region": key(i % 100)},
		}
	})
	if err == nil {
		err = failOddOnes(ctx, p)
	}
	if err != nil {
		return "", err
	}
	r.stocked[n] = namespace
	return namespace, r.exec(ctx, fmt.Sprintf("vacuum analyze %[1]s.instances, %[1]s.properties, %[1]s.history", schema.Name(namespace)))
}

// failOddOnes gives them a machine and an entry in the error log.
func failOddOnes(ctx context.Context, p store.Provider) error {
	requests := make([]store.Request, oddCount)
	for i := range requests {
		requests[i] = store.Request{InstanceID: odd.Ref(key(i)).ID(), Type: perdure.Resume}
	}
	p.Enqueue(ctx, requests)
	attempts, err := p.Dequeue(ctx, store.Dequeue{Service: odd, Batch: oddCount, Worker: store.Owner{ID: uuid.New(), Machine: oddMachine}})
	reports := make([]store.Report, len(attempts))
	for i, a := range attempts {
		reports[i] = store.Report{InstanceID: a.Command.InstanceID, Token: a.Token, Outcome: store.Refusal, Code: oddCode}
	}
	p.Settle(ctx, reports) // the query by error code checks the result
	return err
}

// atTwoSizes compares a side on a large store with itself on a tenth of it.
func atTwoSizes(ctx context.Context, r *rig, on func(namespace string) side) (sides, error) {
	n := max(r.size(largeStore), 10_000)
	small, err := r.large(ctx, n/10)
	if err != nil {
		return sides{}, err
	}
	large, err := r.large(ctx, n)
	return sides{ours: on(large), peers: only(on(small))}, err
}

func idleMemorySides(ctx context.Context, r *rig) (sides, error) {
	return atTwoSizes(ctx, r, func(namespace string) side {
		return r.memoryOf(job{Kind: "idle", Namespace: namespace, Time: r.duration(3 * time.Second)})
	})
}

func querySides(ctx context.Context, r *rig) (sides, error) {
	return atTwoSizes(ctx, r, func(namespace string) side {
		return func(ctx context.Context) (slowest sample, err error) {
			c, err := client.Open(ctx, client.Config{Database: r.database, NATS: r.nats, Namespace: namespace})
			if err != nil {
				return slowest, err
			}
			defer c.Close()
			first, err := c.Get(ctx, odd.Ref(key(oddCount-1)).ID())
			if err != nil {
				return slowest, err
			}
			for filter, want := range filters(first) {
				s, err := latencies(5, func(int) (time.Duration, error) {
					began := time.Now()
					page, err := c.ListPage(ctx, *filter, client.Paging{})
					if err != nil {
						return 0, err
					}
					return time.Since(began), expect(fmt.Sprintf("instances for %+v", *filter), int64(len(page.Items)), int64(want))
				})
				if err != nil {
					return slowest, err
				}
				slowest.value = max(slowest.value, s.value)
			}
			return slowest, nil
		}
	})
}

// filters gives each filter with a common and a rare value, and the size of its first page.
func filters(lastOdd perdure.Instance) map[*perdure.Filter]int {
	const full = store.DefaultPage
	later, region := time.Now().Add(time.Hour), func(name string) map[string]string { return map[string]string{"region": name} }
	return map[*perdure.Filter]int{
		{}:                             full,
		{Site: perdure.DefaultSite}:    full,
		{Site: odd.Site}:               full,
		{Service: "sleepers"}:          full,
		{Service: odd.Service}:         full,
		{Status: perdure.Running}:      full,
		{Status: perdure.Suspended}:    full,
		{Status: perdure.Completed}:    0,
		{Condition: perdure.ByUser}:    full,
		{Machine: oddMachine}:          full,
		{ErrorCode: oddCode}:           full,
		{Properties: region("odd")}:    full,
		{Properties: region("absent")}: 0,

		{CreatedAfter: lastOdd.CreatedAt}:  full,
		{CreatedAfter: later}:              0,
		{CreatedBefore: lastOdd.CreatedAt}: full,
		{UpdatedAfter: lastOdd.UpdatedAt}:  full,
		{UpdatedAfter: later}:              0,
		{UpdatedBefore: later}:             full,
		{UpdatedBefore: lastOdd.CreatedAt}: 0,

		{Properties: region("7"), Status: perdure.Suspended}: 0,
		{Service: "sleepers", ErrorCode: oddCode}:            0,
	}
}
