package resident

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
	"github.com/perdure-dev/perdure/store"
)

var errNoCode = errors.New("this worker does not host the version that the repair needs")

// Repair brings the instance to rest, has its model work out the change, and saves that with the command's removal.
func (t *Table) Repair(ctx context.Context, s *catalog.Service, command perdure.Command, token store.Token) error {
	inst, err := t.acquire(s, command.InstanceID)
	if err != nil {
		return err
	}
	defer t.release(inst)
	inst.repairsWaiting.Add(1)
	inst.changed.Raise()
	defer inst.changed.Raise()
	defer inst.repairsWaiting.Add(-1)
	if inst.runLock.Lock(ctx) != nil {
		return perdure.Errorf(perdure.ErrConflict, "%s has a step or an operation that is still running", command.Ref)
	}
	defer inst.runLock.Unlock()

	var read store.Result
	err = inst.writeLock.Do(ctx, func() (err error) {
		read, err = inst.takeLock(ctx, t.env.Store, store.Load{}, false)
		inst.stored.Snapshot, _ = payload.Open(read.Record) // the plan meets the same error
		inst.stored.Style = payload.Style{}
		return err
	})
	if err != nil {
		return err
	}
	repaired, err := t.PlanRepair(ctx, s, command, read.Record)
	if errors.Is(err, errNoCode) {
		_ = inst.writeLock.Do(ctx, func() error { return inst.writeUnlock(ctx, wakeNobody) }) // a lock that stays is met by the next attempt
		return errUnloaded
	}
	if err != nil {
		// A flow that paused for the repair is woken by this. If it fails, the poll finds the flow.
		inst.unlock(ctx)
		return err
	}
	inst.participants = nil // their values are kept as they are
	return inst.save(ctx, false, func(store.Tx) (change, error) {
		executed := &store.Executed{Token: token, Detail: repaired.Detail}
		return change{Save: repaired.Save, command: executed, by: string(command.Type), unlock: true, giveUp: ctx.Done()}, nil
	})
}

// PlanRepair writes nothing. It asks the instance's own version, or for an upgrade the version that it is to have.
func (t *Table) PlanRepair(ctx context.Context, s *catalog.Service, command perdure.Command, record store.Record) (repaired model.Repaired, err error) {
	if err := record.Allows(command.Type); err != nil {
		return repaired, RefusalError{err}
	}
	version := record.Version
	command.Argument = payload.Argument(command)
	if command.Type == perdure.Upgrade && json.Unmarshal(command.Argument, &version) != nil {
		return repaired, RefusalError{perdure.Errorf(perdure.ErrInvalid, "an upgrade takes the number of a version")}
	}
	repair := model.Repair{Command: command, Record: record}
	if command.Type != perdure.Rewind {
		return t.plan(s, version, repair)
	}
	if json.Unmarshal(command.Argument, &repair.Rewinding) != nil || repair.Rewinding.Check() != nil {
		return repaired, RefusalError{perdure.Errorf(perdure.ErrInvalid, "a rewind takes the number of a state, or the name of a step")}
	}
	return t.planFromPast(ctx, s, version, repair)
}

// plan has a version's model work out a repair.
func (t *Table) plan(s *catalog.Service, version int, repair model.Repair) (repaired model.Repaired, err error) {
	command, record := repair.Command, repair.Record
	if version != 0 && s.Versions()[version] == nil {
		return repaired, errNoCode
	}
	spec := s.Deployment(version).Spec
	if spec.Repair == nil {
		return repaired, RefusalError{perdure.Errorf(perdure.ErrUnsupported, "%s does not support %s", s.Name, command.Type)}
	}
	repair.Versions = map[int]*model.Spec{}
	for number, d := range s.Versions() {
		repair.Versions[number] = d.Spec
	}
	err = t.env.guard(record.Ref, func() (err error) {
		repair.Snapshot, err = payload.Open(record)
		if err == nil && command.Type == perdure.Patch {
			repair.Command.Argument, err = statepatch.For(repair.Snapshot.State, command.Argument)
		}
		if err == nil {
			repaired, err = spec.Repair(repair)
		}
		return err
	})
	if err != nil {
		return repaired, RefusalError{err}
	}
	return repaired, nil
}
