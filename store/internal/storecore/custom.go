package storecore

import (
	"cmp"
	"encoding/json"
	"maps"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/store"
)

// KeepsCustomCommands implements store.CustomCommands.
func (*Store) KeepsCustomCommands() {}

// admits says why a request is refused for its instance, or gives nil.
func (w *work) admits(r *Row, q *store.Request) error {
	if !q.Type.Custom() {
		return r.Allows(q.Type)
	}
	if refusal := commands.Admits(w.service(r), r.Instance, q.Type); refusal != nil {
		return cmp.Or(commands.Known(maps.Values(w.found.Services), q.Type), refusal)
	}
	return nil
}

// signpost lets a new command of the user's own be found by its id alone. The id is new, so no receipt can be there.
func (w *work) signpost(c *Command) {
	instance, _ := json.Marshal(c.InstanceID)
	w.keepReceipt(c.ID, &store.Receipt{Key: commands.InstanceKey, Result: instance, Keep: commands.Keep})
}

// executeCustom removes a command of the user's own, and keeps its result. The instance stands as it did.
func (w *work) executeCustom(r *Row, result *store.Receipt) {
	if !w.owned(r) {
		r.Machine = r.Command.Machine
	}
	w.keepReceipt(r.ID, result)
	w.endCommand(r, perdure.EventCommanded, string(r.Command.Type)+" carried out")
}

func resultSize(r *store.Receipt) int {
	if r == nil {
		return 0
	}
	return len(r.Result)
}
