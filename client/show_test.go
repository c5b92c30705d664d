package client_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/store"
)

// wantWhy checks the codes of an instance's findings, in order, and what the first one says.
func (r *rig) wantWhy(id perdure.ID, codes string, mentions ...string) client.Details {
	r.t.Helper()
	d, err := r.Show(r.t.Context(), id)
	check(r.t, err)
	var got []string
	for _, finding := range d.Why {
		got = append(got, finding.Code)
	}
	if !slices.Equal(got, strings.Fields(codes)) {
		r.t.Fatalf("got the findings %+v, want %s", d.Why, codes)
	}
	wantText(r.t, d.Why[0].Text+" "+d.Why[0].Advice+" "+d.Why[0].Command, mentions...)
	return d
}

// order makes a flow of version 1 that has run and stands as given.
func (r *rig) order(key string, standing store.Standing) perdure.ID {
	r.t.Helper()
	created, err := r.store.Create(r.t.Context(), store.New{Ref: orders.Ref(key), Version: 1, Lock: &store.Lock{Owner: r.worker}})
	check(r.t, err)
	_, err = r.store.Save(r.t.Context(), store.Save{ID: created.ID, Token: created.Token, Unlock: true, Standing: &standing})
	check(r.t, err)
	return created.ID
}

func TestShowSaysWhyAnExternalInstanceIsNotMoving(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		id := r.invoice("it's $(odd)")
		r.wantWhy(id, "no_worker", "No worker is running", "endpoint of invoices")
		r.lease()
		r.wantWhy(id, "running")
		r.suspend(id)
		r.wantWhy(id, "command", "suspend", "waited for a worker")
		check(t, r.Hold(t.Context(), invoices))
		r.wantWhy(id, "held command", "ctl services release invoices")
		check(t, r.Release(t.Context(), invoices))
		r.finish(store.Failure, "http_500")
		r.wantWhy(id, "command", "http_500: the ledger is closed", `ctl queue withdraw 'invoices/it'\''s $(odd)'`)
		_, err := r.Withdraw(t.Context(), id)
		check(t, err)
		r.suspend(id)
		r.finish(store.Refusal, "http_422")
		r.wantWhy(id, "dead_letter", "http_422", "ctl errors retry")
		r.suspend(id)
		r.finish(store.Success, "")
		r.wantWhy(id, "suspended", "audit", "ctl resume")
		r.suspend(id)
		r.take(id)
		r.wantWhy(id, "command suspended", "being executed on m1")
		r.wantWhy(r.create(store.New{Ref: invoices.Ref("2"), Condition: perdure.Terminated}), "completed", "terminated")
	})
}

func TestShowSaysWhyAFlowIsNotMoving(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		ctx := t.Context()
		r.lease(1)
		waiting := r.order("waiting", store.Standing{
			Condition: perdure.Idle, Step: "approval", Waiting: "the message approve", NextTimer: time.Date(2100, 1, 2, 0, 0, 0, 0, time.UTC),
		})
		r.wantWhy(waiting, "waiting", "at step approval for the message approve", "2100-01-02")
		_, err := r.store.Send(ctx, store.Send{To: waiting, Message: perdure.Message{Name: "aprove"}})
		check(t, err)
		wantText(t, r.wantWhy(waiting, "waiting messages").Why[1].Text, "aprove")

		r.wantWhy(r.order("failed", store.Standing{Condition: perdure.OnError, Step: "charge", ErrorCode: "declined", Reason: "no funds"}),
			"suspended", "at step charge: declined: no funds", "ctl resume orders/failed")
		r.wantWhy(r.order("misfit", store.Standing{Condition: perdure.OnError, ErrorCode: "invalid", Reason: "the input does not fit"}),
			"suspended", "Patch its input", "ctl resume orders/misfit")
		r.wantWhy(r.order("stopped", store.Standing{Condition: perdure.AtBreakpoint, Step: "ship"}), "suspended", "breakpoint", "ship")
		r.wantWhy(r.create(store.New{Ref: orders.Ref("old"), Version: 7}), "no_version", "version 7")
		r.wantWhy(r.create(store.New{Ref: orders.Ref("later"), StartAt: time.Now().Add(time.Hour)}), "waiting", "delayed")
		r.wantWhy(r.create(store.New{Ref: orders.Ref("loaded"), Lock: &store.Lock{Owner: r.worker, Leased: true}}), "running", "on m1")
		r.wantWhy(r.create(store.New{Ref: orders.Ref("stranded"), Lock: &store.Lock{Owner: store.Owner{ID: uuid.New(), Machine: "m9"}, Term: store.Forever}}),
			"locked", "m9", "no expiry", "ctl unlock --force orders/stranded")
		r.wantWhy(r.create(store.New{Ref: perdure.Ref{Service: "carts", Key: "1"}, Kind: perdure.KindService}), "no_worker", "No live worker serves carts")
	})
}

func TestShowWorksOnACorruptStateAndAlwaysHasStateOwnerAndMachine(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.lease(1)
		for key, state := range map[string]store.State{"gzip": {Encoding: store.Gzip, Binary: []byte("not gzip")}, "text": {Text: `{"cut`}} {
			d := r.wantWhy(r.create(store.New{Ref: orders.Ref(key), Body: store.Body{State: state}}), "state_unreadable")
			text, err := json.Marshal(d)
			check(t, err)
			wantText(t, string(text), `"state":null`, `"owner":null`, `"machine":""`, `"state_error":"`, `"ref":"orders/`+key)
		}
	})
}
