package client

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/interp"
	"github.com/perdure-dev/perdure/store"
)

// Shape is one node of a flow's diagram.
type Shape struct {
	Name string `json:"name"`
	// Kind is step, receive, parallel, scope and so on.
	Kind     string `json:"kind"`
	Undoable bool   `json:"undoable,omitempty"`
	// Mark is finished, current, failed, compensated, or stopped where the flow was cut short.
	// One that was never reached has none.
	Mark   string  `json:"mark,omitempty"`
	Blocks []Block `json:"blocks,omitempty"`
}

// Block is a sequence inside a [Shape]: a body, a branch or a handler.
type Block struct {
	Role   string  `json:"role"`
	Label  string  `json:"label,omitempty"`
	Shapes []Shape `json:"shapes"`
}

// Diagram gives the steps of an instance's flow, each marked with how it stands. It needs no worker.
// It is empty for any other instance, and for a version that no worker has registered.
func (c *Client) Diagram(ctx context.Context, id perdure.ID) ([]Shape, error) {
	r, err := c.store().Load(ctx, store.Load{ID: id})
	if err != nil || r.Kind != perdure.KindFlow {
		return nil, err
	}
	service, _, err := c.service(ctx, r.Ref.ServiceName())
	if err != nil || len(service.Outlines) == 0 {
		return nil, err
	}
	var outline []interp.Outline
	version := cmp.Or(r.Version, slices.Max(slices.Collect(maps.Keys(service.Outlines))))
	if json.Unmarshal(service.Outlines[version], &outline) != nil {
		return nil, nil
	}
	var marks map[string]interp.Mark
	if position, err := interp.Decode(r.Body.Progress); err == nil { // a flow that has not run has none
		marks = position.Diagram()
	}
	for name, mark := range marks {
		if mark == interp.MarkCurrent && r.Status == perdure.Completed {
			marks[name] = "stopped"
		}
	}
	return shapes(outline, marks), nil
}

func shapes(outline []interp.Outline, marks map[string]interp.Mark) []Shape {
	all := make([]Shape, len(outline))
	for i, o := range outline {
		all[i] = Shape{Name: o.Name, Kind: string(o.Kind), Undoable: o.Undoable, Mark: string(marks[o.Name])}
		for _, b := range o.Blocks {
			all[i].Blocks = append(all[i].Blocks, Block{string(b.Role), b.Label, shapes(b.Steps, marks)})
		}
	}
	return all
}
