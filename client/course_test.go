package client_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/store"
)

// touched applies an action, and gives the keys of its instances in order.
func (r *rig) touched(v client.Verb, s client.Selection, rate float64) (keys []string) {
	r.t.Helper()
	_, err := r.Apply(r.t.Context(), client.Action{Verb: v}, s, client.ApplyOptions{
		Rate: rate, Each: func(o client.Outcome) { keys = append(keys, o.Target.Ref.Key) },
	})
	check(r.t, err)
	return keys
}

func TestChildrenExtendsAnActionToEachDescendantOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		marked := map[string]string{"marked": "yes"}
		root := r.create(store.New{Ref: orders.Ref("root"), Properties: marked})
		done := r.create(store.New{Ref: orders.Ref("done"), Parent: root, Condition: perdure.Succeeded})
		want := []string{"root"}
		for i := range 210 { // over a page of those that match, and of those that do not
			n := store.New{Ref: orders.Ref(fmt.Sprint(i)), Parent: done}
			if i%2 == 0 {
				n.Properties = marked
			}
			r.create(n)
			want = append(want, n.Ref.Key)
		}
		r.create(store.New{Ref: invoices.Ref("leaf"), Parent: orders.Ref("208").ID()})
		r.invoice("stranger")
		want = append(want, "leaf")
		slices.Sort(want)

		for _, s := range []client.Selection{client.IDs(root), client.Matching(perdure.Filter{Properties: marked})} {
			got := r.touched(client.Suspend, s.WithChildren(), 0)
			if got[0] != "root" || !slices.Equal(slices.Sorted(slices.Values(got)), want) {
				t.Errorf("it touched %v", got)
			}
		}
		r.touched(client.Delete, client.IDs(root).WithChildren(), 0)
		if left := collect(t, r.List(t.Context(), perdure.Filter{})); len(left) != 1 || left[0].Key != "stranger" {
			t.Errorf("the delete left %v", left)
		}
	})
}

func TestActionOnEverythingSparesTheSystemSiteUnlessItIsNamed(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.invoice("1")
		_, err := r.SetSchedule(t.Context(), client.Schedule{Name: "nightly", Cron: "@daily", Flow: orders})
		check(t, err)
		everything, n, err := r.Pin(t.Context(), client.Delete, client.Matching(perdure.Filter{}))
		check(t, err)
		if got := r.touched(client.Delete, everything, 0); n != 1 || !slices.Equal(got, []string{"1"}) {
			t.Errorf("it counted %d and deleted %v", n, got)
		}
		if got := r.touched(client.Delete, client.Matching(perdure.Filter{Site: perdure.SystemSite}), 0); !slices.Equal(got, []string{"nightly"}) {
			t.Errorf("it deleted %v", got)
		}

		_, err = r.Start(t.Context(), client.Start{Ref: perdure.Ref{Site: perdure.SystemSite, Service: "mine", Key: "1"}})
		wantError(t, err, perdure.ErrInvalid, "site system")
		_, err = r.Import(t.Context(), strings.NewReader("site,service,key\nsystem,mine,1\n"))
		wantError(t, err, perdure.ErrInvalid, "site system")
	})
}

func TestRateSpreadsAnAction(t *testing.T) {
	t.Parallel()
	r := onMemory(t)
	r.invoices(11)
	began := time.Now()
	if got := r.touched(client.Suspend, client.Matching(perdure.Filter{}), 10); len(got) != 11 || time.Since(began) < time.Second {
		t.Errorf("it touched %d in %s", len(got), time.Since(began))
	}
	_, err := r.Apply(t.Context(), client.Action{Verb: client.Suspend}, client.IDs(), client.ApplyOptions{Rate: -1})
	wantError(t, err, perdure.ErrInvalid, "not a rate")
}
