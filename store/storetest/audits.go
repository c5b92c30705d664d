package storetest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/auditlog"
	"github.com/perdure-dev/perdure/store"
)

// audits is the optional interface [store.Audits].
type audits struct{ *fixture }

func (f audits) log() store.Audits { return optional[store.Audits](f.fixture) }

// by gives the context of a write that the authenticated cleo asks for.
func (f audits) by(action, reason string) context.Context {
	return store.WithAudit(f.ctx, store.Audit{AuditEntry: perdure.AuditEntry{Actor: "cleo", Authenticated: true, Action: action, Reason: reason}})
}

// entries reads the log in small pages, and gives it oldest first.
func (f audits) entries(filter perdure.AuditFilter) (all []perdure.AuditEntry) {
	for q, more := (store.AuditQuery{Filter: filter, Limit: 3}), true; more; more = q.After != "" {
		page := must(f.log().Audit(f.ctx, q))
		all, q.After = append(all, page.Items...), page.Next
	}
	slices.Reverse(all)
	return all
}

// follow gives what is new after a cursor, and moves the cursor on.
func (f audits) follow(after *string) (all []perdure.AuditEntry) {
	for {
		page := must(f.log().Audit(f.ctx, store.AuditQuery{Follow: true, After: *after, Limit: 2}))
		all, *after = append(all, page.Items...), page.Next
		if len(page.Items) == 0 {
			return all
		}
	}
}

func actions(entries []perdure.AuditEntry) []string {
	return each(entries, func(e perdure.AuditEntry) string { return strings.TrimSpace(e.Action + " " + e.Ref) })
}

func (f audits) EveryChangeIsRecordedInItsCommitWithoutState() {
	f.log()
	id := f.add(billing, "1")
	asked := only(f.fixture, f.p.Enqueue(f.by("", "review"), requests(perdure.Suspend, id)))
	f.ok(asked.Err)
	f.settle(f.take(id), store.Success, 0)
	f.enqueue(perdure.Resume, id)
	f.enqueue(perdure.Cancel, id)
	failure := reportOn(f.take(id), store.Refusal, 0)
	failure.Code, failure.Message = "declined", "card 4111"
	f.report(failure)
	f.enqueue(perdure.Resume, id)
	f.ok(only(f.fixture, f.p.Withdraw(f.ctx, []perdure.ID{id}, "bob")).Err)
	f.lock(id, store.Lock{Owner: ada})
	f.lock(id, store.Lock{Owner: bob, Force: true})
	must(f.p.ForceUnlock(f.ctx, id, "bob"))
	must(f.p.ForceUnlock(f.ctx, id, "bob")) // there is no lock
	f.enqueue(perdure.Terminate, id)
	f.ok(only(f.fixture, f.p.Delete(f.by("", "duplicate"), []perdure.ID{id})).Err)
	f.is("a refusal", f.tryEnqueue(perdure.Suspend, id), perdure.ErrNotFound)

	all := f.entries(perdure.AuditFilter{Ref: billing.Ref("1")})
	f.equal("the actions", strings.ReplaceAll(strings.Join(actions(all), ","), " billing/1", ""),
		"suspend,suspended,resume,overwritten,cancel,dead-lettered,resume,withdraw,withdrawn,unlock,unlock,terminate,delete,dropped")
	for _, e := range all[:2] {
		f.holds("the first command's entries name it, and an authenticated actor", e.CommandID == asked.Command.ID && e.Authenticated)
	}
	f.holds("the second command's actor is not authenticated", !all[2].Authenticated)
	f.holds("the failure has its code, and not its message", strings.Contains(all[5].Detail, "declined") && !strings.Contains(fmt.Sprint(all), "card"))
	deletion := must(f.log().Deletion(f.ctx, id))
	f.equal("the delete", []string{deletion.Actor, deletion.Reason}, []string{"cleo", "duplicate"})
	f.is("a delete that never was", errOf(f.log().Deletion(f.ctx, missing)), perdure.ErrNotFound)

	undone := errors.New("undone")
	other := f.add(billing, "2")
	f.is("the transaction", f.p.Transact(f.ctx, func(tx store.Tx) error {
		return errors.Join(tx.Enqueue(f.ctx, requests(perdure.Suspend, other))[0].Err, undone)
	}), undone)
	f.equal("the entries after a rollback", len(f.entries(perdure.AuditFilter{})), len(all))
}

