package flowrun

import (
	"cmp"
	"encoding/json"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
	"github.com/perdure-dev/perdure/internal/text/reasons"
	"github.com/perdure-dev/perdure/store"
)

// Repair implements [model.Spec.Repair].
func (p *Program) Repair(r model.Repair) (model.Repaired, error) {
	if label, argument := statepatch.RoundOf(r.Command.Argument); label != "" {
		return p.repairRound(r, label, argument)
	}
	if r.Past != nil {
		return p.goBack(r)
	}
	switch r.Command.Type {
	case perdure.Patch:
		return p.patch(r)
	case perdure.Upgrade:
		return p.upgrade(r)
	case perdure.Skip:
		return p.move(r, p.Tree.Skip)
	case perdure.Goto:
		var step string
		if json.Unmarshal(r.Command.Argument, &step) != nil {
			return model.Repaired{}, perdure.Errorf(perdure.ErrInvalid, "goto takes the name of a step")
		}
		return p.move(r, func(position *interp.Position) (interp.Move, error) {
			position.Cancelling = position.Cancelling || r.Record.CancelRequested
			return p.Tree.Goto(position, step)
		})
	}
	return model.Repaired{}, perdure.Errorf(perdure.ErrUnsupported, "this worker does not know the repair %s", r.Command.Type)
}

// repairRound is a patch, a skip or a goto within the round that has a label.
func (p *Program) repairRound(r model.Repair, label string, argument json.RawMessage) (model.Repaired, error) {
	repaired, err := p.move(r, func(position *interp.Position) (move interp.Move, err error) {
		round, err := p.Tree.FindRound(position, label)
		if err != nil {
			return move, err
		}
		var step string
		switch {
		case r.Command.Type == perdure.Skip:
			move, err = p.Tree.SkipIn(position, round)
		case r.Command.Type == perdure.Goto && json.Unmarshal(argument, &step) == nil:
			position.Cancelling = position.Cancelling || r.Record.CancelRequested
			move, err = p.Tree.GotoIn(position, round, step)
		case r.Command.Type == perdure.Patch:
			var before, after interp.Vars
			before, after, err = round.Patch(argument)
			if err == nil {
				move.Detail = cmp.Or(statepatch.Describe(before, after), "nothing changed")
			}
		default:
			err = perdure.Errorf(perdure.ErrInvalid, "only a patch, a skip or a goto to a step can be for one round")
		}
		move.Detail = interp.InRound(label, move.Detail)
		return move, err
	})
	if r.Command.Type == perdure.Patch {
		repaired.Save.Standing = nil // it stands where it did
	}
	return repaired, err
}

func (p *Program) patch(r model.Repair) (model.Repaired, error) {
	apply, after := p.Patch, r.Snapshot
	if len(after.Progress) == 0 {
		apply = p.PatchInput
	}
	var err error
	after.State, err = apply(r.Snapshot.State, r.Command.Argument)
	if err != nil {
		return model.Repaired{}, err
	}
	return model.Repaired{
		Save:   model.Save{Snapshot: &after},
		Detail: cmp.Or(statepatch.Describe(r.Snapshot.State, after.State), "nothing changed"),
	}, nil
}

// move changes the position. A state that does not fit its type is left for a patch to mend.
func (p *Program) move(r model.Repair, change func(*interp.Position) (interp.Move, error)) (model.Repaired, error) {
	position, vars, err := p.read(r.Snapshot)
	if len(r.Snapshot.Progress) > 0 && position != nil {
		vars, err = r.Snapshot.State, nil
	}
	if err != nil {
		return model.Repaired{}, err
	}
	moved, err := change(position)
	if err != nil {
		return model.Repaired{}, err
	}
	progress, err := position.Encode()
	standing := p.standingOf(r.Record)
	standing.Step, standing.Waiting = moved.Step, waiting(position.Current())
	standing.Reason = reasons.Repaired(moved.Detail, standing.Reason)
	return model.Repaired{
		Save:   model.Save{Snapshot: &model.Snapshot{State: vars, Progress: progress}, Standing: standing},
		Detail: moved.Detail,
	}, err
}

// standingOf keeps the condition and the error code, so that the filter that chose an instance
// for a repair also chooses it for the resume. One that is running looks at its waits anew.
func (p *Program) standingOf(r store.Record) *store.Standing {
	return &store.Standing{
		Condition: r.Condition, Reason: r.Reason, ErrorCode: r.ErrorCode, Step: r.Step, Waiting: r.Waiting,
		NextTimer: r.NextTimer, Version: p.Version, Runnable: true,
	}
}
