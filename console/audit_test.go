package console_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

// unaudited has the routes that write and leave no entry: they are an application's own work, or change nothing.
var unaudited = []string{
	"POST /v1/instances", "POST /v1/instances/{id}/messages", "POST /v1/messages", "POST /v1/instances/{id}/requests", "POST /v1/requests",
	"POST /v1/services/{service}/{key}/{operation}", "PUT /v1/instances/{id}/status", "PUT /v1/instances/{id}/state", "POST /v1/instances/{id}/renew",
	"POST /v1/tasks/take", "POST /v1/tasks/{token}/complete", "POST /v1/tasks/{token}/fail", "POST /v1/tasks/{token}/heartbeat", "POST /v1/actions/preview",
	"POST /v1/flows/check",
}

// audited has, for each other route of the API that writes, the action of its entry and a request that leaves one. They are made in this order.
var audited = []struct{ route, action, more string }{
	{"POST /v1/instances/{id}/retry", "retry", "?wait=1m"},
	{"POST /v1/instances/{id}/dismiss", "dismiss", ""},
	{"POST /v1/services/{service}/hold", "hold", ""},
	{"POST /v1/services/{service}/release", "release", ""},
	{"PATCH /v1/services/{service}/options", "set-options", `{"retention":"99h"}`},
	{"PUT /v1/services/{service}/breakpoints/{step}", "add-breakpoint", ""},
	{"DELETE /v1/services/{service}/breakpoints/{step}", "remove-breakpoint", ""},
	{"PUT /v1/schedules/{name}", "set-schedule", `{"cron":"@yearly","flow":"{service}"}`},
	{"POST /v1/schedules/{name}/run", "run-schedule", ""},
	{"POST /v1/schedules/{name}/backfill", "backfill", `{"from":"2019-12-31T00:00:00Z","to":"2020-01-02T00:00:00Z"}`},
	{"POST /v1/schedules/{name}/pause", "suspend", "?wait=1m"},
	{"POST /v1/schedules/{name}/resume", "resume", "?wait=1m"},
	{"DELETE /v1/schedules/{name}", "delete", ""},
	{"POST /v1/actions", "cancel", `{"type":"cancel","filter":{"service":"receipts"}}`},
	{"POST /v1/actions/stream", "terminate", `{"type":"terminate","filter":{"service":"receipts"}}`},
	{"POST /v1/jobs", "skip", `{"type":"skip","filter":{"service":"receipts"}}`},
	{"POST /v1/flows", "apply-flow", "{flow: hello, version: 1, steps: [{suspend: a}]}"},
	{"POST /v1/tokens", "create-token", `{"name":"{name}","role":"read"}`},
	{"DELETE /v1/tokens/{name}", "revoke-token", ""},
	{"POST /v1/keys/rotate", "rotate-encryption-keys", ""},
	{"PUT /v1/audit/retention", "set-audit-retention", `{"retention":"400d"}`},
	{"DELETE /v1/instances/{id}", "delete", "?reason=duplicate"},
	// The rest are aimed at an instance of a service that no worker has.
	{"POST /v1/import", "import", "service,key\n{service},{key}\n"},
	{"PUT /v1/services/{service}/kind", "set-kind", `{"kind":"external","force":true}`},
	{"POST /v1/instances/{id}/commands", "suspend", `{"type":"suspend"}`},
	{"DELETE /v1/instances/{id}/commands", "withdraw", ""},
	{"DELETE /v1/commands/{command}", "withdraw", ""},
	{"POST /v1/instances/{id}/lock", "unlock", `{"force":true}`},
	{"POST /v1/instances/{id}/unlock", "unlock", `{"force":true}`},
}

func TestEveryRouteThatChangesSomethingLeavesAnAuthenticatedEntry(t *testing.T) {
	w := newTeams(t)
	known := slices.Clone(unaudited)
	s := w.newSubject("carts", "ours")
	for _, step := range audited {
		switch known = append(known, step.route); step.route {
		case "POST /v1/import":
			s = subject{service: "parcels", key: "1", id: perdure.Ref{Service: "parcels", Key: "1"}.ID()}
		case "DELETE /v1/commands/{command}":
			later := decode[perdure.Command](t, w.expect(202, s.aim("POST /v1/instances/{id}/commands"), `{"type":"cancel","at":"1h"}`))
			w.expect(200, s.aim("GET /v1/audit?limit=1&ref={ref}"), "", `"action":"cancel"`, "waits until", later.ID.String())
			step.route = "DELETE /v1/commands/" + later.ID.String()
		case "POST /v1/instances/{id}/lock":
			w.expect(200, s.aim(step.route), "{}")
		}
		request, body := s.aim(step.route), s.aim(step.more)
		if strings.HasPrefix(body, "?") {
			request, body = request+body, ""
		}
		before := w.auditLog("")
		a := w.as(client.RoleAdmin, request, body)
		if !slices.ContainsFunc(w.auditLog("")[len(before):], func(e perdure.AuditEntry) bool { return e.Action == step.action && e.Authenticated }) {
			t.Errorf("%s left no authenticated %s; its answer was %d %.500s", request, step.action, a.status, a.body)
		}
	}
	for _, route := range closedRoutes(w.c) {
		if at := route.Method + " " + route.Path; route.Method != http.MethodGet && strings.HasPrefix(route.Path, "/v1/") && !slices.Contains(known, at) {
			t.Errorf("%s writes; record it with Parts.Audited and add it to audited, or else to unaudited", at)
		}
	}
	if log := w.expect(200, "GET /v1/audit?limit=500", "").body; strings.Contains(log, card) {
		t.Errorf("the audit log holds a state: %s", log)
	}
	w.expect(200, "GET /audit?who=admin&since=1h", "", "duplicate", "400d")
}

