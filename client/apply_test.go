package client_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/store"
)

var (
	suspend     = client.Action{Verb: client.Suspend, Reason: "audit"}
	allInvoices = client.Matching(perdure.Filter{Service: "invoices"})
)

func wantSummary(t *testing.T, got client.Summary, err error, want client.Summary) {
	t.Helper()
	check(t, err)
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.IgnoreUnexported(client.Cause{}),
		cmpopts.IgnoreFields(client.Cause{}, "Examples"), cmpopts.IgnoreFields(client.Summary{}, "Verb"),
		cmpopts.SortSlices(func(a, b client.Cause) bool { return a.Code < b.Code })); diff != "" {
		t.Errorf("summary (-want +got):\n%s", diff)
	}
}

func TestActionOnAFilterTouchesOnlyWhatExistedWhenItBegan(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		const n = 3200
		r.invoices(n)
		r.create(store.New{Ref: orders.Ref("other")})
		late := 0
		got, err := r.Apply(t.Context(), suspend, allInvoices, client.ApplyOptions{Progress: func(client.Summary) {
			late++
			r.invoice(fmt.Sprint("late", late))
		}})
		wantSummary(t, got, err, client.Summary{Selected: n, Accepted: n})
		queue := collect(t, r.Queue(t.Context(), perdure.Filter{}))
		if len(queue) != n || late < 3 {
			t.Fatalf("%d commands after %d reports of progress", len(queue), late)
		}
		for i, cmd := range queue {
			if cmd.Ref != invoices.Ref(strconv.Itoa(i)) || cmd.Reason != "audit" || cmd.Actor != "ann" {
				t.Fatalf("command %d is %+v", i, cmd)
			}
		}
	})
}

func TestPinnedSelectionLeavesOutWhatCameAfterTheCount(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.invoices(3)
		pinned, n, err := r.Pin(t.Context(), client.Delete, allInvoices)
		check(t, err)
		late := r.invoice("late")
		got, err := r.Apply(t.Context(), client.Action{Verb: client.Delete}, pinned, client.ApplyOptions{})
		wantSummary(t, got, err, client.Summary{Selected: n, Accepted: 3, Done: 3})
		if left := collect(t, r.List(t.Context(), perdure.Filter{})); len(left) != 1 || left[0].ID != late {
			t.Errorf("left: %+v", left)
		}
	})
}

func TestEmptySelectionTouchesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.invoices(2)
		for _, s := range []client.Selection{{}, client.IDs()} {
			got, err := r.Apply(t.Context(), client.Action{Verb: client.Delete}, s, client.ApplyOptions{})
			wantSummary(t, got, err, client.Summary{})
		}
	})
}

func TestDryRunForeseesEachRefusalAndWritesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		free, queued, locked, pending := r.invoice("free"), r.invoice("queued"), r.invoice("locked"), r.invoice("pending")
		ended := r.create(store.New{Ref: invoices.Ref("ended"), Condition: perdure.Succeeded})
		for _, id := range []perdure.ID{queued, locked, pending} {
			r.suspend(id)
		}
		r.take(locked)
		r.finish(store.Failure, "http_500", pending)
		selection := client.IDs(free, queued, locked, pending, ended, invoices.Ref("none").ID(), free)

		for _, verb := range []client.Verb{client.Delete, client.Withdraw, client.Retry, client.Cancel} {
			_, err := r.Apply(t.Context(), client.Action{Verb: verb}, selection, client.ApplyOptions{DryRun: true, Wait: true})
			check(t, err)
		}
		if n := r.queued(); n != 3 {
			t.Fatalf("dry runs left %d commands, want 3", n)
		}
		for _, dryRun := range []bool{true, false} {
			got, err := r.Apply(t.Context(), suspend, selection, client.ApplyOptions{DryRun: dryRun})
			wantSummary(t, got, err, client.Summary{DryRun: dryRun, Selected: 6, Accepted: 2, Refused: 4, Causes: []client.Cause{
				{Result: client.Refused, Code: "busy", Count: 2},
				{Result: client.Refused, Code: "completed", Count: 1},
				{Result: client.Refused, Code: "not_found", Count: 1},
			}})
			wantError(t, got.Err(), perdure.ErrBusy, "4 of 6")
			wantText(t, got.Causes[0].Examples[0], "invoices/locked", "until")
		}
		if n := r.queued(); n != 4 {
			t.Errorf("got %d commands, want 4", n)
		}
	})
}

