package client_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	_ "github.com/perdure-dev/perdure/client/where"
	"github.com/perdure-dev/perdure/store"
)

// earlier is a provider from before the filters by key, time at a step and state. It fails the test if it is given one.
type earlier struct {
	store.Provider
	t *testing.T
}

func (p earlier) see(f perdure.Filter) {
	if f.KeyPrefix != "" || f.Where != "" || !f.AtStepBefore.IsZero() {
		p.t.Errorf("the provider would have ignored a part of %+v", f)
	}
}

func (p earlier) List(ctx context.Context, q store.Query) (perdure.Page[store.Record], error) {
	p.see(q.Filter)
	return p.Provider.List(ctx, q)
}

func (p earlier) Commands(ctx context.Context, q store.Query) (perdure.Page[perdure.Command], error) {
	p.see(q.Filter)
	return p.Provider.Commands(ctx, q)
}

func (p earlier) Count(ctx context.Context, of store.Table, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	p.see(f)
	return p.Provider.Count(ctx, of, f, by...)
}

func TestWhereAndKeyPrefixSelectTheSameOnAnyProvider(t *testing.T) {
	t.Parallel()
	r, ctx := onPostgres(t), t.Context()
	_, _, err := r.store.Import(ctx, func(yield func(store.New, error) bool) {
		for i := range 1200 {
			state := fmt.Sprintf(`{"total":%d}`, 9007199254740000+i)
			if i == 1 {
				state = `{}`
			}
			yield(store.New{Ref: invoices.Ref(fmt.Sprint(i)), Body: store.Body{State: store.State{Text: state}}, Properties: map[string]string{"odd": fmt.Sprint(i % 2)}}, nil)
		}
	})
	check(t, err)
	thirds := perdure.Filter{Where: "state.total % 3 == 9007199254740000 % 3"}
	for _, c := range []*client.Client{r.Client, r.over(earlier{r.store, t})} {
		var scan perdure.Scan
		keys := map[string]bool{}
		for p, more := (client.Paging{Limit: 150}), true; more; more = p.After != "" {
			page, err := c.ListPage(ctx, thirds, p)
			check(t, err)
			for _, i := range page.Items {
				keys[i.Key] = true
			}
			scan.Add(*page.Scan)
			p.After = page.Next
		}
		wantText(t, fmt.Sprint(len(keys), scan), "400 {1200 400 1 invoices/1: ", "total")
		both := perdure.Filter{Where: thirds.Where, KeyPrefix: "11", Step: perdure.None}
		groups, err := c.CountBy(ctx, both, perdure.ByProperty("odd"))
		check(t, err)
		wantText(t, fmt.Sprint(groups), "[{[1] 19} {[0] 17}]")
		summary, err := c.Apply(ctx, client.Action{Verb: client.Suspend}, client.Matching(both), client.ApplyOptions{})
		check(t, err)
		queued, err := c.QueueBy(ctx, perdure.Filter{Where: "state.total > 9007199254741000"})
		check(t, err)
		none, err := c.Count(ctx, perdure.Filter{Where: "state.total < 0"})
		check(t, err)
		wantText(t, fmt.Sprint(summary.Accepted, queued, none), "36 [{[] 33}] 0")
		_, err = c.Count(ctx, perdure.Filter{Where: "total >"})
		wantError(t, err, perdure.ErrInvalid)
	}
	_, err = r.over(earlier{r.store, t}).Apply(ctx, client.Action{Verb: client.Delete}, client.Matching(perdure.Filter{AtStepBefore: time.Now()}), client.ApplyOptions{})
	wantError(t, err, perdure.ErrUnsupported, "store.StepTimes")
}
