// Depot is a worker with flows that are fed by triggers and schedules.
package main

import (
	"context"
	"os"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/trigger"
	"github.com/perdure-dev/perdure/worker"
)

type parcel struct {
	ID    string `json:"id,omitempty"`
	Fault string `json:"fault,omitempty"`
	Scans int    `json:"scans"`
}

var (
	scan = flow.NewMessage[parcel]("scan")

	// A label completes at once, unless it has a fault.
	labels = flow.Define("labels", 1, func(f *flow.Builder[parcel]) {
		f.Step("print", func(_ context.Context, p *parcel) error {
			if p.Fault != "" {
				return flow.Errorf(p.Fault, "the label cannot be printed")
			}
			return nil
		})
	})
	// An order leaves a label with a key of its own, so that one which ran twice would show.
	orders = flow.Define("orders", 1, func(f *flow.Builder[parcel]) {
		flow.Start(f, "label", labels, func(p *parcel) parcel { return *p })
	})
	// A parcel counts its scans for ever.
	parcels = flow.Define("parcels", 1, func(f *flow.Builder[parcel]) {
		f.While("travel", func(*parcel) bool { return true }, func(f *flow.Builder[parcel]) {
			flow.Receive(f, scan, func(p *parcel, _ parcel) { p.Scans++ })
		})
	})
	// A pallet waits for a parcel.
	pallets = flow.Define("pallets", 1, func(f *flow.Builder[parcel]) {
		flow.Call(f, "load", parcels, func(p *parcel) parcel { return *p }, nil)
	})
)

func main() {
	subject := os.Getenv("PERDURE_NAMESPACE")
	worker.Main(labels, orders, parcels, pallets,
		trigger.Start("placed", subject+".placed", orders, func(e trigger.Event[parcel]) (string, parcel, error) {
			return e.Payload.ID, e.Payload, nil
		}),
		trigger.Send("scanned", subject+".scanned.*", scan, func(e trigger.Event[parcel]) (flow.Address, parcel, error) {
			return parcels.OrStart(e.Token(3), parcel{}), e.Payload, nil
		}),
	)
}
