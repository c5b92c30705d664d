package console_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
	"github.com/perdure-dev/perdure/worker"
)

type signup struct {
	Seats    []int64
	Accounts []int64
}

type signups = flow.Builder[signup]

// creates adds a step that has a service make an account.
func creates(f *signups, service string) flow.StepShape[signup] {
	op := flow.External[[]int64, int64]{Service: service, Operation: "create"}
	return flow.Run(f, "provision", op, func(s *signup) []int64 { return s.Seats }, func(s *signup, id int64) { s.Accounts = append(s.Accounts, id) })
}

func removes(s flow.StepShape[signup], service string) {
	flow.UndoRun(s, flow.External[[]int64, struct{}]{Service: service, Operation: "remove"}, func(s *signup) []int64 { return s.Accounts })
}

var twice = flow.Retry{Attempts: 2, Delay: time.Millisecond}

// billing is an endpoint whose calls a test answers, one by one.
type billing struct {
	*rig
	calls chan billingCall
}

type billingCall struct {
	tasks.Step
	answer func(status int, body string)
}

func newBilling(t *testing.T, flows ...host.Definition) billing {
	b := billing{calls: make(chan billingCall)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answered := make(chan func(), 1)
		call := billingCall{answer: func(status int, body string) {
			answered <- func() { w.WriteHeader(status); _, _ = io.WriteString(w, body) }
		}}
		if err := json.NewDecoder(r.Body).Decode(&call.Step); err != nil || r.Header.Get("webhook-id") != call.IdempotencyKey {
			t.Errorf("a call has the id %q and the body %+v: %v", r.Header.Get("webhook-id"), call.Step, err)
		}
		for offer := b.calls; ; offer = nil {
			select {
			case offer <- call:
			case write := <-answered:
				write()
				return
			case <-t.Context().Done():
				return
			}
		}
	}))
	t.Cleanup(server.Close)
	endpoint, err := consumer.HTTP(server.URL, "a secret")
	check(t, err)
	b.rig = newRigWith(t, []worker.Service{{Name: perdure.ServiceName{Service: "billing"}, Endpoint: endpoint}}, flows...)
	return b
}

func (b billing) next() billingCall {
	b.t.Helper()
	select {
	case call := <-b.calls:
		return call
	case <-time.After(testenv.Patience):
		b.t.Fatal("the endpoint was not called")
		return billingCall{}
	}
}

// promise answers the next call with 202, and waits until the flow rests.
func (b billing) promise() billingCall {
	b.t.Helper()
	call := b.next()
	call.answer(202, "")
	b.awaitWaiting(call.Ref.ID(), "billing."+call.Operation+" to answer")
	return call
}

func (r *rig) awaitWaiting(id perdure.ID, text string) {
	r.t.Helper()
	testenv.Eventually(r.t, "it waits for "+text, func() bool { return strings.Contains(r.show(id).Waiting, text) })
}

// reply uses a token. verb is complete, fail or heartbeat.
func (r *rig) reply(status int, token, verb, body string) {
	r.t.Helper()
	r.expect(status, "POST /v1/tasks/"+token+"/"+verb, body)
}

func (r *rig) awaitAccounts(id perdure.ID, want string) {
	r.t.Helper()
	r.awaitCondition(id, perdure.Succeeded)
	r.expect(200, "GET /v1/instances/"+id.String()+"/state", "", `"Accounts":`+want)
}

func (r *rig) command(id perdure.ID, send func(context.Context, perdure.ID, string) (perdure.Command, error), want perdure.Condition) {
	r.t.Helper()
	_, err := send(r.t.Context(), id, "")
	check(r.t, err)
	r.awaitCondition(id, want)
}

