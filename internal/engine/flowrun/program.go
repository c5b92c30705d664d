// Package flowrun drives the flow interpreter from a host: it runs tasks on goroutines,
// reads messages, keeps timers, and turns snapshots into saves.
package flowrun

import (
	"encoding/binary"
	"encoding/json"
	"sync"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
)

// errPosition is the kind of error for a saved position that is corrupt.
var errPosition = &perdure.Error{Code: "bad_position"}

// Program is one version of a flow, with its types erased.
type Program struct {
	Version int
	Tree    *interp.Definition
	// Limited says that some step has a limit by key.
	Limited bool
	// Begin makes the first state from the input.
	Begin func(input json.RawMessage) (interp.Vars, error)
	// Tidy checks a state against its type, and encodes it as a step would.
	Tidy func(interp.Vars) (interp.Vars, error)
	// Known is Tidy without the fields that the type does not know.
	Known  func(interp.Vars) (interp.Vars, error)
	Result func(interp.Vars) (json.RawMessage, error)
	// Patch applies a merge patch to a state, and PatchInput to the input of a flow that has not begun.
	Patch, PatchInput func(state, patch json.RawMessage) (json.RawMessage, error)

	txNotes sync.Map // see usesTx
}

// Open implements [model.Spec.Open].
func (p *Program) Open(inst model.Instance, saved model.Snapshot) (model.Flow, error) {
	r := &runner{program: p, inst: inst, saved: saved}
	return r, r.rebuild()
}

// Knows implements [model.Spec.Knows].
func (p *Program) Knows(progress []byte) bool {
	position, err := interp.Decode(progress)
	if err == nil {
		err = p.Tree.Fit(position)
	}
	return !interp.OfAnotherBuild(err)
}

// positionError tells a position that other code could continue from one that is corrupt.
func positionError(cause error) error {
	if interp.OfAnotherBuild(cause) {
		return perdure.Errorf(model.ErrUnknownPosition, "%w", cause)
	}
	return perdure.Errorf(errPosition, "%w", cause)
}

// rebuild makes the machine anew from the last save.
func (r *runner) rebuild() error {
	view := r.inst.View()
	r.saved = r.saved.Joined()
	position, vars, err := r.program.read(r.saved)
	if len(r.saved.Progress) == 0 && view.CancelRequested && err != nil {
		vars, err = r.saved.State, nil // nothing has run, so a bad input need not keep it from ending
	}
	if err != nil {
		return err
	}
	if view.CancelRequested && position != nil {
		r.program.Tree.DropUnknown(position)
	}
	r.machine, err = interp.New(r.program.Tree, seedOf(view.Instance), position, vars)
	if err != nil {
		return positionError(err)
	}
	r.machine.RecoverKeys(view.Properties)
	r.seen = -1
	return nil
}

// seedOf gives what an instance's idempotency keys derive from. One that is deleted and
// started again has the same id, and must not have the same keys.
func seedOf(i perdure.Instance) uuid.UUID {
	return uuid.NewSHA1(i.ID, binary.BigEndian.AppendUint64(nil, uint64(i.CreatedAt.UnixMicro())))
}

func (p *Program) read(saved model.Snapshot) (*interp.Position, interp.Vars, error) {
	if len(saved.Progress) == 0 {
		vars, err := p.Begin(saved.State)
		return p.Tree.Begin(), vars, err
	}
	position, err := interp.Decode(saved.Progress)
	if err != nil {
		return nil, nil, positionError(err)
	}
	vars, err := p.Tidy(saved.State)
	return position, vars, err
}
