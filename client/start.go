package client

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/codec"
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
	// Kind says what the service is. It counts only while no worker has registered it.
	Kind perdure.Kind
}

// Start creates an instance. If there is one at that ref already the error is
// [perdure.ErrExists], so a start with a key is safe to repeat.
func (c *Client) Start(ctx context.Context, s Start) (perdure.Instance, error) {
	result, err := c.create(ctx, c.store(), s)
	if err == nil {
		c.parts().Publisher.Announce(result.Effects)
	}
	return result.Instance, err
}

func (c *Client) create(ctx context.Context, w store.Writer, s Start) (store.Result, error) {
	n, err := s.toNew(ctx, c)
	if err != nil {
		return store.Result{}, err
	}
	return w.Create(ctx, n)
}

func (s Start) toNew(ctx context.Context, c *Client) (store.New, error) {
	if s.Ref.Key == "" {
		s.Ref = s.Ref.ServiceName().NewRef()
	}
	if err := s.Ref.Check(); err != nil {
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
	return store.New{
		Ref: s.Ref, Kind: s.Kind, Properties: s.Properties, StartAt: s.At,
		Body:  store.Body{State: store.State{Text: string(s.Input)}},
		Actor: c.parts().Actor, Trace: traceOf(ctx),
	}, nil
}

// checkJSON accepts nothing, or one JSON value within [perdure.MaxState].
func checkJSON(what string, value perdure.JSON) error {
	if len(value) == 0 {
		return nil
	}
	return codec.CheckJSON(what, value)
}
