package console_test

import (
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

func TestPulledStepOutlivesAnImportAndTheEndOfPulling(t *testing.T) {
	r := newRig(t, flow.Define("signups", 1, func(f *signups) { creates(f, "mail").Retry(flow.Retry{Attempts: 1}) }))
	r.expect(200, "PATCH /v1/services/mail/options", `{"endpoint":"pull"}`)
	id := r.start("signups/1", signup{})
	first := r.takeOne(`,"lock":"1h"`)
	file := r.expect(200, "GET /v1/export?service=signups", "").body
	check(t, r.c.Delete(t.Context(), id))
	r.reply(409, first.Token, "heartbeat", "") // which ends the task
	r.expect(200, "POST /v1/import", file, `"added":1`)
	again := r.takeOne("")
	if again.IdempotencyKey != first.IdempotencyKey {
		t.Errorf("after %+v came %+v", first, again)
	}
	r.reply(204, again.Token, "complete", "1")
	r.awaitAccounts(id, "[1]")

	id = r.start("signups/2", signup{})
	r.awaitWaiting(id, "mail.create to pull")
	_, err := r.c.SetOptions(t.Context(), perdure.ServiceName{Service: "mail"}, map[perdure.Option]string{perdure.OptionEndpoint: ""})
	check(t, err)
	testenv.Eventually(t, "the step looks for an endpoint", func() bool {
		for task, err := range r.c.List(t.Context(), perdure.Filter{Site: tasks.Offers.Site, Service: tasks.Offers.Service}) {
			check(t, err)
			toggle := r.c.Suspend
			if task.Status == perdure.Suspended {
				toggle = r.c.Resume
			}
			if command, err := toggle(t.Context(), task.ID, ""); err == nil { // the task may be gone by now
				_ = r.c.Wait(t.Context(), command)
			}
		}
		return r.show(id).ErrorCode == "no_endpoint"
	})
}

func TestResultOverTheLimitIsNoFailureForAHandler(t *testing.T) {
	b := newBilling(t, flow.Define("signups", 1, func(f *signups) {
		f.Scope("try", func(f *signups) { creates(f, "billing") }).CatchAll(nil, func(*signups) {})
	}))
	id := b.start("signups/1", signup{})
	b.next().answer(200, strings.Repeat("1", perdure.MaxState+1))
	b.awaitCondition(id, perdure.OnError)
	if d := b.show(id); d.ErrorCode != flow.CodeBadResult {
		t.Errorf("it stopped for %s: %s", d.ErrorCode, d.Reason)
	}
}

func TestChangedDocumentCountsAnInstanceThatHasNotSavedYet(t *testing.T) {
	b := newBilling(t)
	const document = "{flow: slow, version: 1, steps: [{step: a, run: billing.create}, {receive: approve}]}"
	b.expect(200, "POST /v1/flows", document)
	b.expect(200, "POST /v1/flows", "{flow: parent, version: 1, steps: [{start: child, flow: slow}]}")
	b.start("parent/1", signup{})
	call := b.next()
	b.expect(409, "POST /v1/flows", strings.Replace(document, "approve", "confirm", 1), "strand live instances (1)")
	call.answer(200, "")
}