func (f audits) AskedWritesAreRecordedIfTheyChangeSomething() {
	f.log()
	must(f.p.Create(f.by("fork", ""), newOf(billing, "1")))
	f.is("a second create", errOf(f.p.Create(f.by("fork", ""), newOf(billing, "1"))), perdure.ErrExists)
	for range 2 {
		f.ok(f.p.UpdateService(f.by("hold", ""), carts, func(s *perdure.Service) error { s.Held = true; return nil }))
		f.ok(f.p.UpdateDocument(f.by("note", ""), "notes", "a", func([]byte, time.Time) ([]byte, error) { return []byte("x"), nil }))
	}
	_, _, err := f.p.Import(f.by("import", ""), stream(newOf(billing, "1"), newOf(billing, "2"), newOf(orders, "1")))
	f.ok(err)
	all := f.entries(perdure.AuditFilter{Actor: "cleo"})
	f.equal("the actions", actions(all), []string{"fork billing/1", "hold carts", "note", "import"})
	f.equal("the import", *all[3].Counts, perdure.AuditCounts{Accepted: 2, Done: 2, Refused: 1, Final: true})
	f.equal("those since the hold", len(f.entries(perdure.AuditFilter{Since: all[1].At})), 3)
	f.equal("another's", f.entries(perdure.AuditFilter{Actor: "bob"}), []perdure.AuditEntry{})
	ofBilling := f.entries(perdure.AuditFilter{Services: []perdure.ServiceName{billing}})
	f.equal("those of one service", actions(ofBilling), []string{"fork billing/1", "import"})
	f.equal("its part of the import", *ofBilling[1].Counts, perdure.AuditCounts{Accepted: 1, Done: 1, Final: true})
}

func (f audits) ActionOnManyIsOneEntryThatCountsItsEnds() {
	bulk := perdure.AuditEntry{ID: uuid.New(), Actor: "cleo", Action: "suspend", Detail: "all", Counts: &perdure.AuditCounts{}}
	f.ok(f.log().PutBulkAudit(f.ctx, bulk))
	ids := f.addMany(billing, 4)
	part := store.WithAudit(f.ctx, store.Audit{PartOf: bulk.ID})
	f.p.Enqueue(part, requests(perdure.Suspend, ids[:3]...))
	f.ok(f.p.Delete(part, ids[3:])[0].Err)
	f.settle(f.take(ids[0]), store.Success, 0)
	bulk.Detail, bulk.Counts = "closed", &perdure.AuditCounts{Refused: 7, Final: true}
	for range 2 {
		f.ok(f.log().PutBulkAudit(f.ctx, bulk))
	}
	f.ok(f.p.Prune(f.ctx))
	f.equal("the counts so far", *only(f.fixture, f.entries(perdure.AuditFilter{})).Counts, perdure.AuditCounts{Accepted: 4, Refused: 7, Done: 2})
	var cursor string
	early := f.follow(&cursor)
	f.holds("a follower is not told of it yet", len(early) == 0 || f.now().Sub(early[0].At) > store.AuditHold)

	f.settle(f.take(ids[1]), store.Refusal, 0)
	f.ok(f.p.Withdraw(f.ctx, ids[2:3], "bob")[0].Err)
	told := f.follow(&cursor)
	f.equal("what the follower is told", actions(told), []string{"suspend", "withdraw billing/2"})
	f.equal("the final counts", told[0].Detail, "all; closed; 4 accepted, 7 refused, 2 done, 1 failed, 1 dropped")
}

