package pages

import (
	"errors"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/console/internal/insight"
	"github.com/perdure-dev/perdure/console/internal/statediff"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/text/reasons"
)

const (
	// maxShownState is the most bytes of a state, laid out, that a page shows and edits.
	maxShownState = 256 << 10
	shownChildren = 10
	shownItems    = 20
)

type instancePage struct {
	client.Details
	Path string
	// StateText is empty if the state is too large to show.
	StateText string
	insight.Flow
	// Upgradable says that a live worker has another version of the flow.
	Upgradable bool
	// History has the latest first.
	History   []perdure.HistoryEntry
	Feed      []perdure.FeedItem // likewise
	ParentRef perdure.Ref
	Children  perdure.Page[perdure.Instance]
	// Declares says that its service has commands of its own.
	Declares bool
	// Job is set for an action that was left to the workers.
	Job *job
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

// Repaired reports whether a skip or a goto has dealt with what suspended the instance.
func (p instancePage) Repaired() bool { return strings.HasPrefix(p.Reason, reasons.RepairedPrefix) }

// Editable reports whether a suspension is all that a patch could still need.
func (p instancePage) Editable() bool {
	return p.Kind.Hosted() && p.Site != perdure.SystemSite && p.Status != perdure.Completed && p.StateText != "" && p.StateError == ""
}

// Editor is nil unless the instance takes a patch now.
func (p instancePage) Editor() *editor {
	if !p.Editable() || !p.Takes(perdure.Patch) {
		return nil
	}
	return &editor{Path: p.Path, Original: p.StateText, Edit: p.StateText}
}

// offer is a button at the top of the page.
type offer struct {
	Verb         client.Verb
	Label, Class string
}

// Offers gives the actions that make sense as the instance stands.
func (p instancePage) Offers() (offers []offer) {
	add := func(applies bool, v client.Verb, label, class string) {
		if applies {
			offers = append(offers, offer{v, label, class})
		}
	}
	add(p.Status == perdure.Running, client.Suspend, "Suspend", "")
	add(p.Status == perdure.Suspended && !p.Repairing(), client.Resume, "Resume", "primary")
	add(p.Failing != "" && p.Site != perdure.SystemSite && !p.Repairing(), client.Skip, "Skip "+p.Failing, "")
	add(p.Takes(perdure.Goto) && !p.Cancelling, client.Goto, "Go to step", "")
	add(p.Upgradable, client.Upgrade, "Upgrade", "")
	add(p.Declares && p.Status != perdure.Completed, custom, "Send a command", "")
	add(p.Takes(perdure.Cancel) && !p.Cancelling, client.Cancel, "Cancel", "grave")
	add(p.Takes(perdure.Terminate), client.Terminate, "Terminate", "grave")
	add(true, client.Delete, "Delete", "grave")
	return offers
}

// Headline names what an entry of the history records.
func (instancePage) Headline(e perdure.HistoryEntry) string {
	switch e.Event {
	case perdure.EventWithdrawn, perdure.EventOverwritten, perdure.EventDeadLettered, client.EventRequested:
		return strings.TrimSpace(string(e.CommandType) + " " + string(e.Event))
	case perdure.EventCommanded:
		return string(e.CommandType)
	case interp.EventFailed:
		if _, message, _ := strings.Cut(e.Detail, ": "); strings.HasPrefix(message, reasons.UndoPrefix) {
			return "undo failed"
		}
	}
	return strings.ReplaceAll(string(e.Event), "_", " ")
}

func instance(r request) (err error) {
	ctx := r.Context()
	target, err := client.ParseTarget(r.PathValue("id"))
	if err != nil {
		return err
	}
	page := instancePage{Path: instancePath(target.ID)}
	page.Details, err = r.c.Show(ctx, target.ID)
	if err != nil {
		return target.Explain(err)
	}
	page.History, err = r.c.History(ctx, target.ID)
	if err != nil {
		return target.Explain(err)
	}
	page.Flow, err = insight.ReadFlow(ctx, r.c, target.ID)
	if err != nil {
		return target.Explain(err)
	}
	page.Feed, err = insight.LatestItems(ctx, r.c, page.Instance, shownItems)
	if err != nil {
		return err
	}
	if page.Takes(perdure.Upgrade) {
		versions, err := otherVersions(ctx, r.c, page.Instance)
		if err != nil {
			return err
		}
		page.Upgradable = len(versions) > 0
	}
	page.Children, err = r.c.ListPage(ctx, perdure.Filter{Parent: target.ID}, client.Paging{Limit: shownChildren})
	if err != nil {
		return err
	}
	if page.Parent != (perdure.ID{}) {
		parent, err := r.c.Get(ctx, page.Parent)
		if err != nil && !errors.Is(err, perdure.ErrNotFound) {
			return err
		}
		page.ParentRef = parent.Ref
	}
	if page.Ref.ServiceName() == systemsite.Bulk {
		if j, err := r.c.Job(ctx, target.ID); err == nil { // a state that cannot be read is reported as such
			page.Job = new(jobOf(j))
		}
	}
	if !page.Kind.Hosted() {
		declared, err := declaredCommands(r, perdure.Filter{Site: page.Site, Service: page.Service})
		if err != nil {
			return err
		}
		page.Declares = len(declared) > 0
	}
	slices.Reverse(page.History)
	page.StateText = laidOut(page.State)
	return r.show("instance", frame{Title: nameOf(page.Instance), Section: systemsite.Noun(page.Ref.ServiceName()) + "s", Live: true, Page: page})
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