func TestSummaryStaysSmallWhateverFails(t *testing.T) {
	t.Parallel()
	r := onMemory(t)
	const n = 100
	r.invoices(n)
	started := false
	got, err := r.Apply(t.Context(), suspend, allInvoices, client.ApplyOptions{Wait: true, Progress: func(client.Summary) {
		for i := 0; !started && i < n; i++ {
			r.finish(store.Refusal, fmt.Sprint("code", i), invoices.Ref(strconv.Itoa(i)).ID())
		}
		started = true
	}})
	check(t, err)
	if top := got.Causes[0]; got.Failed != n || len(got.Causes) != 21 || top.Code != "other" || top.Count != 80 || len(top.Examples) != 3 {
		t.Errorf("%d failed, with %d causes, the first %+v", got.Failed, len(got.Causes), top)
	}
}

// watched counts what passes through a provider, and can lose the database after some commands.
type watched struct {
	store.Provider
	listed, enqueued, fates atomic.Int64
	failAfter               int64
}

func (w *watched) List(ctx context.Context, q store.Query) (perdure.Page[store.Record], error) {
	page, err := w.Provider.List(ctx, q)
	w.listed.Add(int64(len(page.Items)))
	return page, err
}

func (w *watched) Fates(ctx context.Context, commands []perdure.Command) ([]store.Fate, error) {
	w.fates.Add(1)
	return w.Provider.Fates(ctx, commands)
}

func (w *watched) Enqueue(ctx context.Context, requests []store.Request) []store.Enqueued {
	if w.failAfter == 0 || w.enqueued.Add(int64(len(requests))) <= w.failAfter {
		return w.Provider.Enqueue(ctx, requests)
	}
	results := make([]store.Enqueued, len(requests))
	for i := range results {
		results[i].Err = perdure.ErrUnavailable
	}
	return results
}

func TestActionStreamsAndTellsHowFarItCame(t *testing.T) {
	t.Parallel()
	r := onMemory(t)
	r.invoices(8000)
	w := &watched{Provider: r.store, failAfter: 2000}
	got, err := r.over(w).Apply(t.Context(), suspend, allInvoices, client.ApplyOptions{})
	wantError(t, err, perdure.ErrUnavailable)
	wantSummary(t, got, nil, client.Summary{Selected: 2000, Accepted: int64(r.queued())})
	if listed := w.listed.Load(); listed > 6000 {
		t.Errorf("it read %d instances ahead of 3000 writes", listed)
	}
}

func TestCancellingAnActionStopsIt(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.invoices(2100)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		got, err := r.Apply(ctx, suspend, allInvoices, client.ApplyOptions{Progress: func(client.Summary) { cancel() }})
		if !errors.Is(err, context.Canceled) || got.Accepted != 1000 || r.queued() != 1000 {
			t.Errorf("got %+v, %v, and %d commands", got, err, r.queued())
		}
	})
}

func TestRetryQueuesTheFailedCommandAgain(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		one, other, healthy := r.invoice("one"), r.invoice("other"), r.invoice("healthy")
		first, err := r.Terminate(t.Context(), one, "duplicate")
		check(t, err)
		r.finish(store.Refusal, "http_422")
		r.suspend(other)
		r.finish(store.Refusal, "closed")

		_, err = r.Retry(t.Context(), healthy)
		wantError(t, err, perdure.ErrNotFound, "error log")
		got, err := r.As("bob").Apply(t.Context(), client.Action{Verb: client.Retry},
			client.Matching(perdure.Filter{ErrorCode: "http_422"}), client.ApplyOptions{})
		wantSummary(t, got, err, client.Summary{Selected: 1, Accepted: 1})
		queue := collect(t, r.Queue(t.Context(), perdure.Filter{}))
		if len(queue) != 1 || queue[0].Type != perdure.Terminate || queue[0].Reason != "duplicate" || queue[0].Actor != "bob" || queue[0].ID == first.ID {
			t.Errorf("the queue is %+v", queue)
		}
		if left := collect(t, r.Errors(t.Context(), perdure.Filter{})); len(left) != 1 || left[0].InstanceID != other {
			t.Errorf("the error log is %+v", left)
		}
	})
}

func TestWithdrawSparesLockedAndLaterCommands(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		queued, locked, later := r.invoice("queued"), r.invoice("locked"), r.invoice("later")
		r.suspend(queued)
		r.suspend(locked)
		r.take(locked)
		pinned, n, err := r.Pin(t.Context(), client.Withdraw, allInvoices)
		check(t, err)
		r.suspend(later)
		got, err := r.Apply(t.Context(), client.Action{Verb: client.Withdraw}, pinned, client.ApplyOptions{})
		wantSummary(t, got, err, client.Summary{Selected: n, Accepted: 1, Done: 1, Refused: 1, Causes: []client.Cause{
			{Result: client.Refused, Code: "busy", Count: 1},
		}})
		_, err = r.Withdraw(t.Context(), queued)
		wantError(t, err, perdure.ErrNotFound, "no command")
		if cmd, err := r.Withdraw(t.Context(), later); err != nil || cmd.Type != perdure.Suspend {
			t.Errorf("got %+v, %v", cmd, err)
		}
	})
}
