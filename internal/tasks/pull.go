package tasks

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

const (
	// takeBytes is the size of inputs after which a take adds no more steps.
	takeBytes = perdure.MaxState
	// readers is how many flows one take reads at a time.
	readers = 16
)

// A Pull asks for the work of one service.
type Pull struct {
	Service perdure.ServiceName
	Max     int
	// Lock is how long the taker may be silent. Zero is a step's heartbeat, or else the service's command lock.
	Lock time.Duration
	// Taker is who operators are told has the work.
	Taker string
}

// Take locks up to p.Max of a service's commands and steps, the oldest of each first, and gives their bodies.
// It does not wait. It gives an error only if it has locked nothing.
func (d *Desk) Take(ctx context.Context, p Pull) (bodies []perdure.JSON, err error) {
	service, err := d.service(ctx, p.Service, Pulls)
	switch {
	case err != nil:
		return nil, err
	case !Pulls(service):
		return nil, perdure.Errorf(perdure.ErrConflict, "%s does not pull its work; to make it, run: ctl services set %[1]s endpoint=pull", service.ServiceName)
	case service.Held:
		return nil, nil
	}
	secret, err := d.signer.secret(ctx)
	if err != nil {
		return nil, err
	}
	t := taking{Desk: d, Pull: p, service: service, secret: secret}
	sources := []func(context.Context, int) ([]perdure.JSON, error){t.commands, t.steps}
	if d.Line(p.Service).takes.Add(1)%2 == 0 { // so that neither starves the other
		slices.Reverse(sources)
	}
	for _, take := range sources {
		if len(bodies) < p.Max && err == nil {
			var more []perdure.JSON
			more, err = take(ctx, p.Max-len(bodies))
			bodies = append(bodies, more...)
		}
	}
	if len(bodies) > 0 {
		return bodies, nil
	}
	return nil, err
}

// taking is one call of [Desk.Take].
type taking struct {
	*Desk
	Pull
	service perdure.Service
	secret  *secret
}

// A candidate is an offer that a take is after.
type candidate struct {
	Offer
	id       perdure.ID
	revision int64
}

// steps goes through the offers until it has enough. Other workers may win some, and some are no longer wanted.
func (t taking) steps(ctx context.Context, most int) (bodies []perdure.JSON, err error) {
	line, size := t.Line(t.Service), 0
	q := store.Query{OldestFirst: true, Bodies: true, Filter: perdure.Filter{
		Site: Offers.Site, Service: Offers.Service, Condition: perdure.Active, Properties: map[string]string{serviceProperty: t.service.String()},
	}}
	for len(bodies) < most && size < takeBytes {
		q.Limit = min(max(2*q.Limit, most+line.reserved()), store.MaxPage)
		page, err := t.store.List(ctx, q)
		if err != nil {
			return bodies, err
		}
		for rest := page.Items; len(rest) > 0 && len(bodies) < most && size < takeBytes; {
			var batch []store.Record
			batch, rest = line.reserve(rest, most-len(bodies))
			claimed, err := t.claimAll(ctx, batch, &size)
			line.release(batch)
			bodies = append(bodies, claimed...)
			if err != nil {
				return bodies, err
			}
		}
		q.After = page.Next
		if q.After == "" {
			break
		}
	}
	return bodies, nil
}

// claimAll reads each flow once, and claims its offers. An offer that cannot be read holds up no other.
func (t taking) claimAll(ctx context.Context, offers []store.Record, size *int) ([]perdure.JSON, error) {
	candidates := make([]candidate, len(offers))
	flows := map[perdure.ID]func() (Flow, error){}
	var reads errgroup.Group
	reads.SetLimit(readers)
	for i, record := range offers {
		c := &candidates[i]
		c.id, c.revision = record.ID, record.Revision
		if state, err := payload.State(record); err == nil {
			_ = json.Unmarshal(state, &c.Offer) // garbage names no flow, and is dropped
		}
		if flows[c.Flow] == nil {
			read := sync.OnceValues(func() (Flow, error) { return ReadFlow(ctx, t.store, c.Flow) })
			flows[c.Flow] = read
			reads.Go(func() error { _, err := read(); return err })
		}
	}
	_ = reads.Wait() // each candidate meets its own error

	bodies, faults := make([]perdure.JSON, len(offers)), make([]error, len(offers))
	var claims sync.WaitGroup // they share a commit
	for i, c := range candidates {
		flow, err := flows[c.Flow]()
		if err != nil || *size >= takeBytes {
			faults[i] = err
			continue
		}
		frame, _ := flow.Expects(c.Created, c.Ticket)
		if frame != nil && frame.Later != nil {
			*size += len(frame.Later.Pulled)
		}
		claims.Go(func() { bodies[i], faults[i] = t.claim(ctx, c, flow, frame) })
	}
	claims.Wait()
	faults = slices.DeleteFunc(faults, func(err error) bool {
		return !errors.Is(err, perdure.ErrUnavailable) && !errors.Is(err, perdure.ErrNoKey)
	})
	return slices.DeleteFunc(bodies, func(body perdure.JSON) bool { return body == nil }), cmp.Or(cmp.Or(faults...), ctx.Err())
}

// claim locks an offer, unless another has. It removes one whose flow has moved on. That of a flow which is
// suspended or on hold goes back to the flow, which offers the step anew when it goes on.
func (t taking) claim(ctx context.Context, c candidate, flow Flow, frame *interp.Frame) (perdure.JSON, error) {
	var step Step
	if frame == nil || frame.Later == nil || json.Unmarshal(frame.Later.Pulled, &step) != nil {
		_, err := t.endOffer(ctx, c.id, c.revision)
		return nil, err
	}
	if flow.held || flow.record.Status == perdure.Suspended {
		send, _ := ReplyTo(c.Flow, interp.Reply{Ticket: c.Ticket, Withdrawn: true}, "") // it holds nothing of a user's
		result, err := t.endOffer(ctx, c.id, c.revision, send)
		t.announce(result.Effects)
		return nil, err
	}
	token := Token{t.service.ServiceName, stepClaims(pulledStep, c.Flow, c.Created, c.Ticket)}
	token.Lock = cmp.Or(t.Lock, c.Lock, t.policy.For(t.service).Lock)
	result, err := t.saveOffer(ctx, store.Save{
		ID: c.id, Revision: c.revision, Standing: taken(token.Service, flow.now.Add(token.Lock)),
		History: []perdure.HistoryEntry{{Event: "taken", Actor: t.Taker}},
	})
	if err != nil {
		return nil, err
	}
	token.Offer, token.Fence = c.id, result.Revision
	step.Token = t.secret.write(token)
	return json.Marshal(&step)
}
