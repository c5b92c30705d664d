package storetest

import (
	"fmt"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// pasts is the optional interface [store.PastKeeper].
type pasts struct{ *fixture }

// read gives the past states as "number=data".
func (f pasts) read(of store.Result, before int64, limit int) []string {
	f.t.Helper()
	kept, err := optional[store.PastKeeper](f.fixture).Past(f.ctx, store.PastQuery{ID: of.ID, CreatedAt: of.CreatedAt, Before: before, Limit: limit})
	f.ok(err)
	return append([]string{}, each(kept, func(p store.PastState) string { return fmt.Sprintf("%d=%s", p.Number, p.Data) })...)
}

func (f pasts) replace(of store.Result, data string, pinned bool, keep int) error {
	past := &store.Past{Data: []byte(data), By: "by " + data, Pinned: pinned, Keep: keep}
	return errOf(f.p.Save(f.ctx, store.Save{
		ID: of.ID, Token: of.Token, Body: &store.Body{}, Past: past, Standing: &store.Standing{Condition: perdure.Active, Step: "after-" + data},
	}))
}

func (f pasts) PastStatesAreNumberedCappedAndFenced() {
	keeper := optional[store.PastKeeper](f.fixture)
	held := f.own(billing, "1")
	for _, data := range []string{"a", "b", "c", "d", "e"} {
		f.ok(f.replace(held, data, data == "b", 2))
	}
	f.equal("what is kept", f.read(held, 0, 9), []string{"5=e", "4=d", "2=b"})
	f.equal("a page", f.read(held, 5, 1), []string{"4=d"})
	latest, err := keeper.Past(f.ctx, store.PastQuery{ID: held.ID, CreatedAt: held.CreatedAt, Limit: 2})
	f.ok(err)
	now, err := f.p.Load(f.ctx, store.Load{ID: held.ID})
	f.ok(err)
	f.equal("where it stood, and what replaced it", []string{latest[0].Step, latest[0].By}, []string{"after-d", "by e"})
	f.equal("its time and revision", latest[0].Since.Equal(latest[1].Until) && latest[0].Until.Equal(now.UpdatedAt) && latest[0].Revision == now.Revision, true)

	stale := held
	stale.Token++
	f.is("a stale save", f.replace(stale, "x", true, 0), perdure.ErrLockLost)
	f.is("one that keeps nothing", f.replace(held, "x", false, 0), perdure.ErrInvalid)
	f.ok(f.replace(held, "f", true, 0))
	f.equal("with none to keep", f.read(held, 0, 9), []string{"6=f", "2=b"})
}

func (f pasts) PastStatesGoWithTheirInstance() {
	optional[store.PastKeeper](f.fixture)
	first := f.own(billing, "1")
	f.ok(f.replace(first, "a", true, 0))
	f.ok(f.p.Delete(f.ctx, []perdure.ID{first.ID})[0].Err)
	second := f.own(billing, "1")
	f.ok(f.replace(second, "b", true, 0))
	f.equal("the deleted one's", f.read(first, 0, 9), []string{})
	f.equal("the new one's", f.read(second, 0, 9), []string{"1=b"})
}

func (f pasts) HistoryKeepsAttemptsAndDurations() {
	optional[store.PastKeeper](f.fixture)
	held := f.own(billing, "1")
	f.save(store.Save{ID: held.ID, Token: held.Token, History: []perdure.HistoryEntry{{Event: "step", Attempts: 3, Duration: time.Hour + 1}}})
	entries, err := f.p.History(f.ctx, held.ID)
	f.ok(err)
	f.equal("the attempts", entries[len(entries)-1].Attempts, 3)
	f.equal("the duration", entries[len(entries)-1].Duration, time.Hour+1)
}
