package resident

import (
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// checkKept refuses a save of which the provider would drop a part in silence. It only takes out the timing of steps.
func checkKept(provider store.Provider, s *store.Save) error {
	if _, kept := provider.(store.Feeds); !kept && len(s.Feed) > 0 {
		return payload.ErrNoFeeds
	}
	needsTurns := func(n store.New) bool { return n.Tenant != "" || n.Priority != 0 }
	startsInTurn := func(send store.Send) bool { return send.Start != nil && needsTurns(*send.Start) }
	if _, kept := provider.(store.Turns); !kept && (slices.ContainsFunc(s.Starts, needsTurns) || slices.ContainsFunc(s.Sends, startsInTurn)) {
		return perdure.Errorf(perdure.ErrUnsupported, "a tenant or a priority needs a provider that implements store.Turns")
	}
	if _, kept := provider.(store.PastKeeper); !kept {
		for i := range s.History {
			s.History[i].Attempts, s.History[i].Duration = 0, 0
		}
	}
	hasHeaders := func(o store.Outgoing) bool { return len(o.Headers) > 0 }
	if _, kept := provider.(store.HeaderKeeper); !kept && slices.ContainsFunc(s.Publishes, hasHeaders) {
		return perdure.Errorf(perdure.ErrUnsupported, "the store provider keeps no headers; it must implement store.HeaderKeeper")
	}
	return nil
}