func TestStepIsAnsweredAtOnceOrLaterByItsTokenAndOnlyOnce(t *testing.T) {
	b := newBilling(t, flow.Define("signups", 1, func(f *signups) { creates(f, "billing").Retry(twice) }))

	id := b.start("signups/now", signup{Seats: []int64{big}})
	call := b.next()
	got := fmt.Sprintf("%s %s %s %s %s %d", call.Type, call.Operation, call.Input, call.Ref, call.Step.Step, call.Attempt)
	if got != fmt.Sprintf("step create [%d] signups/now provision 1", big) {
		t.Errorf("the call is %s", got)
	}
	call.answer(200, fmt.Sprint(big))
	b.awaitAccounts(id, fmt.Sprint([]int64{big}))
	b.reply(409, call.Token, "complete", "2")

	id = b.start("signups/later", signup{})
	call = b.promise()
	b.awaitCondition(id, perdure.Idle)
	b.command(id, b.c.Suspend, perdure.ByUser)
	b.reply(404, "B"+call.Token[1:], "complete", "1")
	b.reply(404, call.IdempotencyKey, "complete", "1")
	b.reply(204, call.Token, "heartbeat", "")
	b.reply(204, call.Token, "complete", "3")
	b.reply(409, call.Token, "complete", "4") // while the first answer is still a message
	b.reply(409, call.Token, "fail", "")
	b.command(id, b.c.Resume, perdure.Succeeded)
	b.awaitAccounts(id, "[3]")

	// An answer can overtake its 202. It also stands if that is lost, but not against a 200.
	for status, want := range map[int]string{202: "[5]", 503: "[5]", 200: "[6]"} {
		id = b.start(fmt.Sprint("signups/early-", status), signup{})
		call = b.next()
		b.reply(204, call.Token, "complete", "5")
		call.answer(status, "6")
		b.awaitAccounts(id, want)
	}

	id = b.start("signups/retried", signup{})
	first := b.promise()
	b.reply(204, first.Token, "fail", `{"message":"not now"}`)
	second := b.next()
	if second.Attempt != 2 || second.IdempotencyKey != first.IdempotencyKey {
		t.Errorf("after %+v came %+v", first.Step, second.Step)
	}
	b.reply(409, first.Token, "complete", "7")
	second.answer(422, `{"code":"no_credit","message":"the card is empty"}`)
	b.awaitCondition(id, perdure.OnError)
	if d := b.show(id); d.ErrorCode != "no_credit" || d.Reason != "billing.create: the card is empty" {
		t.Errorf("it stopped for %s: %s", d.ErrorCode, d.Reason)
	}
	b.command(id, b.c.Resume, perdure.Active)
	third := b.promise() // attempt 1 again, as the first was
	b.reply(409, first.Token, "complete", "7")
	b.reply(204, third.Token, "complete", `"no number"`)
	testenv.Eventually(t, "the result is refused", func() bool { return b.show(id).ErrorCode == flow.CodeBadResult })
}

func TestTokenIsSpentByATimeoutACancelAndAReuseOfTheKey(t *testing.T) {
	b := newBilling(t,
		flow.Define("plain", 1, func(f *signups) { creates(f, "billing") }),
		flow.Define("undone", 1, func(f *signups) { removes(creates(f, "billing"), "billing") }),
		flow.Define("timed", 1, func(f *signups) {
			creates(f, "billing").Retry(flow.Retry{Attempts: 1}).Timeout(2 * time.Second)
		}),
	)
	timed := b.start("timed/1", signup{})
	late := b.next()
	late.answer(202, "")

	id := b.start("plain/1", signup{})
	call := b.promise()
	b.command(id, b.c.Cancel, perdure.Cancelled)
	b.reply(409, call.Token, "complete", "1")

	// An answer that was accepted and then overtaken leaves a trace.
	overtaken := b.start("plain/2", signup{})
	accepted := b.promise()
	b.command(overtaken, b.c.Suspend, perdure.ByUser)
	b.reply(204, accepted.Token, "complete", "1")
	b.command(overtaken, b.c.Cancel, perdure.Cancelled)
	b.expect(200, "GET /v1/instances/plain%2F2/history", "", `"event":"discarded"`, accepted.IdempotencyKey)
	if left := b.show(overtaken).Messages; len(left) > 0 {
		t.Errorf("%d messages are left", len(left))
	}

	check(t, b.c.Delete(t.Context(), id))
	b.reply(409, call.Token, "heartbeat", "")
	b.start("plain/1", signup{})
	again := b.next() // nothing of this run is saved yet
	b.reply(409, call.Token, "complete", "1")
	again.answer(200, "2")
	b.awaitAccounts(id, "[2]")

	// A step with an undo is waited for, so that its effect can be compensated.
	id = b.start("undone/1", signup{})
	call = b.promise()
	b.command(id, b.c.Cancel, perdure.Cancelling)
	b.reply(204, call.Token, "complete", "3")
	undo := b.promise()
	if undo.Operation != "remove" || string(undo.Input) != "[3]" || undo.UndoneKey != call.IdempotencyKey || undo.IdempotencyKey == call.IdempotencyKey {
		t.Errorf("the undo of %+v is %+v", call.Step, undo.Step)
	}
	b.reply(204, undo.Token, "complete", "")
	b.awaitCondition(id, perdure.Cancelled)

	id = b.start("undone/2", signup{})
	call = b.promise()
	b.command(id, b.c.Cancel, perdure.Cancelling)
	b.reply(204, call.Token, "fail", `{"final":true}`)
	b.awaitCondition(id, perdure.Cancelled)

	testenv.Eventually(t, "the timeout", func() bool { return b.show(timed).ErrorCode == flow.CodeTimeout })
	b.reply(409, late.Token, "complete", "4")
}

