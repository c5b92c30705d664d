package flowrun

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/internal/text/reasons"
	"github.com/perdure-dev/perdure/internal/text/roundkey"
)

// goBack is a rewind or a fork.
func (p *Program) goBack(r model.Repair) (model.Repaired, error) {
	past, err := p.choose(r)
	if err != nil {
		return model.Repaired{}, err
	}
	step := r.Rewinding.Before
	switch unreached := step != "" && past.Current && !past.position.StandsAt(step); {
	case unreached && r.Fork:
		return model.Repaired{}, perdure.Errorf(interp.ErrBadMove, "it has not come to %q", step)
	case unreached:
		return model.Repaired{Detail: "it has not come to " + step + "; nothing changed"}, nil
	case past.Current && !r.Fork:
		return model.Repaired{Detail: fmt.Sprintf("it has the state %d already; nothing changed", past.Number)}, nil
	}
	vars, err := p.varsOf(past)
	if err != nil {
		return model.Repaired{}, err
	}
	if r.Rewinding.StateOnly || !r.Fork && len(r.Snapshot.Progress) == 0 {
		after := r.Snapshot
		after.State = vars
		if len(after.Progress) == 0 {
			after.State = past.State // it has not begun, and so still has an input
		}
		changes := cmp.Or(statepatch.Describe(r.Snapshot.State, after.State), "nothing changed")
		return model.Repaired{Save: model.Save{Snapshot: &after}, Detail: fmt.Sprintf("the state alone, to that of %d; %s", past.Number, changes)}, nil
	}

	if len(past.Progress) > 0 && past.Version != p.Version {
		if _, err := p.Tree.Adopt(past.position); err != nil {
			return model.Repaired{}, fmt.Errorf("the state %d does not fit version %d: %w", past.Number, p.Version, err)
		}
	}
	now, err := p.readPast(r, payload.Past{PastState: perdure.PastState{Version: r.Record.Version}, Progress: r.Snapshot.Progress})
	if err != nil {
		return model.Repaired{}, err
	}
	now.position.Cancelling = now.position.Cancelling || r.Record.CancelRequested
	story := newStory(p.Tree, past, now.position, r.History)
	since := interp.Since{Now: now.position, Vars: r.Snapshot.State, Happened: story.happened}
	if r.Fork {
		return p.fork(r, past, vars, since, story)
	}
	return p.rewind(r, past, vars, since, story)
}

func (p *Program) rewind(r model.Repair, past pastState, vars interp.Vars, since interp.Since, story story) (model.Repaired, error) {
	returned, err := p.Tree.Rewind(past.position, since)
	if err != nil {
		return model.Repaired{}, err
	}
	save, err := p.saveOf(r, past, vars)
	for name := range r.Record.Properties {
		if _, had := past.Properties[name]; !had && p.isKey(name) {
			save.DropProperties = append(save.DropProperties, name)
		}
	}
	maps.DeleteFunc(save.SetProperties, func(name, _ string) bool { return !p.isKey(name) })
	// The reason is not encrypted, so it gets nothing of the state.
	save.Standing.Reason = reasons.Repaired(fmt.Sprint("rewound to the state ", past.Number), save.Standing.Reason)

	parts := append([]string{fmt.Sprintf("to the state %d, at %s", past.Number, cmp.Or(save.Standing.Step, "the end"))}, story.tell(returned)...)
	parts = appendList(parts, "earlier runs that a cancellation still compensates", returned.Owed)
	parts = appendList(parts, "earlier runs that are never compensated, since their scope has its own undo", returned.Unowed)
	parts = append(parts, cmp.Or(statepatch.Describe(r.Snapshot.State, vars), "the state is the same"))
	return model.Repaired{Save: save, Detail: strings.Join(parts, "; ")}, err
}

func (p *Program) fork(r model.Repair, past pastState, vars interp.Vars, since interp.Since, story story) (model.Repaired, error) {
	returned, err := p.Tree.Fork(past.position, since, seedOf(r.Record.Instance))
	if err != nil {
		return model.Repaired{}, err
	}
	save, err := p.saveOf(r, past, vars)
	// It has no parent, and no children yet.
	maps.DeleteFunc(save.SetProperties, func(name, _ string) bool {
		return name == family.Mark || name == family.Policies || name == family.OnError
	})

	parts := []string{fmt.Sprintf("the state %d, at %s, on version %d", past.Number, cmp.Or(save.Standing.Step, "the end"), p.Version)}
	parts = append(parts, story.tell(returned)...)
	parts = appendList(parts, "a cancellation compensates, with the same keys as one of "+r.Record.Ref.String(), returned.Owed)
	if r.Record.Status != perdure.Completed {
		shared := slices.DeleteFunc(slices.Sorted(maps.Keys(save.SetProperties)), func(name string) bool {
			return !p.Tree.Correlates(name) || r.Record.Properties[name] != save.SetProperties[name]
		})
		parts = appendList(parts, "correlation keys that both have, until one ends", shared)
	}
	return model.Repaired{Save: save, Detail: strings.Join(parts, "; ")}, err
}

// saveOf gives the save of a past position that has been made ready to go on from, with all the properties of that time.
func (p *Program) saveOf(r model.Repair, past pastState, vars interp.Vars) (model.Save, error) {
	progress, err := past.position.Encode()
	standing, frames := p.standingOf(r.Record), past.position.Current()
	standing.Step, standing.Waiting, standing.NextTimer = currentStep(frames), waiting(frames), time.Time{}
	return model.Save{Snapshot: &model.Snapshot{State: vars, Progress: progress}, Standing: standing, SetProperties: maps.Clone(past.Properties)}, err
}

// isKey reports whether a property belongs to the flow's correlation keys, and so to its position.
func (p *Program) isKey(property string) bool {
	return roundkey.Owns(property) || p.Tree.Correlates(property)
}
