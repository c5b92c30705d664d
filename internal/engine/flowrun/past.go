package flowrun

import (
	"cmp"
	"fmt"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
)

// keepsStateBefore reports whether a step must wait for a save that it would otherwise share with the message or
// the timer that led to it. Without that save no past state would lie between the two.
func (r *runner) keepsStateBefore(view model.View) bool {
	return r.machine.Ready() > 0 && r.machine.Eventful() && view.Service.Setting(perdure.OptionKeepStates).Value != "0"
}

// A pastState is one whose position has the names of the program's version. Its state is still as it was saved.
type pastState struct {
	payload.Past
	position   *interp.Position
	migrations []*model.Migration
}

func (p *Program) readPast(r model.Repair, past payload.Past) (s pastState, err error) {
	s = pastState{Past: past, position: p.Tree.Begin()}
	if len(past.Progress) == 0 {
		return s, nil
	}
	s.position, err = interp.Decode(past.Progress)
	if err != nil {
		return s, perdure.Errorf(errPosition, "in the state %d, %w", past.Number, err)
	}
	if past.Version != p.Version {
		s.migrations, err = route(past.Version, r.Versions[p.Version], r.Versions)
	}
	for _, m := range s.migrations {
		s.position.Rename(m.Renames)
	}
	return s, err
}

// nameNow gives the name that a step of that time has in the program's version.
func (s pastState) nameNow(step string) string {
	for _, m := range s.migrations {
		step = cmp.Or(m.Renames[step], step)
	}
	return step
}

// varsOf gives a past state in the form of the program's version.
func (p *Program) varsOf(s pastState) (interp.Vars, error) {
	switch {
	case len(s.Progress) == 0:
		return p.Begin(s.State)
	case s.Version == p.Version:
		return s.State, nil
	}
	vars, err := convert(s.migrations, s.State)
	if err != nil {
		return nil, err
	}
	return p.takeOver(vars)
}

// choose finds the state that a rewind or a fork asks for. For a step that the flow has not come to, that is the present one.
func (p *Program) choose(r model.Repair) (pastState, error) {
	step := r.Rewinding.Before
	if step == "" {
		past, err := r.Numbered()
		if err != nil {
			return pastState{}, err
		}
		return p.readPast(r, past)
	}
	if p.Tree.KindOf(step) == "" {
		return pastState{}, perdure.Errorf(interp.ErrStepMissing, "the flow has no step %q in version %d", step, p.Version)
	}
	var later pastState
	for past := range r.Past {
		s, err := p.readPast(r, past)
		switch {
		case err != nil:
			return s, err
		case s.position.Cancelling || p.Tree.Ran(s.position, step):
			later = s
			continue
		case s.Current || s.position.StandsAt(step):
			return s, nil
		case !s.Followed:
			return s, notKept(step, fmt.Sprintf("; the state %d is from earlier", s.Number))
		case !p.Tree.Ran(later.position, step):
			return s, perdure.Errorf(interp.ErrBadMove, "it was cancelled before it came to %q", step)
		}
		if other := p.Tree.LeadingUp(s.position, later.position, step); other != "" {
			return s, perdure.Errorf(model.ErrNotKept, "%q and %q were saved together, so no state lies between them; go back to before %s, or use goto", other, step, other)
		}
		return s, nil
	}
	return pastState{}, notKept(step, "")
}

func notKept(step, more string) error {
	return perdure.Errorf(model.ErrNotKept, "the state before %q is not kept%s; the option keep_states says how many are", step, more)
}
