package job

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/system/builtin"
	"github.com/perdure-dev/perdure/store"
)

// rotationPause is how long a rotation waits for a worker to get the new key, or for values that were in use.
const rotationPause = time.Second

// A rotation is the place of the job that rotates the keys. It goes through the store at least twice, since a write that
// chose its key just before the keys changed can commit behind the first pass. It ends after a pass that left nothing.
type rotation struct {
	Passes int    `json:"passes,omitempty"`
	After  string `json:"after_id,omitempty"`
	// These are of this pass.
	Busy    int64  `json:"busy,omitempty"`
	Refused int64  `json:"refused,omitempty"`
	Code    string `json:"code,omitempty"`
	Cause   string `json:"cause,omitempty"`
}

// rotate does one part of the store. After a crash it does that part again, and finds less to do.
func rotate(ctx context.Context, t *builtin.Turn[client.Job]) error {
	if t.View.CancelRequested {
		return t.Rest(ctx, t.Cancelled(), model.Save{})
	}
	provider := ops.Of(builtin.Client(ctx)).Store
	encrypter, ok := provider.(store.Encrypter)
	if !ok {
		return t.Rest(ctx, builtin.Suspended(perdure.ErrUnsupported.Code, payload.ErrNoEncryption.Error()), model.Save{})
	}
	var r rotation
	_ = json.Unmarshal(t.Position, &r) // without its place it begins again
	if r.After == "" {
		waiting, err := awaitedWorker(ctx, provider)
		if err != nil {
			return err
		}
		if waiting != "" {
			return t.Rest(ctx, store.Standing{Condition: perdure.Idle, Waiting: waiting, NextTimer: t.Now.Add(rotationPause)}, model.Save{})
		}
	}
	part, err := encrypter.Reseal(ctx, r.After)
	if err != nil {
		return err
	}
	r.After, r.Busy, r.Refused = part.Next, r.Busy+part.Busy, r.Refused+part.Refused
	if part.Cause != nil && r.Cause == "" {
		r.Code, r.Cause = perdure.CodeOf(part.Cause), part.Cause.Error()
	}
	s := &t.State.Summary
	s.Done += part.Done
	s.Accepted, s.Selected, s.Refused = s.Done, s.Done+r.Refused, r.Refused
	t.State.Total = max(t.State.Total, s.Selected)

	pass := r
	if pass.After == "" {
		r = rotation{Passes: r.Passes + 1}
	}
	t.Position, _ = json.Marshal(r) // numbers and strings always can be
	switch {
	case pass.After != "":
	case pass.Refused > 0:
		reason := fmt.Sprintf("%d of the values were left as they are, such as that of %s; resume the job once that is mended", pass.Refused, pass.Cause)
		return t.Rest(ctx, builtin.Suspended(cmp.Or(pass.Code, "unreadable"), reason), model.Save{})
	case r.Passes > 1 && pass.Busy > 0:
		waiting := fmt.Sprintf("another pass, since %d of the values were in use", pass.Busy)
		return t.Rest(ctx, store.Standing{Condition: perdure.Idle, Waiting: waiting, NextTimer: t.Now.Add(rotationPause)}, model.Save{})
	case r.Passes > 1:
		t.State.Total = s.Done // saves have done the rest
		return t.Rest(ctx, store.Standing{Condition: perdure.Succeeded, Reason: t.State.Progress()}, model.Save{})
	}
	return t.Save(ctx, model.Save{})
}

// awaitedWorker names a live worker that has only an older key of a service, and so would be locked out. It gives "" if there is none.
func awaitedWorker(ctx context.Context, from store.Queries) (string, error) {
	services, err := from.Services(ctx)
	if err != nil {
		return "", err
	}
	workers, err := from.Workers(ctx)
	for _, s := range services {
		for _, w := range workers {
			key := ops.WritingKey(s)
			if key != "" && !slices.Contains(w.Keys, key) && slices.ContainsFunc(w.Keys, func(own string) bool { return slices.Contains(s.Keys, own) }) {
				return fmt.Sprintf("the worker with pid %d on %s to get the key %s, or to stop", w.PID, w.Machine, key), nil
			}
		}
	}
	return "", err
}
