package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/worker"
)

const (
	invoiceCount = 20
	watchEvery   = 100 * time.Millisecond
)

var invoiceService = perdure.ServiceName{Site: perdure.DefaultSite, Service: "invoices"}

// invoices is an external service. Its endpoint is a real HTTP server, inside the demo.
func invoices() sample {
	return sample{
		service:   invoiceService.Service,
		configure: serveInvoices,
		seed:      seedInvoices,
		show:      showInvoices,
		try: []suggestion{
			{args: "show invoices/inv-7", why: "why the command on inv-7 failed", needs: "invoices/inv-7"},
			{args: "resume invoices/inv-1 --wait", why: "let inv-1 run again", needs: "invoices/inv-1"},
			{args: `command invoices/inv-3 remind '{"via":"email"}' --wait`, why: "a command of the service's own, and its result", needs: "invoices/inv-3"},
			{args: "history invoices/inv-1", why: "who did what to it, when and why", needs: "invoices/inv-1"},
			{args: "suspend --service invoices --status running --prop region=eu --prop ledger=open --reason audit --yes --wait",
				why: "suspend many at once", needs: "invoices/inv-2"},
		},
	}
}

func serveInvoices(s *stage, cfg *worker.Config) error {
	return s.serve(cfg, invoiceService, controlInvoice, map[perdure.Option]string{perdure.OptionCommands: "remind"})
}

// controlInvoice is all that an external service writes. It rejects commands on invoices whose ledger is locked.
func controlInvoice(w http.ResponseWriter, r *http.Request) {
	var command struct {
		Type       string               `json:"type"`
		Key        string               `json:"key"`
		Argument   struct{ Via string } `json:"argument"`
		Properties map[string]string    `json:"properties"`
	}
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&command); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if command.Properties["ledger"] == "locked" {
		http.Error(w, "the ledger of "+command.Key+" is locked", http.StatusServiceUnavailable)
		return
	}
	if command.Type == "remind" {
		_ = json.NewEncoder(w).Encode(map[string]string{"reminded": command.Key, "via": cmp.Or(command.Argument.Via, "letter")})
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func seedInvoices(ctx context.Context, s *stage) error {
	_, _, err := s.store.Import(ctx, func(yield func(store.New, error) bool) {
		for n := 1; n <= invoiceCount; n++ {
			properties := map[string]string{"region": []string{"eu", "us"}[n%2], "ledger": "open"}
			if n%7 == 0 {
				properties["ledger"] = "locked"
			}
			ref := invoiceService.Ref(fmt.Sprintf("inv-%d", n))
			if !yield(store.New{Ref: ref, Kind: perdure.KindExternal, Properties: properties, Actor: actor}, nil) {
				return
			}
		}
	})
	return err
}

func showInvoices(ctx context.Context, s *stage) error {
	s.say("\nThe external service invoices has %d instances. Its HTTP endpoint runs inside this demo.", invoiceCount)

	good := invoiceService.Ref("inv-1")
	s.say("\n1. Suspending %s.", good)
	command, err := s.client.Suspend(ctx, good.ID(), "the customer disputes it")
	if err != nil {
		return err
	}
	s.say("   The command is committed to PostgreSQL and announced on JetStream.")
	if err := s.client.Wait(ctx, command); err != nil {
		return err
	}
	instance, err := s.client.Get(ctx, good.ID())
	if err != nil {
		return err
	}
	s.say("   The endpoint accepted it, and %s is %s.", good, instance.Status)

	bad := invoiceService.Ref("inv-7")
	s.say("\n2. Suspending %s, which the endpoint rejects.", bad)
	command, err = s.client.Suspend(ctx, bad.ID(), "year-end audit")
	if err != nil {
		return err
	}
	if err := followAttempts(ctx, s, command); err != nil {
		return err
	}
	for entry, err := range s.client.Errors(ctx, perdure.Filter{IDs: []perdure.ID{bad.ID()}}) {
		if err == nil {
			s.say("   Attempt %d failed too, and was the last. The command is in the error log: %s, %q.", entry.Attempts, entry.Code, entry.Message)
		}
		return err
	}
	return errors.New("its command left the queue, but not for the error log")
}

// followAttempts tells of each failure that the queue shows, until the command has left it.
func followAttempts(ctx context.Context, s *stage, command perdure.Command) error {
	for told := 0; ; {
		page, err := s.client.QueuePage(ctx, perdure.Filter{IDs: []perdure.ID{command.InstanceID}}, client.Paging{})
		if err != nil || len(page.Items) == 0 || page.Items[0].ID != command.ID {
			return err
		}
		if now := page.Items[0]; now.State == perdure.CommandPending && now.Attempts > told {
			told = now.Attempts
			s.say("   Attempt %d failed with %s. The next is in %s.", told, now.LastCode, max(0, time.Until(now.Until)).Round(time.Second))
		}
		if err := pace.Pause(ctx, watchEvery); err != nil {
			return err
		}
	}
}
