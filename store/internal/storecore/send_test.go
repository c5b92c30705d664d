package storecore

import (
	"errors"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// The serials of a guess were drawn before another process sent the parent its last message.
func TestGuessNeverNumbersAMessageBelowTheLast(t *testing.T) {
	const lastMessage = 2 * SerialBlock
	for block, want := range map[int64]error{SerialBlock: ErrDoubtful, 3 * SerialBlock: nil} {
		flow := func(key string) *Row {
			r := &Row{Token: 1}
			r.Ref = perdure.ServiceName{Service: "orders"}.Ref(key)
			r.ID, r.Kind, r.Status, r.Condition = r.Ref.ID(), perdure.KindFlow, perdure.Running, perdure.Active
			return r
		}
		parent, child := flow("parent"), flow("child")
		parent.LastMessage, child.Parent, child.Notify = lastMessage, parent.ID, "ended"
		ops := []*op{
			saveOp(store.Save{ID: child.ID, Token: 1, Standing: &store.Standing{Condition: perdure.Succeeded}}, new(store.Result)),
			saveOp(store.Save{ID: parent.ID, Token: 1, Standing: &store.Standing{Condition: perdure.Idle, Seen: lastMessage}}, new(store.Result)),
		}
		found := Found{Guessed: true, Now: time.Now(), Rows: []*Row{parent, child}, Blocks: []int64{block}}
		if _, err := runOps(ops, needOf(ops, nil, false), found, nil); !errors.Is(err, want) || err == nil && parent.WakeAt.IsZero() {
			t.Errorf("with serials from %d it gave %v; the parent has the last message %d, and is due at %v", block, err, parent.LastMessage, parent.WakeAt)
		}
	}
}