func (r *rig) auditLog(query string) []perdure.AuditEntry {
	r.t.Helper()
	return decode[perdure.Page[perdure.AuditEntry]](r.t, r.expect(200, "GET /v1/audit?oldest_first=true&limit=500"+query, "")).Items
}

func TestJobAndDelayedActionAreEachOneEntryWithTheirCounts(t *testing.T) {
	r := newRig(t)
	for key, total := range map[string]int64{"1": 5, "2": 50, "3": 500} {
		r.awaitCondition(r.start("orders/"+key, order{Total: total}), perdure.Idle)
	}
	finalCounts := func(n int) perdure.AuditCounts {
		var log []perdure.AuditEntry
		testenv.Eventually(t, "the final counts", func() bool {
			log = r.auditLog("&service=orders")
			return len(log) == n && log[n-1].Counts.Final
		})
		return *log[n-1].Counts
	}
	r.expect(202, "POST /v1/jobs", `{"type":"suspend","filter":{"service":"orders","where":"state.total > 10","step":"approve","at_step_for":"0s"}}`)
	if got := finalCounts(1); got != (perdure.AuditCounts{Accepted: 2, Done: 2, Final: true}) {
		t.Errorf("the job has the counts %+v", got)
	}
	_, err := r.c.Apply(t.Context(), client.Action{Verb: client.Resume, At: time.Now()}, client.Matching(perdure.Filter{Service: "orders"}), client.ApplyOptions{})
	check(t, err)
	if got := finalCounts(2); got.Accepted != 3 || got.Done != 3 {
		t.Errorf("the delayed action has the counts %+v", got)
	}

	where := "where=" + url.QueryEscape("state.total > 10")
	r.expect(200, "GET /v1/instances/count?service=orders&"+where, "", `"count":2`, `"read":3`)
	r.expect(200, "GET /instances?service=orders&"+where, "", "This is a scan", "orders/2", "orders/3")
	r.expect(200, "GET /errors?service=orders&"+where, "", "This is a scan")
	r.expect(200, "GET /instances?where=total", "", `id="mistake"`)
	r.expect(200, "GET /act?verb=delete&scope=filter&service=orders&at_step_for=0s&"+where, "", "Delete 2 instances", "Reason, for the audit log")
}

func TestAuditLogAndScansKeepToTheGrant(t *testing.T) {
	w := newTeams(t)
	for _, ref := range []string{"carts/1", "ledgers/1", "ledgers/2"} {
		w.awaitCondition(w.start(ref, order{Customer: card}), perdure.OnError)
	}
	ask := w.holder(client.Grant{Services: []string{"carts"}, NoState: true})
	w.expect(200, "POST /v1/actions", `{"type":"delete","filter":{"status":"suspended"},"reason":"stale"}`)
	log := decode[perdure.Page[perdure.AuditEntry]](t, ask("GET /v1/audit?follow=true&wait=1m", "")).Items
	if len(log) != 1 || log[0].Counts.Accepted != 1 {
		t.Errorf("the team of carts is told %+v", log)
	}
	for request, status := range map[string]int{"GET /v1/audit?service=ledgers": 403, "GET /v1/instances?where=true": 403, "GET /v1/audit?service=carts": 200} {
		if a := ask(request, ""); a.status != status {
			t.Errorf("%s gave %d", request, a.status)
		}
	}
	for service, told := range map[string]bool{"carts": true, "ledgers": false} {
		if a := ask("GET /v1/instances/"+(perdure.Ref{Service: service, Key: "1"}).ID().String(), ""); strings.Contains(a.body, "stale") != told {
			t.Errorf("the deleted %s/1 gave %s", service, a.body)
		}
	}
}
