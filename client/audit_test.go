package client_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/store"
)

// story gives the audit log, the oldest first, with a line for each entry.
func (r *rig) story() (lines []string) {
	r.t.Helper()
	page, err := r.AuditPage(r.t.Context(), perdure.AuditFilter{}, client.Paging{Limit: 100})
	check(r.t, err)
	for _, e := range slices.Backward(page.Items) {
		lines = append(lines, strings.Join([]string{e.Actor, e.Action, e.Ref, e.Reason, e.Detail}, "|"))
	}
	return lines
}

func wantLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestAuditLogHasOneEntryForABulkActionAndShowSaysWhoDeleted(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		apply := func(a client.Action, s client.Selection, dry bool) {
			_, err := r.Apply(t.Context(), a, s, client.ApplyOptions{DryRun: dry})
			check(t, err)
		}
		r.invoices(30)
		all, first := client.Matching(perdure.Filter{Service: "invoices"}), invoices.Ref("0")
		apply(client.Action{Verb: client.Terminate}, client.IDs(first.ID()), false)
		r.finish(store.Success, "")
		apply(client.Action{Verb: client.Delete}, all, true)
		apply(client.Action{Verb: client.Suspend, Reason: "review"}, all, false)
		r.finish(store.Refusal, "closed", invoices.Ref("1").ID())
		r.finish(store.Success, "")
		apply(client.Action{Verb: client.Delete, Reason: "expired"}, client.Matching(perdure.Filter{KeyPrefix: "2"}), false)
		apply(client.Action{Verb: client.Delete, Reason: "duplicate"}, client.IDs(first.ID()), false)
		wantLines(t, r.story(),
			"ann|import|||30 accepted, 30 done",
			"ann|terminate|invoices/0||", "ann|terminated|invoices/0||terminate succeeded",
			"ann|suspend|invoices|review|service=invoices; 29 accepted, 1 refused, 28 done, 1 failed",
			"ann|delete||expired|key-prefix=2; 11 accepted, 11 done",
			"ann|delete|invoices/0|duplicate|")

		for ref, reason := range map[perdure.Ref]string{first: "duplicate", invoices.Ref("25"): "expired"} {
			_, err := r.Show(t.Context(), ref.ID())
			wantError(t, client.Target{Ref: ref}.Explain(err), perdure.ErrNotFound, "no instance "+ref.String()+"; it was deleted by ann at 20", reason)
		}
	})
}

func TestAuditLogRecordsSettingsSchedulesAndTokens(t *testing.T) {
	t.Parallel()
	r, ctx := onMemory(t), t.Context()
	check(t, r.Hold(ctx, orders))
	check(t, r.Hold(ctx, orders))
	check(t, r.As("bob").Release(ctx, orders))
	_, err := r.SetOptions(ctx, orders, map[perdure.Option]string{perdure.OptionRetention: "1h"})
	check(t, err)
	_, err = r.SetSchedule(ctx, client.Schedule{Name: "nightly", Cron: "@daily", Flow: orders, Input: perdure.JSON(`{"card":"4111"}`)})
	check(t, err)
	run, err := r.RunSchedule(ctx, "nightly")
	check(t, err)
	check(t, r.RemoveSchedule(ctx, "nightly"))
	_, _, err = r.CreateToken(ctx, "ci", client.RoleRead, 0)
	check(t, err)
	check(t, r.RevokeToken(ctx, "ci"))
	check(t, r.SetAuditRetention(ctx, time.Hour))
	wantLines(t, r.story(),
		"ann|hold|orders||held", "bob|release|orders||released", "ann|set-options|orders||set retention=1h",
		`ann|set-schedule|system:schedules/nightly||orders at "@daily" in UTC; overlap skip, missed once`,
		fmt.Sprintf("ann|run-schedule|%s||nightly", run.Ref), "ann|delete|system:schedules/nightly||",
		"ann|create-token|||ci, with the role read", "ann|revoke-token|||ci", "ann|set-audit-retention|||entries are kept for 1h0m0s")

	_, err = r.over(struct{ store.Provider }{r.store}).AuditPage(ctx, perdure.AuditFilter{}, client.Paging{})
	wantError(t, err, perdure.ErrUnsupported, "store.Audits")
}

func FuzzTitleOfAJobHasNoValueOfItsExpression(f *testing.F) {
	for _, seed := range []string{"", `\`, `"`, "'", "// \n", "é"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		where := fmt.Sprintf(`state.v2 == %q || state.n in [4111, 1.4111e3, 0x4111] || state.s == r'\' + """4111"4111""" // 4111`, text+"4111")
		if scope := (client.Job{Filter: perdure.Filter{Where: where}}).Scope(); scope != `where="state.v2 == ? || state.n in [?, ?, ?] || state.s == ? + ? ?"` {
			t.Errorf("%s became %s", where, scope)
		}
	})
}
