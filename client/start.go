package client

import (
	"cmp"
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/carried"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/store"
)

// Start describes an instance to start. Only Ref.Service is needed.
type Start struct {
	// Ref with no Key gets a generated one, which is also the instance's id.
	Ref perdure.Ref
	// Input is a flow's input, or the first state of any other instance.
	Input      perdure.JSON
	Properties map[string]string
	// At delays the first step of a flow. The instance exists, and takes messages, at once.
	At time.Time
	// Tenant says whose flow it is, in up to [perdure.MaxTenant] bytes. When work has to wait, tenants take turns.
	Tenant string
	// Priority puts a flow ahead of others of its tenant, or behind them if it is negative. Each point
	// counts as a minute of waiting, up to [perdure.MaxPriority]. A flow's children inherit both.
	Priority int
	// Kind says what the service is. It counts only while no worker has registered it.
	Kind perdure.Kind
	// ID, if set, makes a repeat [perdure.ErrDuplicate] for as long as Remember, even if the instance
	// has been deleted on completion. It needs a key. A Remember of zero is as long as the instance.
	ID       string
	Remember time.Duration
	// Reuse lets it take the key of an instance that exists. The history of the new run names the earlier one.
	Reuse perdure.Reuse
}

// Start creates an instance. If there is one at that ref already the error is
// [perdure.ErrExists], so a start with a key is safe to repeat, unless it has a rule of [Start.Reuse].
func (c *Client) Start(ctx context.Context, s Start) (perdure.Instance, error) {
	if outbox := c.parts().Outbox; outbox != nil {
		result, err := c.create(ctx, outbox, s)
		return result.Instance, err
	}
	result, err := c.start(ctx, s, nil)
	c.parts().Stirred.Note(result.Instance)
	return result.Instance, err
}

// start takes the watch of a caller who goes on to await the instance, or nil.
func (c *Client) start(ctx context.Context, s Start, watch *endWatch) (store.Result, error) {
	if host := c.parts().Host; host != nil {
		return c.create(ctx, host, s)
	}
	return c.create(ctx, handover{c, s.Input, watch}, s)
}

// creator is a store, a transaction or a host.
type creator interface {
	Create(context.Context, store.New) (store.Result, error)
}

func (c *Client) create(ctx context.Context, w creator, s Start) (store.Result, error) {
	return ambient.Intercept(ctx, c.parts().Interceptors, perdure.Work{Kind: perdure.WorkStart, Ref: s.Ref},
		func(ctx context.Context) (store.Result, error) { return c.createTraced(ctx, w, s) })
}

func (c *Client) createTraced(ctx context.Context, w creator, s Start) (store.Result, error) {
	ctx, span := tracing.Start(ctx, tracing.Producer, "start", s.Ref.Service, perdure.Ref{})
	var result store.Result
	n, err := s.toNew(ctx, c)
	if err == nil {
		span.SetRef(n.Ref)
		result, err = w.Create(ctx, n)
	}
	span.End(err)
	return result, err
}

func (s Start) toNew(ctx context.Context, c *Client) (store.New, error) {
	if s.Ref.Key == "" {
		if s.ID != "" {
			return store.New{}, perdure.Errorf(perdure.ErrInvalid, "a start with an id needs a key, or its repeat would be another instance")
		}
		s.Ref = s.Ref.ServiceName().NewRef()
	}
	if err := cmp.Or(s.Ref.Check(), systemsite.Refuse(s.Ref.ServiceName()), c.parts().Grant.Check(s.Ref.ServiceName())); err != nil {
		return store.New{}, err
	}
	if err := checkJSON("input", s.Input); err != nil {
		return store.New{}, err
	}
	if !s.At.IsZero() {
		service, _, err := c.service(ctx, s.Ref.ServiceName())
		if err != nil {
			return store.New{}, err
		}
		if service.Kind != "" && service.Kind != perdure.KindFlow {
			return store.New{}, perdure.Errorf(perdure.ErrInvalid,
				"%s is not a flow, so it has no first step to delay; start it without a time", service.ServiceName)
		}
	}
	if _, fair := c.store().(store.Turns); !fair && (s.Tenant != "" || s.Priority != 0) {
		return store.New{}, perdure.Errorf(perdure.ErrUnsupported, "a tenant or a priority needs a provider that implements store.Turns")
	}
	if s.At.Year() == 9999 { // the usual way to write "never", and a year more than a store takes
		s.At = interp.LastMoment
	}
	var receipt *store.Receipt
	if s.ID != "" {
		receipt = &store.Receipt{Key: s.ID, Keep: s.Remember}
	}
	if err := cmp.Or(s.Reuse.Check(), family.Check(c.store(), &store.New{Reuse: s.Reuse})); err != nil {
		return store.New{}, err
	}
	return store.New{
		Reuse: s.Reuse,
		Ref:   s.Ref, Receipt: receipt, Kind: s.Kind, Properties: carried.Onto(ctx, s.Properties), StartAt: s.At,
		Tenant: s.Tenant, Priority: s.Priority,
		Body:  payload.Input(s.Ref, s.Input),
		Actor: c.parts().Actor, Trace: tracing.Parent(ctx),
	}, nil
}

// checkJSON accepts nothing, or one JSON value within [perdure.MaxState].
func checkJSON(what string, value perdure.JSON) error {
	if len(value) == 0 {
		return nil
	}
	return codec.CheckJSON(what, value)
}
