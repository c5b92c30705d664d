package format

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow/flowdoc"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
)

const sealed = ` like '\xf7'::bytea || '%'::bytea`

// rowsOfFormat2 keeps a new recording from losing a case.
var rowsOfFormat2 = []string{
	"changes where data" + sealed, "changes where data not" + sealed,
	"past_states where data" + sealed, "past_states where pinned", "past_states where not pinned",
	"instances where state_binary" + sealed, "instances where progress" + sealed, "instances where result" + sealed,
	"messages where payload" + sealed, "receipts where result" + sealed, "feed where value" + sealed,
	"commands where hidden_due_at is not null and due_at > '9000-01-01' and argument" + sealed, "commands where bulk is not null",
	"dead_letters where argument" + sealed, "history where detail like E'\\x01sealed %'",
	"outbox where envelope is not null and payload" + sealed,
	"audit where number is null", "audit where number is not null", "audit where phase <> ''",
	"instances where line <> '' and tenant <> '' and priority <> 0", "instances where step_since is not null",
	"instances where service = 'bulk' and version = 2 and condition = 'idle'",
	"instances where service = 'tasks' and condition = 'active'", "instances where service = 'tasks' and condition = 'idle'",
	"instances where service = 'families'", "instances where service = 'backfills' and condition = 'idle'",
	"instances where service = 'timers' and condition = 'idle'", "instances where service = 'commands' and condition = 'idle'",
}

var (
	// echoed has a key of vault for each way in which a command of its own can stand.
	echoed = map[string]perdure.CommandState{
		"done": perdure.CommandDone, "pending": perdure.CommandPending, "refused": perdure.CommandFailed, "delayed": perdure.CommandDelayed,
	}
	backfilled = []string{"yearly-20200101T000000Z", "yearly-20210101T000000Z"}
	grant      = client.Grant{Services: []string{"billing"}, NoState: true}
)

// leadRecords stores what format 2 has besides its stories. Its timers come due at the time that it gives.
func (w *world) leadRecords() (due time.Time) {
	ctx, c := w.t.Context(), w.client
	start := func(ref, input string) actor {
		w.must(errorOf(c.Start(ctx, client.Start{Ref: w.at(ref).ref, Input: perdure.JSON(input)})))
		return w.at(ref)
	}
	w.must(errorOf(flowdoc.Apply(ctx, c, []byte(document))))
	start("document/it", `{"Did":[]}`).send("1", "")
	w.only(perdure.Filter{Service: "tasks", Properties: map[string]string{"flow": "document/it"}})

	_, token, err := c.CreateLimitedToken(ctx, "team", client.RoleRead, 0, grant)
	w.must(err)
	w.keep("limited token", token)

	w.must(errorOf(c.SetSchedule(ctx, client.Schedule{Name: "yearly", Cron: "@yearly", Flow: child.Ref("").ServiceName(), Input: perdure.JSON("{}")})))
	pause, err := c.PauseSchedule(ctx, "yearly", "")
	w.must(err)
	w.must(c.Wait(ctx, pause))
	from := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	w.must(errorOf(c.BackfillSchedule(ctx, "yearly", from, from.AddDate(1, 0, 0))))
	w.only(perdure.Filter{Service: "backfills", Condition: perdure.Idle})

	w.must(c.SetAuditRetention(ctx, 0))
	w.must(c.As("ann").Delete(ctx, start("billing/deleted", "{}").ref.ID()))
	w.must(errorOf(c.FollowAuditPage(ctx, perdure.AuditFilter{}, client.Paging{}))) // which numbers the entries so far
	start("billing/many-1", "{}")
	start("billing/many-2", "{}")
	w.must(errorOf(c.As("bob").Apply(ctx, client.Action{Verb: client.Delete, Reason: "recall"}, client.Matching(perdure.Filter{KeyPrefix: "many-"}), client.ApplyOptions{})))

	due = time.Now().Add(15 * time.Second)
	for key, stands := range echoed {
		action, err := echo.Action(secret)
		if w.must(err); stands == perdure.CommandDelayed {
			action.At = due
		}
		command, err := c.Submit(ctx, start("vault/"+key, "{}").ref.ID(), action)
		w.must(err)
		w.keep(key+" command", command.ID.String())
		w.echoBecomes(key, stands)
	}
	start("billing/job", "{}")
	job, err := c.Detach(ctx, client.Action{Verb: client.Terminate, At: due}, client.Matching(perdure.Filter{KeyPrefix: "job"}), client.DetachOptions{})
	w.must(err)
	actor{w, job.Ref}.becomes(perdure.Idle)
	at, err := json.Marshal(due)
	w.must(err)
	w.must(errorOf(c.Call(ctx, client.Call{Ref: w.at("alarms/it").ref, Operation: "arm", Input: at})))
	w.only(perdure.Filter{Service: "timers", Condition: perdure.Idle})
	w.only(perdure.Filter{Service: "commands", Condition: perdure.Idle})
	return due
}

