package storetest

import (
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// stepTimes is the optional interface [store.StepTimes].
type stepTimes struct{ *fixture }

func (f stepTimes) keys(filter perdure.Filter) []string {
	page := must(f.p.List(f.ctx, store.Query{Filter: filter, OldestFirst: true}))
	f.equal("the count", must(f.p.Count(f.ctx, store.OfInstances, filter))[0].Count, int64(len(page.Items)))
	return each(page.Items, func(r store.Record) string { return r.Key })
}

func (f stepTimes) OnlyMovingOnResetsTheTimeAtAStep() {
	optional[store.StepTimes](f.fixture)
	held := f.own(orders, "1")
	f.add(orders, "not begun")
	at := func(step, others string, history ...perdure.HistoryEntry) time.Time {
		f.outlast(time.Microsecond)
		standing := &store.Standing{Condition: perdure.Idle, Step: step, OtherSteps: others}
		return f.save(store.Save{ID: held.ID, Token: held.Token, Body: bodyOf("{}"), Standing: standing, History: history}).StepSince
	}
	since := at("approve", "")
	f.send(held.ID, "unrelated")
	f.equal("after a message that it discards", at("approve", "", perdure.HistoryEntry{Event: "discarded", Step: "approve"}), since)
	f.holds("another branch's step has a time of its own", at("quote", "approve").After(since))
	f.equal("who is at the other branch's step", f.keys(perdure.Filter{AtStepBefore: since.Add(time.Microsecond)}), []string{})
	f.equal("after that branch", at("approve", "", perdure.HistoryEntry{Event: "step", Step: "quote"}), since)
	f.equal("who has stood for long", f.keys(perdure.Filter{AtStepBefore: since.Add(time.Microsecond)}), []string{"1"})
	f.equal("who has stood for longer", f.keys(perdure.Filter{AtStepBefore: since}), []string{})
	again := at("approve", "", perdure.HistoryEntry{Event: "received", Step: "approve"})
	f.holds("the next round of a loop begins anew", again.After(since))
	f.holds("the next step begins anew", at("ship", "").After(again))
	f.stand(held, store.Standing{Condition: perdure.Failed, Step: "ship"})
	f.equal("who stands once it has completed", f.keys(perdure.Filter{AtStepBefore: f.now().Add(long)}), []string{})
}

func (f stepTimes) KeyPrefixIsPlainText() {
	optional[store.StepTimes](f.fixture)
	for _, key := range []string{"eu%1", "eu-1", "EU-2", "å_1", "åb1"} {
		f.add(billing, key)
	}
	for prefix, want := range map[string][]string{"eu": {"eu%1", "eu-1"}, "eu%": {"eu%1"}, "å_": {"å_1"}, "1": {}} {
		f.equal("the keys that begin with "+prefix, f.keys(perdure.Filter{KeyPrefix: prefix}), want)
	}
	f.is("a Where", errOf(f.p.List(f.ctx, store.Query{Filter: perdure.Filter{Where: "true"}})), perdure.ErrUnsupported)
}
