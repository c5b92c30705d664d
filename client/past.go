package client

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"strconv"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
	"github.com/perdure-dev/perdure/store"
)

// Rewind is the verb of [RewindTo]. It is a repair.
const Rewind = Verb(perdure.Rewind)

const (
	// shownChanges is how many differences a past state has from the one before.
	shownChanges = 100
	// statesPage and statesPageBytes end a page of past states.
	statesPage      = 50
	statesPageBytes = perdure.MaxState
)

// RewindTo returns a suspended flow or durable service to one of its past states. It stays suspended.
// Steps that had finished since then run again, with new idempotency keys. A dry run tells which.
func RewindTo(to perdure.Rewinding) Action {
	argument, _ := json.Marshal(to) // it always can be
	return Action{Verb: Rewind, Argument: argument}
}

// wayBack says which state a rewind or a fork has chosen.
func (a Action) wayBack() string {
	var choice perdure.Rewinding
	_ = json.Unmarshal(a.Argument, &choice) // it has been checked, and a fork's has the same fields
	text := "the state " + strconv.FormatInt(choice.Number, 10)
	if choice.Before != "" {
		text = "before " + choice.Before
	}
	if choice.StateOnly {
		text += ", without the position"
	}
	return text
}

// checkChoice checks the argument of a rewind or a fork.
func checkChoice[T interface{ Check() error }](a Action, example string) error {
	var choice T
	decoder := json.NewDecoder(strings.NewReader(string(a.Argument)))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&choice); err != nil {
		return perdure.Errorf(perdure.ErrInvalid, "the argument of %s is an object such as %s (%w)", a.Verb, example, err)
	}
	return choice.Check()
}

// StatesPage gives an instance's state and its past states, the latest first. Those from before each repair
// are kept, and as many others as the option keep_states says. A page of large states is shorter than its limit.
func (c *Client) StatesPage(ctx context.Context, id perdure.ID, p Paging) (perdure.Page[perdure.PastState], error) {
	page := perdure.Page[perdure.PastState]{Items: []perdure.PastState{}}
	below, err := strconv.ParseInt(cmp.Or(p.After, strconv.FormatInt(math.MaxInt64, 10)), 10, 64)
	if err != nil || p.Limit < 0 {
		return page, perdure.Errorf(perdure.ErrInvalid, "a page of states follows the number of a state, and has a limit above zero")
	}
	if err := c.parts().Grant.CheckState(); err != nil {
		return page, err
	}
	loaded, err := c.reads().Load(ctx, store.Load{ID: id})
	if err != nil {
		return page, err
	}
	var later perdure.PastState
	size := 0
	for past, err := range payload.Pasts(ctx, c.store(), loaded.Record) {
		if err != nil {
			return page, err
		}
		if len(page.Items) > 0 && past.Followed {
			page.Items[len(page.Items)-1].Changes = statepatch.Changes(past.State, later.State, shownChanges)
		}
		if len(page.Items) == cmp.Or(p.Limit, statesPage) || size >= statesPageBytes {
			page.Next = strconv.FormatInt(later.Number, 10)
			break
		}
		if loaded.Kind == perdure.KindFlow && len(past.Progress) == 0 && past.Followed {
			// It had not begun, so it stood before whatever it did first.
			first, _, _ := strings.Cut(later.MadeBy, ", ")
			if !perdure.CommandType(first).Repairs() {
				past.Step = cmp.Or(first, later.Step)
			}
		}
		later = past.PastState
		if past.Number < below {
			page.Items, size = append(page.Items, later), size+len(later.State)
		}
	}
	return page, nil
}
