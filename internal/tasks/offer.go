package tasks

import (
	"encoding/json"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// Offers is the flow that has an instance for each step that a service is to pull. One that is active waits to be
// taken. One that is idle has been taken: its revision is the fence, and its timer the end of the lock.
var Offers = perdure.ServiceName{Site: perdure.SystemSite, Service: "tasks"}

// The properties of an offer.
const (
	serviceProperty = "service"
	FlowProperty    = "flow"
)

// Recheck is how often an offer that nobody takes looks whether its flow still waits for it, and its service still pulls.
const Recheck = time.Hour

// An Offer is the state of an instance of [Offers]. The step's input stays in its flow's position, and is protected as that is.
type Offer struct {
	Service perdure.ServiceName `json:"service"`
	Flow    perdure.ID          `json:"flow"`
	Created time.Time           `json:"created"`
	Ticket  interp.Ticket       `json:"ticket"`
	// Lock is the step's heartbeat, or 0.
	Lock time.Duration `json:"lock,omitempty"`
}

// NewOffer gives the instance that a flow's save is to start for an emission.
func NewOffer(e interp.Emission, flow store.Record, trace string, now time.Time) store.New {
	offer := Offer{Service: e.To.ServiceName(), Flow: flow.ID, Created: flow.CreatedAt, Ticket: interp.Ticket(e.Name), Lock: e.Lock}
	state, _ := json.Marshal(offer) // its time came from the store
	ref := Offers.NewRef()
	return store.New{
		Ref: ref, Kind: perdure.KindFlow, Body: payload.Input(ref, state), Condition: perdure.Active, StartAt: now.Add(Recheck),
		Properties: map[string]string{serviceProperty: offer.Service.String(), FlowProperty: flow.Ref.String()},
		Actor:      flow.Ref.String(), Trace: trace,
	}
}

// taken is how an offer stands while a service has it.
func taken(by perdure.ServiceName, until time.Time) *store.Standing {
	return &store.Standing{Condition: perdure.Idle, Waiting: "the answer of " + by.String() + ", which has taken it", NextTimer: until}
}
