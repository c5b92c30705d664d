package client_test

import (
	"bytes"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/store"
)

func TestListAndPagesGiveEachInstanceOnceNewestFirst(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		const n = 1200
		r.invoices(n)
		r.create(store.New{Ref: orders.Ref("other")})
		f := perdure.Filter{Service: "invoices"}

		var paged []perdure.Instance
		for p := (client.Paging{Limit: 500}); ; {
			page, err := r.ListPage(t.Context(), f, p)
			check(t, err)
			paged = append(paged, page.Items...)
			if p.After = page.Next; p.After == "" {
				break
			}
		}
		list := r.List(t.Context(), f)
		for _, got := range [][]perdure.Instance{paged, collect(t, list), collect(t, list)} {
			if len(got) != n {
				t.Fatalf("got %d instances, want %d", len(got), n)
			}
			for i, instance := range got {
				if instance.Key != strconv.Itoa(n-1-i) {
					t.Fatalf("item %d is %s", i, instance.Ref)
				}
			}
		}
		_, err := r.ListPage(t.Context(), f, client.Paging{Limit: store.MaxPage + 1})
		wantError(t, err, perdure.ErrInvalid)
	})
}

func TestErrorsAreGroupedByCodeAndStep(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		for i, code := range []string{"http_422", "closed", "http_422"} {
			id := r.invoice(strconv.Itoa(i))
			_, err := r.store.Save(t.Context(), store.Save{ID: id, Standing: &store.Standing{Condition: perdure.Active, Step: "post"}})
			check(t, err)
			r.suspend(id)
			r.finish(store.Refusal, code, id)
		}
		groups, err := r.ErrorsBy(t.Context(), perdure.Filter{}, perdure.ByError, perdure.ByStep)
		check(t, err)
		want := []perdure.Group{{Values: []string{"http_422", "post"}, Count: 2}, {Values: []string{"closed", "post"}, Count: 1}}
		if diff := cmp.Diff(want, groups); diff != "" {
			t.Error(diff)
		}
	})
}

func TestHistoryShowsARequestUntilItEnds(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		id := r.invoice("1")
		cmd := r.suspend(id)
		for _, event := range []perdure.Event{client.EventRequested, perdure.EventSuspended} {
			history, err := r.History(t.Context(), id)
			check(t, err)
			if len(history) != 2 || history[1].Event != event || history[1].CommandID != cmd.ID || history[1].Actor != "ann" {
				t.Fatalf("got %+v, want it to end with ann's %s", history, event)
			}
			wantText(t, history[1].Detail, "audit")
			r.finish(store.Success, "")
		}
	})
}

func TestExportRoundTripsAndASecondImportAddsNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		const state = `{"n":9007199254740993}`
		id := r.create(store.New{
			Ref: invoices.Ref("=1+1"), Properties: map[string]string{"région": "a,\"b\""}, Condition: perdure.ByUser, Reason: "audit",
			Body: store.Body{State: store.State{Text: state}},
		})
		r.create(store.New{Ref: orders.Ref("left out")})
		for _, format := range []client.Format{client.JSONLines, client.CSV} {
			var file bytes.Buffer
			_, err := r.Export(t.Context(), &file, perdure.Filter{Service: "invoices"}, format)
			check(t, err)
			check(t, r.Delete(t.Context(), id))
			for _, want := range []client.Imported{{Added: 1}, {Existing: 1}} {
				if got, err := r.Import(t.Context(), bytes.NewReader(file.Bytes())); got != want || err != nil {
					t.Fatalf("%s: got %+v, %v; want %+v", format, got, err, want)
				}
			}
			d, err := r.Show(t.Context(), id)
			check(t, err)
			if string(d.State) != state || d.Condition != perdure.ByUser || d.Reason != "audit" || d.Properties["région"] != "a,\"b\"" {
				t.Errorf("%s: got %+v with the state %s", format, d.Instance, d.State)
			}
		}
	})
}

func TestImportWithABadRowAddsNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		_, err := r.Import(t.Context(), strings.NewReader("service,key\ninvoices,1\nin voices,2\n"))
		wantError(t, err, perdure.ErrInvalid, "line 3")
		if n, err := r.Count(t.Context(), perdure.Filter{}); n != 0 || err != nil {
			t.Errorf("got %d instances, %v", n, err)
		}
	})
}
