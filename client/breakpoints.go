package client

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
)

// MaxBreakpoints is how many breakpoints one flow can have. Every save reads them.
const MaxBreakpoints = 100

// Breakpoint suspends a flow's instances before a step. Resume goes on from there.
type Breakpoint struct {
	perdure.ServiceName
	// Key picks one instance. When empty, they all stop.
	Key  string `json:"key,omitempty"`
	Step string `json:"step"`
}

func (b Breakpoint) stored() perdure.Breakpoint {
	if b.Key == "" {
		return perdure.Breakpoint{Step: b.Step}
	}
	return perdure.Breakpoint{Step: b.Step, Ref: b.Ref(b.Key)}
}

func (b Breakpoint) describe() string {
	if b.Key == "" {
		return "the breakpoint at " + b.Step
	}
	return "the breakpoint at " + b.Step + " for " + b.Key
}

// AddBreakpoint sets a breakpoint, unless it is set already. The instance need not exist yet.
// A step that no registered version has is [perdure.ErrNotFound], and one inside an atomic
// scope is [perdure.ErrInvalid].
func (c *Client) AddBreakpoint(ctx context.Context, b Breakpoint) error {
	if b.Key != "" {
		if err := b.Ref(b.Key).Check(); err != nil {
			return err
		}
	}
	service, err := c.knownService(ctx, b.ServiceName)
	if err != nil {
		return err
	}
	if err := checkBreakable(service, b.Step); err != nil {
		return err
	}
	var full bool
	err = c.changeService(ctx, b.ServiceName, "add-breakpoint", "added "+b.describe(), func(s *perdure.Service) {
		known := slices.Contains(s.Breakpoints, b.stored())
		full = !known && len(s.Breakpoints) >= MaxBreakpoints
		if !known && !full {
			s.Breakpoints = append(s.Breakpoints, b.stored())
		}
	})
	if err == nil && full {
		err = perdure.Errorf(perdure.ErrInvalid, "%s has %d breakpoints, which is the limit; remove some", b.ServiceName, MaxBreakpoints)
	}
	return err
}

func checkBreakable(s perdure.Service, step string) error {
	if err := perdure.CheckName("step", step); err != nil {
		return err
	}
	if s.Kind != perdure.KindFlow || len(s.Outlines) == 0 {
		return perdure.Errorf(perdure.ErrInvalid, "no worker has registered %s as a flow, so it has no steps to stop at", s.ServiceName)
	}
	refusal := perdure.Errorf(perdure.ErrNotFound, "no version of %s has a step %s; check the name", s.ServiceName, step)
	for _, data := range s.Outlines {
		var outline []interp.Outline
		if json.Unmarshal(data, &outline) != nil {
			continue
		}
		if found, atomic := interp.Locate(outline, step); atomic != "" {
			refusal = perdure.Errorf(perdure.ErrInvalid, "%s is inside the atomic scope %s, where nothing is saved; break at %[2]s instead", step, atomic)
		} else if found {
			return nil
		}
	}
	return refusal
}

// RemoveBreakpoint removes a breakpoint, or gives [perdure.ErrNotFound]. Instances that it
// stopped stay suspended until they are resumed.
func (c *Client) RemoveBreakpoint(ctx context.Context, b Breakpoint) error {
	if _, err := c.knownService(ctx, b.ServiceName); err != nil {
		return err
	}
	var found bool
	err := c.changeService(ctx, b.ServiceName, "remove-breakpoint", "removed "+b.describe(), func(s *perdure.Service) {
		i := slices.Index(s.Breakpoints, b.stored())
		found = i >= 0
		if found {
			s.Breakpoints = slices.Delete(s.Breakpoints, i, i+1)
		}
	})
	if err == nil && !found {
		err = perdure.Errorf(perdure.ErrNotFound, "there is no such breakpoint at %s; list them to see which there are", b.Step)
	}
	return err
}

// Breakpoints lists those of every flow.
func (c *Client) Breakpoints(ctx context.Context) ([]Breakpoint, error) {
	services, err := c.reads().Services(ctx)
	var all []Breakpoint
	for _, s := range services {
		for _, b := range s.Breakpoints {
			all = append(all, Breakpoint{s.Canonical(), b.Ref.Key, b.Step})
		}
	}
	return all, err
}
