package service

import (
	"cmp"
	"fmt"
	"maps"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload/statemerge"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
)

// repair is a patch, a rewind or a fork, which are all that a durable service takes.
func (s *Service[S]) repair(r model.Repair) (model.Repaired, error) {
	if r.Past == nil {
		after, err := statepatch.ApplyToState[S](r.Snapshot.State, r.Command.Argument)
		if err != nil {
			return model.Repaired{}, err
		}
		return s.replaceState(r, after)
	}
	if r.Rewinding.Before != "" {
		return model.Repaired{}, perdure.Errorf(perdure.ErrInvalid, "a durable service has no steps; choose its state by number")
	}
	past, err := r.Numbered()
	if err != nil {
		return model.Repaired{}, err
	}
	repaired, err := s.replaceState(r, past.State)
	repaired.Detail = fmt.Sprintf("to the state %d; %s", past.Number, repaired.Detail)
	if r.Fork {
		mapped := repaired.Save
		repaired.Detail, repaired.Save.SetProperties = fmt.Sprintf("the state %d; its timers are not copied", past.Number), map[string]string{}
		maps.Copy(repaired.Save.SetProperties, past.Properties)
		maps.Copy(repaired.Save.SetProperties, mapped.SetProperties)
	}
	return repaired, err
}

// replaceState has the mapped properties follow the state.
func (s *Service[S]) replaceState(r model.Repair, after perdure.JSON) (model.Repaired, error) {
	save := model.Save{Snapshot: &model.Snapshot{State: after}}
	if s.properties != nil {
		var state S
		if _, err := statemerge.Load("state", after, &state); err != nil {
			return model.Repaired{}, err
		}
		save.SetProperties = maps.Clone(s.properties(&state))
		for name, value := range save.SetProperties {
			if value == "" {
				delete(save.SetProperties, name)
				save.DropProperties = append(save.DropProperties, name)
			}
		}
	}
	return model.Repaired{Save: save, Detail: cmp.Or(statepatch.Describe(r.Snapshot.State, after), "nothing changed")}, nil
}
