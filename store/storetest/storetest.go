// Package storetest is the suite that a [store.Provider] must pass. It checks
// the contracts as their doc comments state them, through those contracts alone.
package storetest

import (
	"reflect"
	"testing"

	"github.com/perdure-dev/perdure/store"
)

// Run checks every promise in a parallel subtest that is named for it. Each
// calls open for an empty store of its own, and closes the provider afterwards.
//
// The suite never depends on a call being fast: it lets short terms run out by
// the provider's clock, and waits up to a minute for what must happen. A later
// release may check more, but nothing that the contracts do not say.
func Run(t *testing.T, open func(t *testing.T) store.Provider) {
	runTopic[creating](t, "Create", open)
	runTopic[locks](t, "Locks", open)
	runTopic[leases](t, "Leases", open)
	runTopic[saves](t, "Save", open)
	runTopic[endings](t, "Endings", open)
	runTopic[messages](t, "Messages", open)
	runTopic[queue](t, "Queue", open)
	runTopic[attempts](t, "Attempts", open)
	runTopic[hosted](t, "HostedCommands", open)
	runTopic[queries](t, "Queries", open)
	runTopic[shared](t, "Shared", open)
	runTopic[transactions](t, "Transactions", open)
	runTopic[limits](t, "Limits", open)
	runTopic[reports](t, "Reports", open)
	runTopic[named](t, "NamedCommands", open)
	runTopic[custom](t, "CustomCommands", open)
	runTopic[renewals](t, "CommandRenewer", open)
	runTopic[repeats](t, "Repeats", open)
	runTopic[feeds](t, "Feeds", open)
	runTopic[pasts](t, "PastStates", open)
	runTopic[families](t, "Families", open)
	runTopic[turns](t, "Turns", open)
	runTopic[audits](t, "Audits", open)
	runTopic[stepTimes](t, "StepTimes", open)
	runTopic[encryption](t, "Encrypter", open)
	runTopic[races](t, "Races", open)
}

// runTopic runs each exported method of T as a subtest, so that none can be written and left out.
func runTopic[T ~struct{ *fixture }](t *testing.T, name string, open func(t *testing.T) store.Provider) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		for promise := range reflect.TypeFor[T]().Methods() {
			t.Run(promise.Name, func(t *testing.T) {
				t.Parallel()
				provider := open(t)
				t.Cleanup(provider.Close)
				f := &fixture{t: t, p: provider, ctx: t.Context()}
				defer func() {
					if p := recover(); p != nil {
						if _, ours := p.(stopped); !ours {
							panic(p)
						}
						t.Error(p)
					}
				}()
				promise.Func.Call([]reflect.Value{reflect.ValueOf(T{f})})
			})
		}
	})
}