func TestRewindSpendsTheTokenOfARunThatItLeaves(t *testing.T) {
	b := newBilling(t, flow.Define("signups", 1, func(f *signups) {
		f.Step("first", func(context.Context, *signup) error { return nil })
		f.Step("second", func(context.Context, *signup) error { return nil })
		creates(f, "billing")
	}, flow.Set(perdure.OptionKeepStates, "10")))
	id := b.start("signups/1", signup{})
	rewind := func(before string) {
		b.command(id, b.c.Suspend, perdure.ByUser)
		command, err := b.c.Submit(t.Context(), id, client.RewindTo(perdure.Rewinding{Before: before}))
		check(t, err)
		check(t, b.c.Wait(t.Context(), command))
	}
	left := b.promise()
	rewind("second")
	b.reply(409, left.Token, "complete", "1")
	_, err := b.c.Resume(t.Context(), id, "")
	check(t, err)
	again := b.promise()
	if again.IdempotencyKey == left.IdempotencyKey {
		t.Error("the new run has the old key")
	}
	b.reply(409, left.Token, "complete", "1")

	rewind("provision") // the same run goes on
	b.reply(204, again.Token, "complete", "2")
	b.command(id, b.c.Resume, perdure.Succeeded)
	b.awaitAccounts(id, "[2]")
}

// rounds has a step for each seat, all at once.
func rounds(service string) host.Definition {
	return flow.Define("rounds", 1, func(f *signups) {
		each := func(s *signup) (items []signup) {
			for _, seat := range s.Seats {
				items = append(items, signup{Seats: []int64{seat}})
			}
			return items
		}
		flow.ForEach(f, "seats", each, func(f *signups) { creates(f, service) }).Parallel(100).
			Collect(func(s *signup, _ int, item signup) {
				s.Accounts = append(s.Accounts, item.Accounts[0]-10*item.Seats[0])
			})
	})
}

func TestEachParallelRoundGetsItsOwnAnswer(t *testing.T) {
	b := newBilling(t, rounds("billing"))
	id := b.start("rounds/1", signup{Seats: []int64{1, 2, 3, 4, 5, 6}})
	var answers sync.WaitGroup
	for range 6 {
		call := b.next()
		answers.Go(func() { b.reply(204, call.Token, "complete", strings.Trim(string(call.Input), "[]")+"0") })
		call.answer(202, "")
	}
	answers.Wait()
	b.awaitAccounts(id, "[0,0,0,0,0,0]")
}

// take gives the tasks of the service mail.
func (r *rig) take(more string) []tasks.Step {
	r.t.Helper()
	return decode[perdure.Page[tasks.Step]](r.t, r.expect(200, "POST /v1/tasks/take", `{"service":"mail"`+more+`}`, `"items":[`)).Items
}

