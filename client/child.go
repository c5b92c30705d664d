package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// maxChildReads bounds the search for a child that holds its parent up.
const maxChildReads = 64

// explainChild adds a finding that names the child, or the child's child, that a flow is waiting for.
// It looks breadth first for one that is suspended. Failing that it names the first that waits for no other.
func (c *Client) explainChild(ctx context.Context, d *Details, parent store.Record) error {
	var culprit store.Record
	waited := awaitedChildren(parent)
	for i := 0; i < min(len(waited), maxChildReads) && culprit.Status != perdure.Suspended; i++ {
		child, err := c.reads().Load(ctx, store.Load{ID: waited[i].ID()})
		if errors.Is(err, perdure.ErrNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		further := awaitedChildren(child.Record)
		if child.Status == perdure.Suspended || child.Status == perdure.Running && len(further) == 0 && culprit.Status == "" {
			culprit = child.Record
		}
		waited = append(waited, further...)
	}
	if culprit.Status == "" {
		return nil
	}
	relation := "descendant"
	if culprit.Parent == parent.ID {
		relation = "child"
	}
	g := diagnosis{Details: Details{Instance: culprit.Instance}}
	found := Finding{Code: "child", Text: fmt.Sprintf("Its %s %s ", relation, culprit.Ref), Command: g.ctl("show")}
	place := len(d.Why)
	switch {
	case culprit.Status == perdure.Suspended:
		found.Text, found.Advice = found.Text+"is suspended"+g.atStep()+g.cause(), "Mend that one first"
		if waits := slices.IndexFunc(d.Why, func(f Finding) bool { return f.Code == "waiting" }); waits >= 0 {
			place = waits
		}
	case culprit.Waiting != "":
		found.Text += "waits" + g.atStep() + " for " + culprit.Waiting
	default:
		found.Text += "is running" + g.atStep()
	}
	d.Why = slices.Insert(d.Why, place, found)
	return nil
}

func awaitedChildren(r store.Record) (children []perdure.Ref) {
	if r.Kind != perdure.KindFlow || r.Status != perdure.Running {
		return nil
	}
	position, err := interp.Decode(payload.Position(r))
	if err != nil {
		return nil
	}
	for _, f := range position.Current() {
		if ref, err := perdure.ParseRef(f.Child); err == nil {
			children = append(children, ref)
		}
	}
	return children
}
