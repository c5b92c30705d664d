package document_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
	"github.com/perdure-dev/perdure/internal/engine/document"
	"github.com/perdure-dev/perdure/internal/model"
)

type instance = flowtest.Instance[json.RawMessage]

func read(t testing.TB, text string) *document.Document {
	t.Helper()
	d, mistakes := document.Read([]byte(text))
	if d == nil {
		t.Fatalf("the document has mistakes: %+v", mistakes)
	}
	return d
}

// withSteps gives the flow "main" that has these steps.
func withSteps(steps string) string {
	return "flow: main\nversion: 1\nsteps:\n" + strings.TrimLeft(steps, "\n")
}

func named(name string) *flow.Flow[json.RawMessage, json.RawMessage] {
	return flow.Named[json.RawMessage, json.RawMessage](name)
}

func host(t *testing.T, w *flowtest.World, documents ...string) {
	t.Helper()
	for _, text := range documents {
		w.Host(model.Define(read(t, text).Spec))
	}
}

// start starts the flow "main", which must be hosted.
func start(t *testing.T, w *flowtest.World, input string) instance {
	t.Helper()
	if _, err := named("main").Start(context.Background(), w, "1", json.RawMessage(input)); err != nil {
		t.Fatal(err)
	}
	return flowtest.Find(w, named("main"), "1")
}

func send(to instance, name, payload string) {
	flowtest.Send(to, flow.NewMessage[json.RawMessage](name), json.RawMessage(payload))
}

func ask(to instance, name, question string) string {
	answer, err := flowtest.Ask(to, flow.NewRequest[json.RawMessage, json.RawMessage](name), json.RawMessage(question))
	if err != nil {
		return "rejected: " + err.Error()
	}
	return string(answer)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func endsWith(t *testing.T, in instance, result string) {
	t.Helper()
	equal(t, "the result", string(in.Await()), result)
}

func suspendsWith(t *testing.T, in instance, code, reason string) {
	t.Helper()
	if got := in.Settle(); got.Status != perdure.Suspended || got.ErrorCode != code || !strings.Contains(got.Reason, reason) {
		t.Errorf("it is %s with %s: %s; want it suspended with %s: %s", got.Status, got.ErrorCode, got.Reason, code, reason)
	}
}
