package console_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/system/binding"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/worker"
)

const onboarding = `flow: onboarding
version: 1
steps:
  - step: provision
    run: billing.create                # an external service, and the operation to name to it
    input: '{"email": state.email}'    # the whole state, if left out
    set: {account: result.id}
    retry: {attempts: 3, delay: 100ms}
    undo: {run: billing.remove}
  - receive: approve
    timeout: 48h
    set: {approved_by: message.by}
  - if: large
    when: state.seats > 100
    then:
      - step: notify
        run: billing.notify
`

// documentRig has workers with no Go of the user's. The rig's own leaves documents to them.
type documentRig struct {
	*rig
	billing string
	mu      sync.Mutex
	calls   []string
}

func newDocumentRig(t *testing.T) *documentRig {
	r := &documentRig{rig: newRigOn(t, worker.Host{NoDocuments: true}, nil)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		var step struct {
			Ref, Operation string
			Input          json.RawMessage
		}
		if err := json.NewDecoder(req.Body).Decode(&step); err != nil {
			t.Error(err)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.calls = append(r.calls, fmt.Sprintf("%s %s %s", step.Ref, step.Operation, step.Input))
		fmt.Fprint(w, `{"id":9007199254740993}`)
	}))
	t.Cleanup(server.Close)
	r.billing = server.URL
	return r
}

func (r *documentRig) addWorker(triggers ...host.Definition) *worker.Worker {
	endpoint, err := consumer.ParseEndpoint(r.billing, "", nil)
	check(r.t, err)
	p := ops.Of(r.c)
	w, err := worker.Start(r.t.Context(), worker.Config{
		Store: p.Store, NATS: p.NATS, Namespace: p.Namespace, Logger: slog.New(slog.DiscardHandler), Definitions: triggers,
		Services: []worker.Service{{Name: perdure.ServiceName{Service: "billing"}, Endpoint: endpoint}},
	})
	check(r.t, err)
	r.t.Cleanup(func() { _ = w.Shutdown(context.Background()) })
	return w
}

// act gives an instance a command, and waits until it has been carried out.
func (r *documentRig) act(key, command string) {
	r.t.Helper()
	r.expect(200, "POST /v1/instances/onboarding%2F"+key+"/commands?wait=1m", command)
}

func (r *documentRig) waiting(key, input string) perdure.ID {
	r.t.Helper()
	id := r.start("onboarding/"+key, json.RawMessage(input))
	testenv.Eventually(r.t, "the wait for approval", func() bool { return r.show(id).Step == "approve" && r.show(id).Condition == perdure.Idle })
	return id
}

func (r *documentRig) approve(key string) {
	r.t.Helper()
	_, err := r.c.Send(r.t.Context(), client.Send{To: perdure.ServiceName{Service: "onboarding"}.Ref(key).ID(), Name: "approve", Payload: perdure.JSON(`{"by":"ana"}`)})
	check(r.t, err)
}

func TestAnAppliedDocumentRunsOnEveryWorkerWithNoRestart(t *testing.T) {
	r := newDocumentRig(t)
	first, second := r.addWorker(), r.addWorker()
	if a := r.as(client.RoleOperate, "POST /v1/flows", onboarding); a.status != 403 {
		t.Errorf("an operator's apply gave %+v", a)
	}
	r.expect(200, "POST /v1/flows", onboarding, `"changed":true,"replaced":false,"workers":2}`)
	r.expect(200, "POST /v1/flows", "# the same\r\n"+onboarding, `"changed":false,"replaced":false,"workers":2}`)
	if d := decode[flowdoc.Document](t, r.expect(200, "GET /v1/flows/onboarding", "")); d.Text != onboarding || d.AppliedBy != "admin" {
		t.Errorf("it shows %+v", d)
	}
	if a := r.expect(200, "GET /v1/audit?service=onboarding", "", `"actor":"admin"`); strings.Count(a.body, `"action":"apply-flow"`) != 1 {
		t.Errorf("the audit log is %s", a.body)
	}
	large, cancelled := r.waiting("1", `{"email":"a@example.com","seats":101}`), r.waiting("2", `{"email":"b@example.com"}`)

	// A worker that starts later takes the instances over.
	check(t, first.Shutdown(t.Context()))
	check(t, second.Shutdown(t.Context()))
	r.addWorker()
	r.approve("1")
	r.awaitCondition(large, perdure.Succeeded)
	r.act("2", `{"type":"cancel"}`)
	r.awaitCondition(cancelled, perdure.Cancelled)
	r.mu.Lock()
	defer r.mu.Unlock()
	if got, want := strings.Join(r.calls, "\n"), `onboarding/1 create {"email":"a@example.com"}
onboarding/2 create {"email":"b@example.com"}
onboarding/1 notify {"email":"a@example.com","seats":101,"account":9007199254740993,"approved_by":"ana"}
onboarding/2 remove {"email":"b@example.com","account":9007199254740993}`; got != want {
		t.Errorf("the service got:\n%s\nwant:\n%s", got, want)
	}
}