func (w *world) echo(key string) perdure.Command {
	w.t.Helper()
	command, err := w.client.Command(w.t.Context(), uuid.MustParse(w.kept(key+" command")), vault.Ref(key).ID())
	w.must(err)
	return command
}

func (w *world) echoBecomes(key string, want perdure.CommandState) {
	w.t.Helper()
	testenv.Eventually(w.t, fmt.Sprintf("the command of vault/%s is %s", key, want), func() bool { return w.echo(key).State == want })
}

func (w *world) expect(what string, got, want any) {
	w.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		w.t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// readRecords reads what needs no worker, before one has changed anything.
func (w *world) readRecords() {
	ctx, c := w.t.Context(), w.client
	for instance, err := range c.List(ctx, perdure.Filter{}) {
		w.must(err)
		details, err := c.Show(ctx, instance.ID)
		w.must(err)
		w.expect("what cannot be read of "+instance.Ref.String(), details.StateError+details.MessagesError, "")
	}
	for ref, want := range map[string]string{"sealed/it": secret, "checkpoint/it": "half"} {
		var items []string
		for item, err := range progress.Read(ctx, c, w.at(ref).ref, 0) {
			w.must(err)
			items = append(items, fmt.Sprint(item.Number, " ", item.Value))
		}
		w.expect("the feed of "+ref, items, []string{"1 " + want})
	}
	history, err := c.History(ctx, w.at("sealed/it").ref.ID())
	w.must(err)
	w.expect("the history has the patch", slices.ContainsFunc(history, func(e perdure.HistoryEntry) bool { return strings.Contains(e.Detail, "41111111") }), true)
	states, err := c.StatesPage(ctx, w.at("kept/it").ref.ID(), client.Paging{})
	w.must(err)
	var steps []string
	for _, state := range states.Items {
		steps = append(steps, state.Step)
	}
	w.expect("the steps of the past states", slices.Compact(steps), "[proceed b a]")
	headed, err := c.Show(ctx, w.at("headed/it").ref.ID())
	w.must(err)
	w.expect("an encrypted result", string(headed.Result), `{"Did":["`+secret+`"],"Round":0}`)
	w.expect("the earlier run", w.only(perdure.Filter{Service: "reused", KeyPrefix: "it~"}).trail(), "a b took-9")
	inLine, err := c.Get(ctx, w.at("in-line/it").ref.ID())
	w.must(err)
	w.expect("the tenant and the priority", fmt.Sprint(inLine.Tenant, inLine.Priority), "acme30")
	for key, stands := range echoed {
		w.expect("the command of vault/"+key, w.echo(key).State, stands)
	}

	token, err := c.AuthenticateLimited(ctx, w.kept("limited token"))
	w.must(err)
	w.expect("the limited token's grant", token.Grant, &grant)
	stored, err := flowdoc.Show(ctx, c, perdure.ServiceName{Service: "document"}, 1)
	w.must(err)
	w.expect("the flow document", stored.Text, document)

	retention, err := c.AuditRetention(ctx)
	w.must(err)
	w.expect("the audit log's retention", retention, "0s")
	for actor, want := range map[string]string{"ann": "delete  <nil>", "bob": "delete recall 2 accepted, 2 done"} {
		page, err := c.FollowAuditPage(ctx, perdure.AuditFilter{Actor: actor}, client.Paging{})
		w.must(err)
		var entries []string
		for _, e := range page.Items {
			entries = append(entries, fmt.Sprintf("%s %s %v", e.Action, e.Reason, e.Counts))
		}
		w.expect("what "+actor+" did", entries, []string{want})
	}
	for key, actor := range map[string]string{"deleted": "ann", "many-1": "bob", "many-2": "bob"} {
		entry, err := w.store.(store.Audits).Deletion(ctx, billing.Ref(key).ID())
		w.must(err)
		w.expect("who deleted billing/"+key, entry.Actor, actor)
	}
}

// finishRecords brings to an end what leadRecords began.
func (w *world) finishRecords() {
	ctx, c := w.t.Context(), w.client
	w.answers("documents")
	for ref, did := range map[string]string{"document/it": "first took-42", "alarms/it": "took-6"} {
		w.at(ref).becomes(perdure.Succeeded)
		w.expect("what "+ref+" did", w.at(ref).trail(), did)
	}
	retried, err := c.Retry(ctx, vault.Ref("refused").ID())
	w.must(err)
	w.keep("refused command", retried.ID.String())
	for key := range echoed {
		w.echoBecomes(key, perdure.CommandDone)
		w.expect("the result of the command of vault/"+key, string(w.echo(key).Result), `"`+secret+`"`)
		w.at("vault/" + key).submit(client.Terminate)
	}
	w.at("billing/job").becomes(perdure.Terminated)
	for _, key := range backfilled {
		w.only(perdure.Filter{Service: "child", KeyPrefix: key}).send("1", "")
	}
	w.only(perdure.Filter{Service: "backfills"}).becomes(perdure.Succeeded)
	w.must(c.RemoveSchedule(ctx, "yearly"))
	w.must(c.RevokeToken(ctx, "team"))
}