func (f audits) LatestDeleteOfAnInstanceIsKnown() {
	bulk := perdure.AuditEntry{ID: uuid.New(), Actor: "bob", Action: "delete", Service: billing.Service, Counts: &perdure.AuditCounts{Refused: 1}}
	f.ok(f.log().PutBulkAudit(f.ctx, bulk))
	ofBilling := only(f.fixture, f.entries(perdure.AuditFilter{Services: []perdure.ServiceName{billing}}))
	f.equal("the refusals of an action that names no site", ofBilling.Counts.Refused, int64(1))
	ids := f.addMany(billing, 3)
	f.ok(f.p.Delete(f.by("", ""), ids[:1])[0].Err)
	f.add(billing, "0")
	f.p.Delete(store.WithAudit(f.ctx, store.Audit{PartOf: bulk.ID}), ids)
	f.ok(f.p.Delete(f.by("", ""), []perdure.ID{f.add(billing, "2")})[0].Err)
	for range 2 {
		f.equal("who deleted each", each(ids, func(id perdure.ID) string { return must(f.log().Deletion(f.ctx, id)).Actor }), []string{"bob", "bob", "cleo"})
		f.ok(f.p.Prune(f.ctx))
	}
}

func (f audits) FollowerMissesNoEntryThatCommitsLate() {
	f.log()
	ids := f.addMany(billing, 6)
	var cursor, second string
	f.ok(f.p.Transact(f.ctx, func(tx store.Tx) error {
		f.ok(tx.Enqueue(f.ctx, requests(perdure.Cancel, ids[0]))[0].Err)
		f.enqueue(perdure.Suspend, ids[1:]...)
		f.equal("those that began later and committed first", len(f.follow(&cursor)), 5)
		return nil
	}))
	f.equal("the late one", actions(f.follow(&cursor)), []string{"cancel billing/0"})
	f.equal("what a new follower gets", f.follow(&second), f.entries(perdure.AuditFilter{}))
	f.is("a cursor from the future", errOf(f.log().Audit(f.ctx, store.AuditQuery{Follow: true, After: "99"})), perdure.ErrInvalid)

	// Two follow while four write.
	seen, cursors := make([][]perdure.AuditEntry, 2), []string{cursor, second}
	inParallel(6, func(i int) {
		for range 10 {
			if i >= len(seen) {
				f.is("an enqueue", f.tryEnqueue(perdure.Resume, ids[i]), nil)
			} else if page, err := f.log().Audit(f.ctx, store.AuditQuery{Follow: true, After: cursors[i]}); err == nil {
				seen[i], cursors[i] = append(seen[i], page.Items...), page.Next
			}
		}
	})
	for i := range seen {
		got := each(append(seen[i], f.follow(&cursors[i])...), func(e perdure.AuditEntry) string { return e.ID.String() })
		f.equal("the entries, and the distinct ones", []int{len(got), len(slices.Compact(slices.Sorted(slices.Values(got))))}, []int{80, 80})
	}
}

func (f audits) EntriesGoAfterTheirRetention() {
	f.log()
	ids := f.addMany(billing, 2)
	f.remove(ids[0])
	f.follow(new(string))
	f.remove(ids[1])
	for retention, want := range []int{2, 0} { // for ever, and 1 ns
		f.ok(auditlog.SetRetention(f.ctx, f.p, time.Duration(retention)))
		f.outlast(brief)
		f.ok(f.p.Prune(f.ctx))
		f.equal("the entries", len(f.entries(perdure.AuditFilter{})), want)
	}
	f.is("the delete", errOf(f.log().Deletion(f.ctx, ids[0])), perdure.ErrNotFound)
}

func (f audits) LifecycleEventsNameTheActorAndTellOfADelete() {
	f.log()
	f.setOption(billing, perdure.OptionEvents, "true")
	id := f.create(store.New{Ref: billing.Ref("1"), Actor: "ann"}).ID
	f.ok(f.p.Enqueue(f.ctx, []store.Request{{InstanceID: id, Type: perdure.Suspend, Actor: "bob", Reason: "review"}})[0].Err)
	f.settle(f.take(id), store.Success, 0)
	f.equal("the delete's events", len(f.p.Delete(f.by("", "duplicate"), []perdure.ID{id})[0].Effects.Outbox), 1)
	f.equal("the events", each(f.outbox(), func(o store.Outgoing) string {
		var data struct{ Actor, Reason string }
		f.ok(json.Unmarshal(o.Payload, &data))
		return o.Lifecycle + ":" + data.Actor + ":" + data.Reason
	}), []string{"started:ann:", "suspended:bob:review", "deleted:cleo:duplicate"})
}
