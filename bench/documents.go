package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"

	"github.com/dbos-inc/dbos-transact-golang/dbos"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/worker"
)

// ordersDocument is the flow of three steps, each of which the endpoint carries out. Only its answers make the result right.
const ordersDocument = `
flow: ` + documented + `
version: 1
begin: {steps: 0}
result: state.steps
steps:
  - {step: reserve, run: shop.reserve, input: {steps: state.steps}, set: {steps: result.steps}}
  - {step: charge, run: shop.charge, input: {steps: state.steps}, set: {steps: result.steps}}
  - {step: ship, run: shop.ship, input: {steps: state.steps}, set: {steps: result.steps}}
`

// stepCount is what the endpoint takes and gives.
type stepCount struct {
	Steps int `json:"steps"`
}

// shopURL starts the endpoint, which lasts as long as the process.
var shopURL = sync.OnceValue(func() string {
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		var step struct {
			Input stepCount `json:"input"`
		}
		if err := json.NewDecoder(request.Body).Decode(&step); err != nil {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"steps":`+strconv.Itoa(step.Input.Steps+1)+`}`)
	})).URL
})

// documentEngine is a worker that has no Go of the user's.
func documentEngine(ctx context.Context, r *rig, w remoteFlows, c *cleanup) (load, string, error) {
	shop, err := consumer.ParseEndpoint(shopURL(), "", nil)
	if err != nil {
		return load{}, "", err
	}
	in, err := r.install(ctx, r.database, worker.Config{Services: []worker.Service{{Name: perdure.ServiceName{Service: "shop"}, Endpoint: shop}}}, c)
	if err != nil {
		return load{}, "", err
	}
	_, err = flowdoc.Apply(ctx, in.Client, []byte(ordersDocument))
	return load{Caller: ourFlowCallers[w.workload], Name: in.namespace}, in.succeeded(w), err
}

// dbosShopOrders makes the same three calls from the steps of a workflow.
func dbosShopOrders(ctx dbos.Context, _ int) (steps int, err error) {
	for _, name := range stepNames {
		steps, err = dbos.RunAsStep(ctx, func(ctx context.Context) (int, error) {
			answer, err := load{Address: shopURL()}.post(ctx, "", fmt.Sprintf(`{"operation":%q,"input":{"steps":%d}}`, name, steps))
			var count stepCount
			if err == nil {
				err = json.Unmarshal(answer, &count)
			}
			return count.Steps, err
		}, dbos.WithStepName(name))
		if err != nil {
			break
		}
	}
	return steps, err
}