func (r *rig) takeOne(more string) tasks.Step {
	r.t.Helper()
	taken := r.take(`,"wait":"1m"` + more)
	if len(taken) != 1 {
		r.t.Fatalf("took %+v", taken)
	}
	return taken[0]
}

func TestPulledStepIsLockedAndFenced(t *testing.T) {
	r := newRig(t, flow.Define("signups", 1, func(f *signups) { creates(f, "mail").Retry(twice) }))
	r.expect(409, "POST /v1/tasks/take", `{"service":"mail"}`, "ctl services set mail endpoint=pull")
	r.expect(409, "PATCH /v1/services/signups/options", `{"endpoint":"pull"}`, "hosted")
	if a := r.expect(422, "PATCH /v1/services/invoices/options", `{"endpoint":"http://user:password@127.0.0.1:1"}`); strings.Contains(a.body, "password") {
		t.Errorf("the refusal repeats the address: %s", a.body)
	}
	r.expect(200, "PATCH /v1/services/mail/options", `{"endpoint":"pull"}`)
	for _, bad := range []string{`,"max":1001`, `,"wait":"6m"`, `,"lock":"1ms"`, `,"lock":"soon"`} {
		r.expect(422, "POST /v1/tasks/take", `{"service":"mail"`+bad+`}`)
	}

	id := r.start("signups/1", signup{Seats: []int64{big}})
	first := r.takeOne(`,"lock":"100ms"`)
	second := r.takeOne("") // once the lock has run out
	if string(second.Input) != fmt.Sprint([]int64{big}) || second.Attempt != 2 || second.IdempotencyKey != first.IdempotencyKey || len(r.take("")) > 0 {
		t.Errorf("after %+v came %+v", first, second)
	}
	r.reply(409, first.Token, "heartbeat", "")
	r.reply(409, first.Token, "complete", "1")
	offer := func() (found perdure.Instance) {
		for offer, err := range r.c.List(t.Context(), perdure.Filter{Site: tasks.Offers.Site, Service: tasks.Offers.Service}) {
			check(t, err)
			found = offer
		}
		return found
	}
	before := offer().NextTimer
	r.reply(204, second.Token, "heartbeat", "")
	if after := offer().NextTimer; !after.After(before) {
		t.Errorf("a heartbeat moved the end of the lock from %s to %s", before, after)
	}
	r.reply(204, second.Token, "complete", "2")
	r.reply(409, second.Token, "complete", "3")
	r.awaitAccounts(id, "[2]")

	// Nothing is handed out for a flow that is suspended or has ended.
	suspended, cancelled := r.start("signups/2", signup{}), r.start("signups/3", signup{})
	r.awaitWaiting(suspended, "mail.create to pull")
	r.awaitWaiting(cancelled, "mail.create to pull")
	r.command(suspended, r.c.Suspend, perdure.ByUser)
	r.command(cancelled, r.c.Cancel, perdure.Cancelled)
	if taken := r.take(`,"max":10`); len(taken) > 0 || offer().ID != (perdure.ID{}) {
		t.Errorf("took %+v, and left %+v", taken, offer())
	}
	_, err := r.c.Resume(t.Context(), suspended, "")
	check(t, err)
	if resumed := r.takeOne(""); resumed.Attempt != 1 {
		t.Errorf("the suspension cost an attempt: %+v", resumed)
	}

	_, narrow, err := r.c.CreateLimitedToken(t.Context(), "narrow", client.RoleOperate, 0, client.Grant{Services: []string{"signups"}})
	check(t, err)
	for request, body := range map[string]string{"take": `{"service":"mail"}`, second.Token + "/complete": "1", second.Token + "/fail": "", second.Token + "/heartbeat": ""} {
		if a := r.send("POST /v1/tasks/"+request, body, "Authorization", "Bearer "+narrow); a.status != 403 {
			t.Errorf("another team's token got %d: %s", a.status, a.body)
		}
	}
}

