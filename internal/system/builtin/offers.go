package builtin

import (
	"context"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/store"
)

// Offers gives the flow of the steps that wait to be pulled. Takes and answers write its instances straight in the
// store. It runs only at a timer: to fail an attempt whose lock has run out, to end an offer that is no longer wanted,
// or to give a step back to its flow if the service no longer pulls.
func Offers(provider store.Provider) *model.Spec {
	turn := func(ctx context.Context, t *Turn[tasks.Offer]) error {
		offer := t.State
		flow, err := tasks.ReadFlow(ctx, provider, offer.Flow)
		if err != nil {
			return err
		}
		standing := store.Standing{Condition: t.View.Condition, Waiting: t.View.Waiting, NextTimer: t.View.NextTimer, Seen: t.View.LastMessage}
		reply := interp.Reply{Ticket: offer.Ticket}
		switch frame, _ := flow.Expects(offer.Created, offer.Ticket); {
		case frame == nil:
			return t.Rest(ctx, store.Standing{Condition: perdure.Succeeded}, model.Save{})
		case t.View.CancelRequested:
			reply.Code, reply.Message = "cancelled", "an operator cancelled the task "+t.View.Ref.String()
		case standing.Condition != perdure.Idle:
			services, err := provider.Services(ctx)
			if err != nil {
				return err
			}
			pulls := func(s perdure.Service) bool { return s.Canonical() == offer.Service.Canonical() && tasks.Pulls(s) }
			standing.NextTimer, reply.Withdrawn = t.Now.Add(tasks.Recheck), !slices.ContainsFunc(services, pulls)
		case !t.Now.Before(standing.NextTimer):
			reply.Code, reply.Message = perdure.CodeLockExpired, offer.Service.String()+" took the step, and then neither answered nor gave a heartbeat in time"
		}
		if reply.Code == "" && !reply.Withdrawn {
			t.resting = true
			return t.stand(ctx, standing) // with no body, so that the revision stays, and the token with it
		}
		send, err := tasks.ReplyTo(offer.Flow, reply, t.View.Trace)
		if err != nil {
			return err
		}
		return t.Rest(ctx, store.Standing{Condition: perdure.Succeeded}, model.Save{Sends: []store.Send{send}})
	}
	spec := DefineWindingDown(tasks.Offers, turn, turn)
	spec.Options[perdure.OptionOnCompletion], spec.Options[perdure.OptionIdle] = "delete", "0s"
	return spec
}
