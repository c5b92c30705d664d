package demo

import (
	"context"
	_ "embed" // for the document
	"encoding/json"
	"errors"
	"net/http"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/worker"
)

//go:embed signups.yaml
var signupsDocument []byte

var (
	signupFlow     = perdure.ServiceName{Site: perdure.DefaultSite, Service: "signups"}
	accountService = perdure.ServiceName{Site: perdure.DefaultSite, Service: "accounts"}
)

// signups is a flow document, and the external service that carries out its steps.
func signups() sample {
	return sample{
		service:   signupFlow.Service,
		configure: func(s *stage, cfg *worker.Config) error { return s.serve(cfg, accountService, stepOfAccounts, nil) },
		seed:      seedSignups,
		try: []suggestion{
			{args: "flows show signups", why: "a flow that is written in YAML", needs: "signups/acme"},
			{args: `send signups/acme approve '{"by":"ana"}'`, why: "give it the approval that it waits for", needs: "signups/acme"},
		},
	}
}

// stepOfAccounts is all that the service writes. An account's id comes from the idempotency key, so a repeat opens no second one.
func stepOfAccounts(w http.ResponseWriter, r *http.Request) {
	var step struct {
		Operation string `json:"operation"`
		Key       string `json:"idempotency_key"`
	}
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&step); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if step.Operation == "open" {
		_ = json.NewEncoder(w).Encode(map[string]string{"id": "account-" + step.Key[:min(len(step.Key), 8)]}) // the worker calls again if it is lost
	}
}

func seedSignups(ctx context.Context, s *stage) error {
	// A document of that name which is there already is the user's, and stays.
	if _, err := flowdoc.Show(ctx, s.client, signupFlow, 0); errors.Is(err, perdure.ErrNotFound) {
		if _, err := flowdoc.Apply(ctx, s.client, signupsDocument); err != nil {
			return err
		}
	}
	_, err := s.client.Start(ctx, client.Start{Ref: signupFlow.Ref("acme"), Input: perdure.JSON(`{"email":"it@acme.example","seats":250}`)})
	return err
}
