package client

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"iter"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// rememberKey is how long the idempotency key of an action counts.
const rememberKey = 7 * 24 * time.Hour

// books is the UUID namespace of the books of receipts. It is stored, so it can never change.
var books = uuid.MustParse("6b0f3c0e-52d4-4b7a-9a57-1d0c7e3b8f21")

// ledger holds what a request with an idempotency key did to each instance. The store enters
// each effect in the commit that makes it, so no repeat, however early, can make it again.
type ledger struct {
	store.Once
	c       *Client
	repeats store.Repeats
	action  Action
	// ofMany is set for an action on many, whose refusals are part of its answer and are entered
	// too. A request on one instance that is refused has not used its key, and can be made again.
	ofMany bool
	// silent is set for a repeat, which reads the whole ledger afterwards and needs no outcome from act.
	silent bool
}

// entry is a receipt in a ledger.
type entry struct {
	store.Answer
	Refusal *perdure.Error `json:"refusal,omitempty"`
}

// newLedger gives a ledger with no book yet, for the request that is a and whatever else is given.
func (c *Client) newLedger(a Action, rest ...any) (*ledger, error) {
	repeats, ok := c.store().(store.Repeats)
	if !ok {
		return nil, perdure.Errorf(perdure.ErrUnsupported,
			"the store provider cannot remember the idempotency key of a command, since it lacks store.Repeats; send none")
	}
	if g := c.parts().Grant; g != nil { // a repeat gets the first answer, so it must have the same right to it
		rest = append(rest, g)
	}
	timeless := a
	if !a.At.IsZero() {
		timeless.At = time.Unix(0, 0).UTC() // "in an hour" is a later time in each repeat
	}
	request, err := json.Marshal(append(rest, timeless))
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(request)
	return &ledger{Once: store.Once{Request: hex.EncodeToString(sum[:16]), Keep: rememberKey}, c: c, repeats: repeats, action: a}, nil
}

// ledgerOfOne gives the ledger of an action on one instance, which has its keys to itself.
func (c *Client) ledgerOfOne(a Action, id perdure.ID) (*ledger, error) {
	l, err := c.newLedger(a)
	if err != nil {
		return nil, err
	}
	l.Book = uuid.NewSHA1(books, []byte(id.String()+"/"+a.IdempotencyKey))
	return l, nil
}

// submitOnce calls enqueue, unless a has an idempotency key that it has been called for.
func (c *Client) submitOnce(ctx context.Context, id perdure.ID, a Action, enqueue enqueueFunc) (perdure.Command, error) {
	if err := c.checkProvider(a); err != nil {
		return perdure.Command{}, err
	}
	ctx = c.auditing(ctx, a)
	if a.IdempotencyKey == "" {
		return enqueue(ctx, c.request(ctx, a, id))
	}
	l, err := c.ledgerOfOne(a, id)
	if err != nil {
		return perdure.Command{}, err
	}
	command, err := enqueue(store.WithOnce(ctx, l.Once), c.request(ctx, a, id))
	if !errors.Is(err, perdure.ErrDuplicate) {
		return command, err
	}
	// The refusal stands only if the first was in the caller's own transaction, which is still open.
	o, err := l.recall(ctx, Outcome{Target: Target{ID: id}, Err: err})
	return o.Command, cmp.Or(err, o.Err)
}

// act is [Client.act], but an instance that the request has reached before keeps the outcome that it had then.
func (l *ledger) act(ctx context.Context, targets []Target) ([]Outcome, error) {
	outcomes, failure := l.c.act(store.WithOnce(ctx, l.Once), l.action, targets, false)
	var refused []*Outcome
	for i := range outcomes {
		if outcomes[i].Result == Refused {
			refused = append(refused, &outcomes[i])
		}
	}
	refused, err := l.enterRefusals(ctx, refused)
	if err != nil || l.silent {
		return nil, cmp.Or(err, failure)
	}
	for _, o := range refused {
		*o, err = l.recall(ctx, *o)
		if err != nil {
			return nil, err
		}
	}
	return outcomes, failure
}

// enterRefusals gives those of the refused that may have an earlier entry.
func (l *ledger) enterRefusals(ctx context.Context, refused []*Outcome) (earlier []*Outcome, err error) {
	if !l.ofMany {
		return refused, nil
	}
	receipts := make([]store.Receipt, len(refused))
	for i, o := range refused {
		e := entry{store.Answer{Request: l.Request, Ref: o.Target.Ref}, &perdure.Error{Code: o.Code(), Message: o.Err.Error()}}
		receipts[i] = store.Receipt{Key: o.Target.ID.String(), Keep: l.Keep}
		receipts[i].Result, err = json.Marshal(e)
		if err != nil {
			return nil, err
		}
	}
	for i, err := range l.repeats.KeepReceipts(ctx, l.Book, receipts) {
		if errors.Is(err, perdure.ErrDuplicate) {
			earlier = append(earlier, refused[i])
		} else if err != nil {
			return nil, err
		}
	}
	return earlier, nil
}

// recall gives the outcome that is entered for o's instance, or else o.
func (l *ledger) recall(ctx context.Context, o Outcome) (Outcome, error) {
	result, err := l.c.store().Receipt(ctx, l.Book, o.Target.ID.String())
	switch {
	case errors.Is(err, perdure.ErrNotFound):
		return o, nil
	case err != nil:
		return o, err
	}
	return l.outcome(o.Target.ID, result)
}

func (l *ledger) outcome(id perdure.ID, result []byte) (Outcome, error) {
	var e entry
	if err := json.Unmarshal(result, &e); err != nil {
		return Outcome{}, err
	}
	if e.Request != l.Request {
		return Outcome{}, l.reused()
	}
	o := Outcome{Target: Target{id, e.Ref}, Result: Done, Command: e.Command}
	switch {
	case e.Refusal != nil:
		o.Result, o.Err = Refused, e.Refusal
	case l.action.Verb.Queues():
		o.Result = Accepted
		if len(l.action.Argument) > 0 {
			o.Command.Argument = l.action.Argument
		}
	}
	return o, nil
}

func (l *ledger) reused() error {
	return perdure.Errorf(perdure.ErrInvalid,
		"the idempotency key %q was used for a different request, so nothing was done; give each request a key of its own", l.action.IdempotencyKey)
}

// outcomes gives all that is entered, in batches.
func (l *ledger) outcomes(ctx context.Context) iter.Seq2[[]Outcome, error] {
	return func(yield func([]Outcome, error) bool) {
		for after := ""; ; {
			batch, err := l.outcomesAfter(ctx, after)
			if !yield(batch, err) || len(batch) < batchSize {
				return
			}
			after = batch[len(batch)-1].Target.ID.String()
		}
	}
}

func (l *ledger) outcomesAfter(ctx context.Context, after string) ([]Outcome, error) {
	receipts, err := l.repeats.ListReceipts(ctx, l.Book, after, batchSize)
	if err != nil {
		return nil, err
	}
	outcomes := make([]Outcome, len(receipts))
	for i, r := range receipts {
		id, err := uuid.Parse(r.Key)
		if err != nil {
			return nil, err
		}
		outcomes[i], err = l.outcome(id, r.Result)
		if err != nil {
			return nil, err
		}
	}
	return outcomes, nil
}
