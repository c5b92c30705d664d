// Package payload is the one door between users' bytes and the store. Above it a state, a position, a result,
// a message, a receipt and an argument are plain JSON. How they are stored is decided here and nowhere else,
// and each passes with the id of its instance. TestOnlyThisPackageHandlesStoredBytes holds other packages to that.
package payload

import (
	"context"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/payload/splice"
	"github.com/perdure-dev/perdure/store"
)

// Snapshot is the body of an instance in the clear. Nobody changes its bytes once it is handed over.
type Snapshot struct {
	State    perdure.JSON
	Progress []byte
	Result   perdure.JSON
	// Values belongs to the host, which keeps the participants' values in it.
	Values []byte
	// Pieces, if it is set, takes the place of Progress on the way to the store, so that a long position is not copied for each save.
	Pieces splice.Text
}

// Position gives Pieces or Progress, whichever is set.
func (s Snapshot) Position() splice.Text {
	if s.Pieces != nil {
		return s.Pieces
	}
	return splice.Text{s.Progress}
}

// Size gives the bytes of the state and the position.
func (s Snapshot) Size() int { return len(s.State) + len(s.Progress) + s.Pieces.Len() }

// Joined gives the snapshot with its position in Progress.
func (s Snapshot) Joined() Snapshot {
	s.Progress, s.Pieces = s.Position().Bytes(), nil
	return s
}

// Open reads a record's body. The error is [perdure.ErrNoKey], or [codec.ErrUnreadable], which leaves the parts that could be read.
func Open(r store.Record) (Snapshot, error) {
	s, _, err := open(r)
	return s, err
}

// open also gives the state in its stored format.
func open(r store.Record) (s Snapshot, formatted []byte, err error) {
	if err := Unopened(r); err != nil {
		return s, nil, err
	}
	s = Snapshot{Progress: r.Body.Progress, Result: r.Body.Result, Values: r.Body.Values}
	formatted, err = decode(r.Body.State)
	if err == nil {
		s.State, err = toJSON(formatted, r.Body.State.Format)
	}
	if err != nil {
		s.State = nil
		return s, nil, perdure.Errorf(codec.ErrUnreadable, "the stored state cannot be read: %w", err)
	}
	return s, formatted, nil
}

// State is [Open] for the state alone.
func State(r store.Record) (perdure.JSON, error) {
	s, err := Open(r)
	return s.State, err
}

// Size gives the bytes of a body's state and position, as they are stored.
func Size(b store.Body) int64 {
	return int64(len(b.State.Text) + len(b.State.Binary) + len(b.Progress))
}

// Position gives a flow's position, which is empty until its first save.
func Position(r store.Record) []byte { return r.Body.Progress }

// Result gives a completed flow's result.
func Result(r store.Record) perdure.JSON { return r.Body.Result }

// OnlyResult gives a copy of a body that has nothing but its result.
func OnlyResult(b store.Body) store.Body { return store.Body{Result: slices.Clone(b.Result)} }

// Values gives what the participants collected.
func Values(r store.Record) []byte { return r.Body.Values }

// Pack makes the body that stores a snapshot.
func (s Style) Pack(_ perdure.ID, of Snapshot) (*store.Body, error) {
	state, err := s.pack(of.State)
	return &store.Body{State: state, Progress: of.Joined().Progress, Result: of.Result, Values: of.Values}, err
}

// Input makes the body of an instance that has not run. Its first save applies the service's style.
func Input(_ perdure.Ref, input perdure.JSON) store.Body {
	return store.Body{State: store.State{Text: string(input)}}
}

// Send addresses a message.
func Send(to perdure.ID, m perdure.Message, start *store.New) store.Send {
	return store.Send{To: to, Message: m, Start: start}
}

// Messages reads an instance's messages.
func Messages(ctx context.Context, from store.Queries, q store.MessageQuery) ([]perdure.Message, error) {
	return from.Messages(ctx, q)
}

// Receipt makes a receipt that holds the result of a call.
func Receipt(_ perdure.ID, key string, result perdure.JSON, keep time.Duration) *store.Receipt {
	return &store.Receipt{Key: key, Result: result, Keep: keep}
}

// Recall gives the result in a receipt, or [perdure.ErrNotFound].
func Recall(ctx context.Context, from store.Queries, id perdure.ID, key string) (perdure.JSON, error) {
	return from.Receipt(ctx, id, key)
}

// WithArgument gives a request its argument.
func WithArgument(r store.Request, argument perdure.JSON) store.Request {
	r.Argument = argument
	return r
}

// Argument gives the argument of a command that was read from the store.
func Argument(c perdure.Command) perdure.JSON { return c.Argument }
