package transport

import (
	"context"
	"reflect"
	"testing"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// The bytes are those that the first release sends and reads.
func TestCallsKeepTheBytesOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	conn := connect(t)
	const head, refusal = `b{"ref":"carts/a","operation":"add","key":"k"`, `b{"refusal":{"code":"busy","message":"no"}`
	busy, owner := &perdure.Error{Code: "busy", Message: "no"}, perdure.ID{15: 1}
	for _, c := range []struct {
		route          Route
		attempt        Attempt
		request        string
		reply          Reply
		replyOnTheWire string
	}{
		{FromCaller, Keyed, head + "}\n1", Reply{Result: []byte("2"), Owner: owner}, `b{"owner":"` + owner.String() + "\"}\n2"},
		{FromCaller, First, head + `,"generated":true,"fresh":true}` + "\n1", Reply{Refusal: busy}, refusal + "}\n"},
		{FromCaller, Repeat, head + `,"generated":true}` + "\n1", Reply{Refusal: busy, Verdict: TryAgain}, refusal + `,"again":true}` + "\n"},
		{Forwarded, Keyed, head + `,"forwarded":true}` + "\n1", Reply{Refusal: busy, Verdict: Unknown}, refusal + `,"unsure":true}` + "\n"},
		{Forwarded, First, head + `,"generated":true,"fresh":true,"forwarded":true}` + "\n1",
			Reply{Refusal: busy, Verdict: InDoubt}, refusal + `,"again":true,"unsure":true}` + "\n"},
	} {
		peer, old, fresh := NewPeer(conn, "", oneHost{}), uuid.New(), uuid.New()
		request := Request{Ref: carts.Ref("a"), Operation: "add", Input: []byte("1"), Key: "k", Route: c.route, Attempt: c.attempt}

		_, _ = conn.Subscribe(peer.Subjects.Worker(old, Call), func(msg *nats.Msg) {
			if string(msg.Data) != c.request {
				t.Errorf("an old worker got %q, want %q", msg.Data, c.request)
			}
			_ = msg.Respond([]byte(c.replyOnTheWire))
		})
		got := peer.Call(t.Context(), old, request)
		if len(got.Result) == 0 {
			got.Result = nil
		}
		if !reflect.DeepEqual(got, c.reply) {
			t.Errorf("%q was read as %+v, want %+v", c.replyOnTheWire, got, c.reply)
		}

		_, _ = conn.Subscribe(peer.Subjects.Worker(fresh, Call), func(msg *nats.Msg) {
			_ = peer.AnswerCall(t.Context(), msg, func(_ context.Context, got Request) Reply {
				if !reflect.DeepEqual(got, request) {
					t.Errorf("%q was read as %+v, want %+v", c.request, got, request)
				}
				return c.reply
			})
		})
		msg, err := conn.Request(peer.Subjects.Worker(fresh, Call), []byte(c.request), testenv.Patience)
		if err != nil || string(msg.Data) != c.replyOnTheWire {
			t.Errorf("an old client got %+v (%v), want %q", msg, err, c.replyOnTheWire)
		}
	}
}
