package client_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
)

// answerless fails to keep the answer of a request, as if its process had died after the effect.
type answerless struct{ *memory.Store }

func (a answerless) KeepReceipts(ctx context.Context, book perdure.ID, receipts []store.Receipt) []error {
	if strings.HasPrefix(receipts[0].Key, "end of ") {
		return []error{perdure.ErrUnavailable}
	}
	return a.Store.KeepReceipts(ctx, book, receipts)
}

func TestKeyedRequestThatLeftNoAnswerIsNotDoneAgain(t *testing.T) {
	t.Parallel()
	must := func(_ any, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	provider := memory.New()
	t.Cleanup(provider.Close)
	dying, err := client.New(client.Parts{Store: answerless{provider}})
	must(nil, err)
	t.Cleanup(dying.Close)
	c, err := client.New(client.Parts{Store: provider})
	must(nil, err)
	t.Cleanup(c.Close)
	ctx, reports := t.Context(), perdure.ServiceName{Service: "reports"}
	must(c.SetSchedule(ctx, client.Schedule{Name: "daily", Cron: "@daily", Flow: reports}))

	for _, by := range []*client.Client{dying, c} {
		_, run := by.RunSchedule(ops.WithKey(ctx, "run"), "daily")
		_, backfill := by.BackfillSchedule(ops.WithKey(ctx, "backfill"), "daily", time.Now().Add(-72*time.Hour), time.Now())
		for _, err := range []error{run, backfill, by.Hold(ops.WithKey(ctx, "hold"), reports)} {
			if (err != nil) != (by == dying) {
				t.Fatalf("the error is %v", err)
			}
		}
		if s, err := c.Service(ctx, reports); err != nil || s.Held != (by == dying) {
			t.Errorf("held is %t, %v; only the first hold may count", s.Held, err)
		}
		time.Sleep(2 * time.Millisecond) // a run's key has the time to the millisecond
		must(nil, c.Release(ctx, reports))
	}
	for _, service := range []string{"reports", "backfills"} {
		if n, err := c.Count(ctx, perdure.Filter{Service: service}); err != nil || n != 1 {
			t.Errorf("%s has %d instances, %v", service, n, err)
		}
	}
}
