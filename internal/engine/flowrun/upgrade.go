package flowrun

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
)

var (
	errStateMisfit = &perdure.Error{Code: "state_misfit"}
	errNoRoute     = &perdure.Error{Code: "version_gap"}
)

func (p *Program) upgrade(r model.Repair) (model.Repaired, error) {
	from, standing := r.Record.Version, p.standingOf(r.Record)
	if from == p.Version {
		return model.Repaired{Detail: fmt.Sprintf("it has version %d already", from)}, nil
	}
	if len(r.Snapshot.Progress) == 0 {
		if _, err := p.Begin(r.Snapshot.State); err != nil {
			return model.Repaired{}, perdure.Errorf(errStateMisfit, "in version %d, %w; patch it first", p.Version, err)
		}
		return model.Repaired{Save: model.Save{Standing: standing}, Detail: fmt.Sprintf("to version %d, before its first step", p.Version)}, nil
	}
	position, err := interp.Decode(r.Snapshot.Progress)
	if err != nil {
		return model.Repaired{}, perdure.Errorf(errPosition, "%w", err)
	}
	migrations, err := route(from, r.Versions[p.Version], r.Versions)
	if err != nil {
		return model.Repaired{}, err
	}
	for _, m := range migrations {
		position.Rename(m.Renames)
		standing.Step = cmp.Or(m.Renames[standing.Step], standing.Step)
	}
	vars, err := convert(migrations, r.Snapshot.State)
	for i, left := range position.Left {
		if err == nil && string(left) != "null" {
			position.Left[i], err = convert(migrations, left)
		}
	}
	if err != nil {
		return model.Repaired{}, err
	}
	passed, err := p.Tree.Adopt(position)
	if err != nil {
		return model.Repaired{}, fmt.Errorf("version %d does not fit: %w", p.Version, err)
	}
	vars, err = p.takeOver(vars)
	if err != nil {
		return model.Repaired{}, err
	}

	detail := fmt.Sprintf("from version %d to %d", from, p.Version)
	if standing.Step != r.Record.Step {
		detail += fmt.Sprintf("; %s is now %s", r.Record.Step, standing.Step)
	}
	if len(passed) > 0 {
		detail += "; it is past these, which it never ran: " + strings.Join(passed, ", ")
	}
	if changes := statepatch.Describe(r.Snapshot.State, vars); changes != "" {
		detail += "; " + changes
	}
	progress, err := position.Encode()
	return model.Repaired{Save: model.Save{Snapshot: &model.Snapshot{State: vars, Progress: progress}, Standing: standing}, Detail: detail}, err
}

func convert(migrations []*model.Migration, vars interp.Vars) (_ interp.Vars, err error) {
	for _, m := range migrations {
		if m.Convert != nil {
			vars, err = m.Convert(vars)
			if err != nil {
				return nil, perdure.Errorf(errStateMisfit, "the conversion of the state failed: %v", err)
			}
		}
	}
	return vars, nil
}

// takeOver gives a state in this version's form, unless a value would be lost on the way.
func (p *Program) takeOver(vars interp.Vars) (interp.Vars, error) {
	after, err := p.Known(vars)
	if err != nil {
		return nil, perdure.Errorf(errStateMisfit, "in version %d, %w; give that version a flow.Convert", p.Version, err)
	}
	if field := statepatch.Lost(vars, after); field != "" {
		return nil, perdure.Errorf(errStateMisfit, "version %d has no place for the field %s, whose value would be lost; give that version a flow.Convert, or patch the field to null", p.Version, field)
	}
	return after, nil
}

// route gives the migrations that lead from one version to another: the latter's own for that
// version, or else those of each version between. None is left out in silence.
func route(from int, to *model.Spec, hosted map[int]*model.Spec) ([]*model.Migration, error) {
	if m := to.Migrations[from]; m != nil {
		return []*model.Migration{m}, nil
	}
	via := from
	for _, v := range slices.AppendSeq(slices.Collect(maps.Keys(hosted)), maps.Keys(to.Migrations)) {
		if v > via && v < to.Version {
			via = v
		}
	}
	if via == from {
		return nil, nil
	}
	if hosted[via] == nil {
		return nil, perdure.Errorf(errNoRoute, "version %d takes over from version %d, which this worker does not host; upgrade to %d first", to.Version, via, via)
	}
	migrations, err := route(from, hosted[via], hosted)
	if m := to.Migrations[via]; m != nil {
		migrations = append(migrations, m)
	}
	return migrations, err
}
