package resident

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

// forkedFrom is the property in which a fork has the ref of the instance that it was made from.
const forkedFrom = "forked-from"

// rememberFork is how long a repeat of the request for a fork is known as one.
const rememberFork = 7 * 24 * time.Hour

// Fork works out a new instance from a past state of another, which it neither locks nor changes,
// and says what that would do. With r.Create it also stores it.
func (t *Table) Fork(ctx context.Context, s *catalog.Service, r transport.ControlRequest) (detail string, _ error) {
	var asked perdure.Forking
	if json.Unmarshal(r.Command.Argument, &asked) != nil || asked.Check() != nil {
		return "", RefusalError{perdure.Errorf(perdure.ErrInvalid, "a fork takes a key, and the number of a state or the name of a step")}
	}
	source, err := t.env.Store.Load(ctx, store.Load{ID: r.Command.InstanceID})
	if err != nil {
		return "", err
	}
	ref, version := asked.Ref(source.Ref), cmp.Or(asked.Version, source.Version)
	if err := ref.Check(); err != nil {
		return "", RefusalError{err}
	}
	repair := model.Repair{Record: source.Record, Fork: true, Rewinding: perdure.Rewinding{Number: asked.Number, Before: asked.Before}}
	planned, err := t.planFromPast(ctx, s, version, repair)
	if err != nil {
		return "", err
	}
	detail = fmt.Sprintf("%s, from %s", ref, planned.Detail)
	if r.Create {
		err = t.createFork(ctx, s.Deployment(version), ref, source.Record, planned, r, asked.Suspended)
	} else {
		err = t.checkFree(ctx, ref)
	}
	switch {
	case errors.Is(err, perdure.ErrDuplicate):
		return detail, nil
	case errors.Is(err, perdure.ErrExists), errors.Is(err, perdure.ErrInvalid):
		return "", RefusalError{err}
	}
	return detail, err
}

func (t *Table) checkFree(ctx context.Context, ref perdure.Ref) error {
	taken, err := t.env.Store.Load(ctx, store.Load{ID: ref.ID(), SkipBody: true})
	switch {
	case errors.Is(err, perdure.ErrNotFound):
		return nil
	case err != nil:
		return err
	}
	return perdure.Errorf(perdure.ErrExists, "%s exists already (%s)", ref, taken.Status)
}

// createFork commits the instance together with the entry that says where it came from.
func (t *Table) createFork(ctx context.Context, d *catalog.Deployment, ref perdure.Ref, source store.Record,
	planned model.Repaired, r transport.ControlRequest, suspended bool,
) error {
	command, audited := r.Command, ctx
	if r.Audit != nil {
		audited = store.WithAudit(ctx, *r.Audit)
	}
	body, err := d.Settings().Style.Pack(ref.ID(), *planned.Save.Snapshot)
	if err != nil {
		return err
	}
	n := store.New{
		Ref: ref, Kind: source.Kind, Version: d.Spec.Version, Body: *body, Properties: map[string]string{}, Tenant: source.Tenant, Priority: source.Priority,
		Actor: command.Actor, Receipt: payload.Receipt(ref.ID(), "fork:"+command.ID.String(), nil, rememberFork),
	}
	maps.Copy(n.Properties, planned.Save.SetProperties)
	n.Properties[forkedFrom] = source.Ref.String()
	detail := strings.TrimPrefix(fmt.Sprintf("%s; from %s, %s", command.Reason, source.Ref, planned.Detail), "; ")
	save := store.Save{ID: ref.ID(), Actor: command.Actor, History: []perdure.HistoryEntry{{Event: perdure.EventForked, Detail: detail}}}
	if suspended {
		save.Standing = &store.Standing{Condition: perdure.ByUser, Reason: cmp.Or(command.Reason, "forked from "+source.Ref.String()), Runnable: true}
		if standing := planned.Save.Standing; standing != nil {
			save.Standing.Step = standing.Step
		}
	}
	var effects store.Effects
	err = t.env.Store.Transact(ctx, func(tx store.Tx) error {
		// The instance's own receipt goes when it is deleted, which can be as soon as it completes.
		created, err := tx.Create(store.WithOnce(audited, store.Once{Book: command.ID, Keep: rememberFork}), n)
		if err != nil {
			return err
		}
		save.Revision, effects = created.Revision, created.Effects
		saved, err := tx.Save(ctx, save)
		effects.Add(saved.Effects)
		return err
	})
	if err == nil {
		t.env.announce(effects)
	}
	return err
}