func TestAChangedDocumentNeverStrandsAnInstance(t *testing.T) {
	r := newDocumentRig(t)
	r.addWorker()
	r.expect(200, "POST /v1/flows", onboarding)
	mended, patched, upgraded := r.waiting("mended", `{"email":"a"}`), r.waiting("patched", `{"email":"b"}`), r.waiting("upgraded", `{"email":"c"}`)

	r.approve("patched")
	r.awaitCondition(patched, perdure.OnError)
	if d := r.show(patched); d.ErrorCode != "missing_field" || !strings.Contains(d.Reason, "state.seats") {
		t.Errorf("it is suspended with %s: %s", d.ErrorCode, d.Reason)
	}
	r.act("patched", `{"type":"patch","argument":{"seats":1}}`)
	r.act("patched", `{"type":"resume"}`)
	r.awaitCondition(patched, perdure.Succeeded)
	r.expect(200, "GET /v1/instances/onboarding%2Fpatched/result", "", `"account":9007199254740993`)

	// An instance that waits in memory goes on with the mended expression.
	r.expect(200, "POST /v1/flows", strings.Replace(onboarding, "state.seats", "state.?seats.orValue(0)", 1), `"replaced":true,"workers":1`)
	r.approve("mended")
	r.awaitCondition(mended, perdure.Succeeded)

	renamed := strings.Replace(onboarding, "receive: approve", "receive: approve\n    name: confirm", 1)
	r.expect(409, "POST /v1/flows", renamed, "strand live instances (1)", "the step approve is gone", "the version 2")
	second := strings.Replace(renamed, "version: 1", `version: 2
upgrades: [{from: 1, renamed: {approve: confirm}, convert: {account: state.account, seats: 5}}]`, 1)
	r.expect(200, "POST /v1/flows", second, `"version":2,"changed":true,"replaced":false`)
	r.expect(204, "PUT /v1/services/onboarding/breakpoints/large", "")
	r.act("upgraded", `{"type":"upgrade","argument":2}`)
	r.approve("upgraded")
	r.awaitCondition(upgraded, perdure.AtBreakpoint)
	r.act("upgraded", `{"type":"resume"}`)
	r.awaitCondition(upgraded, perdure.Succeeded)
	r.expect(200, "GET /v1/instances/onboarding%2Fupgraded/result", "", `{"account":9007199254740993,"seats":5,"approved_by":"ana"}`)
	r.expect(200, "POST /v1/flows", renamed, `"replaced":true`, "new instances still take version 2")
}

func TestATriggerStartsADocumentThatHasLimitsAndOptions(t *testing.T) {
	r := newDocumentRig(t)
	p := ops.Of(r.c)
	js, err := jetstream.New(p.NATS)
	check(t, err)
	subject := "signups." + p.Namespace
	_, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "signups-" + p.Namespace, Subjects: []string{subject}})
	check(t, err)
	r.addWorker(binding.Declared{Name: "signups", Subject: subject, Start: "limited"}.Binding().Definition())
	r.expect(200, "POST /v1/flows", `
flow: limited
version: 1
options: {on_error: fail}
steps:
  - {step: a, run: billing.create, limits: [{name: bank, at_once: 1, key: state.bank}]}
  - {throw: stop, code: stopped}`)
	for range 3 {
		_, err = js.Publish(t.Context(), subject, []byte(`{"bank":"b"}`))
		check(t, err)
	}
	testenv.Eventually(t, "the ends of the flows", func() bool {
		return r.count(perdure.Filter{Service: "limited", ErrorCode: "stopped", Condition: perdure.Failed}) == 3
	})
}

func TestADocumentTakesNothingThatIsNotItsOwn(t *testing.T) {
	r := newRig(t)
	document := func(name, step string) string { return "{flow: " + name + ", version: 1, steps: [" + step + "]}" }
	r.expect(409, "POST /v1/flows", document("orders", "{suspend: a}"), "written in Go")
	r.expect(409, "POST /v1/flows", document("invoices", "{suspend: a}"), "an external service")
	r.expect(422, "POST /v1/flows", document(`"system:bulk"`, "{suspend: a}"), "line 1")
	r.expect(200, "POST /v1/flows", document("theirs", "{step: a, run: invoice.send}"), "did you mean invoices?")

	_, secret, err := r.c.CreateLimitedToken(t.Context(), "team", client.RoleAdmin, 0, client.Grant{Services: []string{"ours"}})
	check(t, err)
	for body, want := range map[string]int{
		document("theirs", "{suspend: a}"): 403, document("ours", "{step: a, run: invoices.send}"): 403, document("ours", "{start: a, flow: orders}"): 403,
		document("ours", "{publish: a, subject: s, payload: 1}"): 403, document("ours", "{start: a, flow: ours}"): 200,
	} {
		if a := r.send("POST /v1/flows", body, "Authorization", "Bearer "+secret); a.status != want {
			t.Errorf("%s gave %+v, not %d", body, a, want)
		}
	}
	if a := r.send("GET /v1/flows", "", "Authorization", "Bearer "+secret); !strings.Contains(a.body, "ours") || strings.Contains(a.body, "theirs") {
		t.Errorf("the team's list is %s", a.body)
	}
}

func TestTheConsoleChecksAppliesAndShowsDocuments(t *testing.T) {
	r, _ := servedQuietly(t, console.Config{})
	form := func(do, text string) string { return url.Values{"do": {do}, "document": {text}}.Encode() }
	text := "flow: hello\nversion: 1\nsteps:\n  - suspend: a # " + markup + "\n"
	r.expect(422, "POST /apply", form("apply", strings.Replace(text, "suspend", "suspnd", 1)), "Line 4", "did you mean suspend?")
	r.expect(200, "POST /v1/flows/check", "flow: hello", `"valid":false`, `"line":1`)
	r.expect(200, "POST /apply", form("check", text), "not applied yet")
	r.expect(404, "GET /flow-documents/hello", "")
	r.expect(200, "POST /apply", form("apply", text), "is applied", "No worker")
	for _, page := range []string{"/flow-documents", "/flow-documents/hello", "/apply?from=hello&version=1"} {
		if a := r.expect(200, "GET "+page, "", "hello"); strings.Contains(a.body, "<img src=x") {
			t.Errorf("%s takes the document for HTML", page)
		}
	}
	if a := r.send("GET /flow.schema.json", ""); a.body != string(flowdoc.Schema()) {
		t.Errorf("the schema is served as %.200s", a.body)
	}
}
