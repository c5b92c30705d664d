package transport

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/store"
)

const (
	// MaxLinger is how long a host holds back its answer to a start, so as to give the flow's result with it.
	MaxLinger = 250 * time.Millisecond
	// handoverPatience is how long a client waits for that answer, besides, before it writes the start itself.
	handoverPatience = 500 * time.Millisecond
	// handoverRest is how long it then writes all its starts itself. One start at a time tries again.
	handoverRest = 5 * time.Second

	// A host drops a start that was held up for handoverLife, by the two clocks. Its receipt
	// lasts far longer, so a start that the client has written meanwhile is never written again.
	handoverLife = time.Minute
	receiptLife  = 10 * time.Minute
)

// A Handover asks a host to create a flow. The host locks it in the same commit if it has room to run it,
// which saves a wake-up and a second commit. On the wire it is a line of JSON, and then the input.
type Handover struct {
	Ref        perdure.Ref       `json:"ref"`
	Input      perdure.JSON      `json:"-"`
	Properties map[string]string `json:"properties,omitempty"`
	Actor      string            `json:"actor"`
	Trace      string            `json:"trace,omitempty"`
	// Book takes a receipt from whoever creates the flow, so that host and client cannot both do it.
	// It is no instance's id, so the receipt outlives any delete.
	Book perdure.ID `json:"book"`
	// Linger asks for the result too, if it comes so soon.
	Linger time.Duration `json:"linger,omitempty"`

	Database string    `json:"database,omitempty"`
	Sent     time.Time `json:"sent"`
}

// New gives what the host is to create.
func (h Handover) New() store.New {
	return store.New{Ref: h.Ref, Body: payload.Input(h.Ref, h.Input), Properties: h.Properties, Actor: h.Actor, Trace: h.Trace}
}

// Once is what both host and client must create it under.
func (h Handover) Once() store.Once { return store.Once{Book: h.Book, Keep: receiptLife} }

// Started answers a [Handover]. On the wire it is a line of JSON, and then the result.
type Started struct {
	// Instance is nil unless its creation has committed. It is completed if the flow ended while the host lingered.
	Instance *perdure.Instance `json:"instance,omitempty"`
	Result   perdure.JSON      `json:"-"`
	// InDoubt says that the host may have created it all the same.
	InDoubt bool `json:"in_doubt,omitempty"`
	// OtherDatabase says that it was refused for its Database.
	OtherDatabase bool `json:"other_database,omitempty"`
}

// AnswerStart replies to a message that a [Starter] sent. Only a timely and valid start from
// this database reaches handle. It gives [ErrGarbage] for what is no request.
func (p *Peer) AnswerStart(ctx context.Context, msg *nats.Msg, handle func(context.Context, Handover) Started) error {
	return p.answer(ctx, msg, func(body []byte) (_ []byte, err error) {
		var h Handover
		h.Input, err = decode(body, &h)
		if err != nil || h.Book == (perdure.ID{}) || h.Ref.Check() != nil || len(h.Input) > 0 && codec.CheckJSON("input", h.Input) != nil {
			return nil, ErrGarbage
		}
		var reply Started
		reply.OtherDatabase, err = p.IsOther(ctx, h.Database)
		if err == nil && !reply.OtherDatabase && time.Since(h.Sent).Abs() < handoverLife {
			timely, cancel := context.WithTimeout(ctx, handoverLife)
			defer cancel()
			reply = handle(timely, h)
		}
		return encode(reply, reply.Result), nil
	})
}

// A Starter hands starts to hosts, when that is likely to be quicker than writing them. It is safe for concurrent use.
type Starter struct {
	peer *Peer
	used atomic.Bool
	// restUntil is nil while hosts answer.
	restUntil atomic.Pointer[time.Time]
}

// NewStarter makes a starter.
func NewStarter(peer *Peer) *Starter { return &Starter{peer: peer} }

// Hand offers a host the start n, whose body is this input. It waits for nothing but that host's answer, for
// half a second past linger at most, even if ctx ends. Unless the answer has an instance, the caller must write the start
// itself. If the answer is in doubt it must do so under the Once, and take [perdure.ErrDuplicate] for success.
func (s *Starter) Hand(ctx context.Context, n store.New, input perdure.JSON, linger time.Duration) (Started, store.Once) {
	// A program that starts one flow gains nothing by looking for hosts.
	if s.peer.conn == nil || !s.used.Swap(true) || ctx.Err() != nil || !isPlain(n) || len(input) > maxCarried {
		return Started{}, store.Once{}
	}
	worker, database, known := s.peer.knownFlowHost(ctx, n.Ref.ServiceName())
	resting := s.restUntil.Load()
	if !known || resting != nil && (time.Now().Before(*resting) || !s.restUntil.CompareAndSwap(resting, new(time.Now().Add(handoverRest)))) {
		return Started{}, store.Once{}
	}
	h := Handover{
		Ref: n.Ref, Properties: n.Properties, Actor: n.Actor, Trace: n.Trace,
		Book: uuid.Must(uuid.NewV7()), Linger: linger, Database: database, Sent: time.Now().UTC(),
	}
	reply, err := s.send(ctx, worker, encode(h, input), handoverPatience+max(linger, 0))
	switch {
	case err != nil:
		s.restUntil.Store(new(time.Now().Add(handoverRest)))
		reply = Started{InDoubt: !errors.Is(err, ErrUndelivered)}
	case reply.OtherDatabase:
		s.peer.database.begin(ctx) // the id may have changed
	case resting != nil:
		s.restUntil.Store(nil)
	}
	return reply, h.Once()
}

// send asks on a goroutine of its own, since a frozen server blocks any use of the connection.
func (s *Starter) send(ctx context.Context, worker perdure.ID, request []byte, patience time.Duration) (reply Started, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	var body []byte
	answered := make(chan error, 1)
	go func() {
		var err error
		body, err = s.peer.request(ctx, s.peer.Subjects.Worker(worker, Start), request)
		answered <- err
	}()
	select {
	case err = <-answered:
	case <-ctx.Done():
		err = ErrSilent
	}
	if err != nil {
		return reply, err
	}
	result, err := decode(body, &reply)
	if len(result) > 0 {
		reply.Result = result
	}
	return reply, err
}

// isPlain reports whether a [Handover] can carry all of n, unchanged.
func isPlain(n store.New) bool {
	if cmp.Or(perdure.CheckProperties(n.Properties), perdure.CheckText("actor", n.Actor, perdure.MaxKey)) != nil {
		return false // the store says what is wrong
	}
	// Kind counts only for a service that no worker hosts.
	n.Ref, n.Kind, n.Body, n.Properties, n.Actor, n.Trace = perdure.Ref{}, "", store.Body{}, nil, "", ""
	return reflect.ValueOf(&n).Elem().IsZero()
}