func TestTakersOnTwoDesksGetEachStepOnce(t *testing.T) {
	r := newRig(t, rounds("mail"))
	r.expect(200, "PATCH /v1/services/mail/options", `{"endpoint":"pull"}`)
	other, err := client.New(client.Parts{Store: ops.Of(r.c).Store}) // as another process, and with no NATS
	check(t, err)
	defer other.Close()

	ctx, stop := context.WithCancel(t.Context())
	var takers sync.WaitGroup
	var seen sync.Map
	for _, c := range []*client.Client{r.c, r.c, other, other} {
		takers.Go(func() {
			for ctx.Err() == nil {
				bodies, _ := c.TakeTasks(ctx, client.Take{Service: perdure.ServiceName{Service: "mail"}, Max: 3, Wait: time.Minute})
				for _, body := range bodies {
					var step tasks.Step
					_ = json.Unmarshal(body, &step)
					_, again := seen.LoadOrStore(step.IdempotencyKey, true)
					if err := c.CompleteTask(t.Context(), step.Token, perdure.JSON(strings.Trim(string(step.Input), "[]")+"0")); err != nil || again {
						t.Errorf("%s, seen before: %t: %v", body, again, err)
					}
				}
			}
		})
	}
	defer takers.Wait()
	defer stop()
	var s signup
	for seat := range int64(20) {
		s.Seats = append(s.Seats, seat+1)
	}
	r.awaitAccounts(r.start("rounds/1", s), "["+strings.Repeat("0,", 19)+"0]")
}

func TestPulledCommandsTakeTheirPathAndKeepTheirResult(t *testing.T) {
	options := map[perdure.Option]string{perdure.OptionEndpoint: perdure.Pull, perdure.OptionCommands: "resend"}
	r := newRigWith(t, []worker.Service{{Name: perdure.ServiceName{Service: "mail"}, Options: options}})
	id := r.start("mail/1", nil)
	const resend client.CustomCommand[int, int64] = "resend"
	action, err := resend.Action(1)
	check(t, err)
	command, err := r.c.Submit(t.Context(), id, action)
	check(t, err)
	task := r.takeOne("")
	r.reply(204, task.Token, "complete", fmt.Sprint(big))
	if result, err := resend.Wait(t.Context(), r.c, command); result != big || err != nil || task.Type != "resend" {
		t.Errorf("%+v gave %d, %v", task, result, err)
	}

	_, err = r.c.Suspend(t.Context(), id, "audit")
	check(t, err)
	r.reply(204, r.takeOne("").Token, "complete", "")
	r.awaitCondition(id, perdure.ByUser)
	_, err = r.c.Resume(t.Context(), id, "")
	check(t, err)
	r.reply(204, r.takeOne("").Token, "fail", `{"code":"closed","final":true}`)
	if entry := r.show(id).DeadLetter; entry == nil || entry.Code != "closed" || entry.Attempts != 1 {
		t.Errorf("the error log has %+v", entry)
	}
}

// countingLooks counts the takes that reach the store.
type countingLooks struct {
	store.Provider
	looks atomic.Int64
}

func (c *countingLooks) Dequeue(ctx context.Context, d store.Dequeue) ([]store.Attempt, error) {
	c.looks.Add(1)
	return c.Provider.Dequeue(ctx, d)
}

func TestManyLongPollsLookAtTheStoreAsOne(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		counted := &countingLooks{Provider: memory.New()}
		defer counted.Close()
		c, err := client.New(client.Parts{Store: counted})
		check(t, err)
		defer c.Close()
		mail := perdure.ServiceName{Service: "mail"}
		_, err = c.SetOptions(t.Context(), mail, map[perdure.Option]string{perdure.OptionEndpoint: perdure.Pull})
		check(t, err)
		const polls, wait = 100, 30 * time.Second
		var takers sync.WaitGroup
		for range polls {
			takers.Go(func() {
				if bodies, err := c.TakeTasks(t.Context(), client.Take{Service: mail, Wait: wait}); len(bodies) > 0 || err != nil {
					t.Errorf("a poll gave %s, %v", bodies, err)
				}
			})
		}
		takers.Wait()
		// Each looks once as it comes and may look once as it ends. With no NATS the one in front looks a few times a second.
		if looks := counted.looks.Load(); looks > 2*polls+5*int64(wait.Seconds()) {
			t.Errorf("%d long polls looked %d times", polls, looks)
		}
	})
}
