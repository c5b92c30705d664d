package pages

import (
	"errors"
	"net/http"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/console/internal/insight"
	"github.com/perdure-dev/perdure/console/internal/statediff"
	"github.com/perdure-dev/perdure/internal/builtin"
	"github.com/perdure-dev/perdure/internal/codec"
	"github.com/perdure-dev/perdure/internal/interp"
)

const (
	// maxShownState is the most bytes of a state, laid out, that a page shows and edits.
	maxShownState = 256 << 10
	shownChildren = 10
)

type instancePage struct {
	client.Details
	Path string
	// StateText is empty if the state is too large to show.
	StateText string
	Diagram   []interp.Outline
	// History has the latest first.
	History   []perdure.HistoryEntry
	ParentRef perdure.Ref
	Children  perdure.Page[perdure.Instance]
	// Job is set for an action that was left to the workers.
	Job      *progress
	JobActor string
}

// Findings leaves out those that the card of a job shows.
func (p instancePage) Findings() []client.Finding {
	return slices.DeleteFunc(slices.Clone(p.Why), func(f client.Finding) bool { return p.Job != nil && f.Code == "job" })
}

// Takes reports whether the instance would take a command now.
func (p instancePage) Takes(t perdure.CommandType) bool {
	return p.Allows(t) == nil && (p.Site != perdure.SystemSite || !t.Repairs())
}

// Repairing reports whether a repair is in the queue, which another command would overwrite.
func (p instancePage) Repairing() bool { return p.Command != nil && p.Command.Type.Repairs() }

// Editable reports whether a suspension is all that a patch could still need.
func (p instancePage) Editable() bool {
	return p.Kind.Hosted() && p.Site != perdure.SystemSite && p.Status != perdure.Completed && p.StateText != "" && p.StateError == ""
}

func instance(r request) (err error) {
	ctx := r.Context()
	target, err := client.ParseTarget(r.PathValue("id"))
	if err != nil {
		return err
	}
	page := instancePage{Path: "instances/" + target.ID.String()}
	if page.Details, err = r.c.Show(ctx, target.ID); err != nil {
		return target.Explain(err)
	}
	if page.History, err = r.c.History(ctx, target.ID); err != nil {
		return target.Explain(err)
	}
	if page.Diagram, err = insight.Diagram(ctx, r.c, target.ID); err != nil {
		return target.Explain(err)
	}
	if page.Children, err = r.c.ListPage(ctx, perdure.Filter{Parent: target.ID}, client.Paging{Limit: shownChildren}); err != nil {
		return err
	}
	if page.Parent != (perdure.ID{}) {
		parent, err := r.c.Get(ctx, page.Parent)
		if err != nil && !errors.Is(err, perdure.ErrNotFound) {
			return err
		}
		page.ParentRef = parent.Ref
	}
	if page.Ref.ServiceName() == builtin.Bulk {
		if job, err := r.c.Job(ctx, target.ID); err == nil { // a state that cannot be read is reported as such
			page.JobActor = job.Actor
			page.Job = &progress{plan: plan{wording: verbs[job.Action.Verb]}, Summary: job.Summary, Expected: job.Total, Ended: job.Condition == perdure.Succeeded}
		}
	}
	slices.Reverse(page.History)
	page.StateText = laidOut(page.State)
	return r.show("instance", frame{Title: page.Ref.String(), Section: "instances", Live: true, Page: page})
}

// laidOut gives "" for a value that would be too large. Indenting makes a deep one many times larger, so that comes last.
func laidOut(value perdure.JSON) string {
	if len(value) > maxShownState || gate.CheckNesting(value) != nil {
		return ""
	}
	if text := statediff.Indent(value); len(text) <= maxShownState {
		return text
	}
	return ""
}

// review shows what an edit of the state would change, and changes nothing.
func review(r request) error {
	target, err := client.ParseTarget(r.PathValue("id"))
	if err != nil {
		return err
	}
	stored, err := r.c.Load(r.Context(), target.ID)
	if err != nil {
		return target.Explain(err)
	}
	page := struct {
		perdure.Instance
		Path, Original, Edit, Patch, Mistake string
		Changes                              []statediff.Change
		// Stale says that the state is no longer the one that was edited.
		Stale bool
	}{Instance: stored.Instance, Path: "instances/" + target.ID.String(), Original: r.PostForm.Get("original"), Edit: r.PostForm.Get("state")}

	// The edit is compared with what its author saw, so that the patch does not undo what has changed since.
	original, edit := perdure.JSON(page.Original), perdure.JSON(page.Edit)
	if err := errors.Join(gate.CheckNesting(original), codec.CheckJSON("original state", original)); err != nil {
		return err
	}
	status := http.StatusOK
	if err := errors.Join(gate.CheckNesting(edit), codec.CheckJSON("state", edit)); err != nil {
		status, page.Mistake = http.StatusUnprocessableEntity, err.Error()
	} else {
		patch, changes := statediff.Compare(original, edit)
		page.Patch, page.Changes = string(patch), changes
		if err := stored.Instance.Allows(perdure.Patch); err != nil {
			page.Mistake = err.Error()
		}
	}
	_, drift := statediff.Compare(original, stored.State)
	page.Stale = len(drift) > 0
	return r.write(status, frame{Title: "Patch " + page.Ref.String(), Section: "instances", Page: page}, "top", "review", "bottom")
}
