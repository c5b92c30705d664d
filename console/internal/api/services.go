package api

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/insight"
)

func (s *server) services() {
	add(s, route{at: "GET /v1/service-names", id: "listServiceNames", role: read, summary: "List the names of the services, without counting their instances"},
		func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[perdure.Page[string]], error) {
			return whole(c.ServiceNames(ctx))
		})
	add(s, route{at: "GET /v1/services", id: "listServices", role: read, summary: "List the services, with their counts and options"},
		everything((*client.Client).Services))
	add(s, route{at: "GET /v1/services/{service}", id: "showService", role: read, summary: "Show one service"},
		func(ctx context.Context, c *client.Client, in *struct{ Named }) (*reply[client.Service], error) {
			return answer(c.Service(ctx, in.name))
		})
	add(s, route{at: "PATCH /v1/services/{service}/options", id: "setOptions", role: admin, summary: "Set options on all workers; an empty value resets one"},
		func(ctx context.Context, c *client.Client, in *struct {
			Named
			Body map[perdure.Option]string
		},
		) (*reply[map[perdure.Option]perdure.Setting], error) {
			return answer(c.SetOptions(ctx, in.name, in.Body))
		})
	add(s, route{at: "GET /v1/services/{service}/deletions", id: "countDeletions", role: read, summary: "Count what a change of options would delete"},
		countDeletions)
	add(s, route{at: "POST /v1/services/{service}/hold", id: "holdService", role: operate, summary: "Stop all progress of a service"},
		func(ctx context.Context, c *client.Client, in *holdRequest) (*struct{}, error) {
			return nil, c.Hold(in.onto(ctx), in.name)
		})
	add(s, route{at: "POST /v1/services/{service}/release", id: "releaseService", role: operate, summary: "End a hold"},
		func(ctx context.Context, c *client.Client, in *holdRequest) (*struct{}, error) {
			return nil, c.Release(in.onto(ctx), in.name)
		})
	add(s, route{at: "PUT /v1/services/{service}/kind", id: "setKind", role: admin, summary: "Make a name into another kind of service"},
		func(ctx context.Context, c *client.Client, in *struct {
			Named
			Body kindBody
		},
		) (*struct{}, error) {
			return nil, c.SetKind(ctx, in.name, in.Body.Kind, in.Body.Force)
		})

	add(s, route{at: "GET /v1/breakpoints", id: "listBreakpoints", role: read, summary: "List the breakpoints"}, everything((*client.Client).Breakpoints))
	add(s, route{at: "PUT /v1/services/{service}/breakpoints/{step}", id: "addBreakpoint", role: operate, summary: "Suspend a flow before a step"},
		func(ctx context.Context, c *client.Client, in *breakpointRequest) (*struct{}, error) {
			return nil, c.AddBreakpoint(ctx, in.breakpoint())
		})
	add(s, route{at: "DELETE /v1/services/{service}/breakpoints/{step}", id: "removeBreakpoint", role: operate, summary: "Remove a breakpoint"},
		func(ctx context.Context, c *client.Client, in *breakpointRequest) (*struct{}, error) {
			return nil, c.RemoveBreakpoint(ctx, in.breakpoint())
		})

	add(s, route{at: "GET /v1/workers", id: "listWorkers", role: read, summary: "List the workers, and how each stands"}, listWorkers)
	add(s, route{at: "GET /v1/activity", id: "getActivity", role: read, summary: "Give the throughput and failures of the last half hour"},
		func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[perdure.Page[insight.Period]], error) {
			return whole(insight.Activity(ctx, c))
		})
}

type holdRequest struct {
	Named
	Once
}

type kindBody struct {
	Kind  perdure.Kind `json:"kind" doc:"flow, service or external."`
	Force bool         `json:"force,omitempty" doc:"Changes it even if it has instances that are not completed."`
}

func listWorkers(ctx context.Context, c *client.Client, in *struct {
	All bool `query:"all" doc:"Add the workers that were lost in the last day."`
},
) (*reply[perdure.Page[client.WorkerStatus]], error) {
	workers, err := c.WorkerStatuses(ctx)
	return whole(slices.DeleteFunc(workers, func(w client.WorkerStatus) bool { return w.State == client.WorkerLost && !in.All }), err)
}

func countDeletions(ctx context.Context, c *client.Client, in *struct {
	Named
	Retention    string   `query:"retention" doc:"The new value of the option."`
	OnCompletion string   `query:"on_completion" doc:"The new value of the option."`
	Set          []string `query:"set,explode" doc:"Any options, each as OPTION=VALUE. No value resets one."`
},
) (*reply[client.Deletions], error) {
	values := map[perdure.Option]string{perdure.OptionRetention: in.Retention, perdure.OptionOnCompletion: in.OnCompletion}
	maps.DeleteFunc(values, func(_ perdure.Option, value string) bool { return value == "" })
	for _, pair := range in.Set {
		option, value, _ := strings.Cut(pair, "=")
		values[perdure.Option(option)] = value
	}
	return answer(c.PreviewOptions(ctx, in.name, values))
}

// everything makes the handler of a list that has no filter and no pages.
func everything[T any](list func(*client.Client, context.Context) ([]T, error),
) func(context.Context, *client.Client, *struct{}) (*reply[perdure.Page[T]], error) {
	return func(ctx context.Context, c *client.Client, _ *struct{}) (*reply[perdure.Page[T]], error) {
		return whole(list(c, ctx))
	}
}

type breakpointRequest struct {
	Named
	Step string `path:"step"`
	Key  string `query:"key" doc:"The one instance to stop. The default is all."`
}

func (r *breakpointRequest) breakpoint() client.Breakpoint {
	return client.Breakpoint{ServiceName: r.name, Key: r.Key, Step: r.Step}
}
