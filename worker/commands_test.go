package worker_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/worker"
)

const rotate client.CustomCommand[int, []string] = "rotate-keys"

// keyService answers rotate with its key and argument. It fails the first attempts of the key "flaky", and refuses "bad".
type keyService struct {
	*client.Client
	t    *testing.T
	mu   sync.Mutex
	seen []string
}

func newKeyService(t *testing.T, keys ...string) *keyService {
	t.Parallel()
	s := &keyService{t: t}
	w := start(t, worker.Config{
		Store: newStore(t), Control: worker.Control{Poll: 20 * time.Millisecond, Backoff: []time.Duration{time.Hour}}, Host: worker.Host{Poll: 50 * time.Millisecond},
		Services: []worker.Service{{
			Name: billing, Endpoint: consumer.ResultFunc[[]string](s.execute),
			Options: map[perdure.Option]string{"commands": string(rotate), "attempts": "8", "backoff": "1ms"},
		}},
	})
	s.Client = w.Client().As("ann")
	for _, key := range keys {
		must(s.Start(t.Context(), client.Start{Ref: billing.Ref(key)}))(t)
	}
	return s
}

func (s *keyService) execute(_ context.Context, r consumer.Request) ([]string, error) {
	switch {
	case r.Key == "flaky" && r.Attempt < 8:
		return nil, errors.New("not yet")
	case r.Key == "bad":
		return nil, consumer.Refuse("no keys here")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seen = append(s.seen, fmt.Sprintf("%s %s%s", r.Key, r.Type, r.Argument))
	return []string{r.Key, string(r.Argument)}, nil
}

func (s *keyService) saw(want ...string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Equal(s.seen, want) {
		s.t.Errorf("the endpoint carried out %q, want %q", s.seen, want)
	}
}

func (s *keyService) submit(key string, a client.Action) perdure.Command {
	s.t.Helper()
	return must(s.Submit(s.t.Context(), billing.Ref(key).ID(), a))(s.t)
}

func (s *keyService) lookUp(cmd perdure.Command, want perdure.CommandState) perdure.Command {
	s.t.Helper()
	found := must(s.Command(s.t.Context(), cmd.ID, perdure.ID{}))(s.t)
	if found.State != want || found.Ref != cmd.Ref || found.Type != cmd.Type {
		s.t.Errorf("found %+v, want it %s", found, want)
	}
	return found
}

func (s *keyService) audited(cmd perdure.Command, want ...string) {
	s.t.Helper()
	var got []string
	for _, e := range must(s.AuditPage(s.t.Context(), perdure.AuditFilter{}, client.Paging{}))(s.t).Items {
		if e.CommandID == cmd.ID && e.Ref == cmd.Ref.String() && e.Actor == "ann" {
			got = slices.Insert(got, 0, e.Action)
		}
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("the audit log has %q, want %q", got, want)
	}
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func rotation(n int, at time.Time) client.Action {
	a, _ := rotate.Action(n)
	a.At = at
	return a
}

func TestOwnCommandHasItsServicesAttemptsAndIsFoundByItsID(t *testing.T) {
	s := newKeyService(t, "flaky", "bad")
	cmd := s.submit("flaky", rotation(7, time.Time{}))
	if got := must(rotate.Wait(t.Context(), s.Client, cmd))(t); !slices.Equal(got, []string{"flaky", "7"}) {
		t.Errorf("the result is %q", got)
	}
	if found := s.lookUp(cmd, perdure.CommandDone); string(found.Result) != `["flaky","7"]` {
		t.Errorf("the result is %s", found.Result)
	}

	cmd = s.submit("bad", rotation(1, time.Time{}))
	if err := s.Wait(t.Context(), cmd); !errors.Is(err, client.ErrDeadLettered) || s.lookUp(cmd, perdure.CommandFailed).LastCode != consumer.CodeRefused {
		t.Errorf("the refused one gave %v", err)
	}
	if again := must(s.Retry(t.Context(), cmd.InstanceID))(t); string(again.Argument) != "1" {
		t.Errorf("its retry is %+v", again)
	}
}

func TestOwnCommandGoesByFilterAndAsAJobThatWaitsForItsTime(t *testing.T) {
	s := newKeyService(t, "a")
	other := must(s.Start(t.Context(), client.Start{Ref: perdure.Ref{Service: "other", Key: "1"}}))(t)
	results := map[perdure.ID]string{}
	everything := client.Matching(perdure.Filter{})
	summary := must(s.Apply(t.Context(), rotation(1, time.Time{}), everything, client.ApplyOptions{
		Wait: true, Each: func(o client.Outcome) { results[o.Target.ID] = string(o.Command.Result) + o.Code() },
	}))(t)
	if summary.Done != 1 || results[billing.Ref("a").ID()] != `["a","1"]` || results[other.ID] != "conflict" {
		t.Errorf("got %+v, %q", summary, results)
	}
	if _, err := s.Detach(t.Context(), client.Action{Verb: "rotate-key"}, everything, client.DetachOptions{}); !errors.Is(err, perdure.ErrInvalid) {
		t.Errorf("a misspelt job gave %v", err)
	}

	at := time.Now().Add(200 * time.Millisecond)
	job := must(s.Detach(t.Context(), rotation(2, at), everything, client.DetachOptions{}))(t)
	if ended := must(s.Await(t.Context(), job.Ref.ID()))(t); ended.UpdatedAt.Before(at) || !strings.Contains(ended.Reason, "1 done, 1 refused") {
		t.Errorf("the job for %s ended as %+v", at, ended)
	}
	s.saw("a rotate-keys1", "a rotate-keys2")
}

func TestDelayedCommandBlocksNothingAndCanBeListedAndWithdrawn(t *testing.T) {
	s := newKeyService(t, "a", "b")
	later := rotation(1, time.Now().Add(time.Hour))
	later.IdempotencyKey = "k"
	cmd := s.submit("a", later)
	later.At = later.At.Add(time.Second)
	if again := s.submit("a", later); again.ID != cmd.ID || !again.At.Equal(cmd.At) {
		t.Errorf("a repeat gave %+v, after %+v", again, cmd)
	}
	must(0, s.Wait(t.Context(), s.submit("a", client.Action{Verb: client.Suspend})))(t)
	for want, f := range map[int]perdure.Filter{1: {Service: "billing", Status: perdure.Suspended}, 0: {Status: perdure.Running}} {
		if page := must(s.DelayedPage(t.Context(), f, client.Paging{}))(t); len(page.Items) != want {
			t.Errorf("%+v lists %+v", f, page.Items)
		}
	}
	s.lookUp(cmd, perdure.CommandDelayed)
	must(s.WithdrawCommand(t.Context(), cmd.ID, perdure.ID{}))(t)
	if found := s.lookUp(cmd, perdure.CommandDropped); found.LastMessage != "rotate-keys withdrawn by ann" || found.Argument != nil {
		t.Errorf("found %+v", found)
	}
	if err := s.Wait(t.Context(), cmd); !errors.Is(err, perdure.ErrConflict) {
		t.Errorf("the wait gave %v", err)
	}
	s.saw("a suspend")
	s.audited(cmd, "rotate-keys", "withdraw")
}

func TestOverdueCommandsGoInTheOrderOfTheirTimes(t *testing.T) {
	s := newKeyService(t, "a")
	waiting := perdure.ServiceName{Site: perdure.SystemSite, Service: "commands"}
	must(0, s.Hold(t.Context(), waiting))(t)
	past := time.Now().Add(-time.Second)
	last := s.submit("a", rotation(3, past.Add(3*time.Millisecond)))
	s.submit("a", client.Action{Verb: client.Terminate, At: past.Add(2 * time.Millisecond)})
	first := s.submit("a", rotation(1, past))
	must(0, s.Release(t.Context(), waiting))(t)

	err := s.Wait(t.Context(), last)
	if end, ok := errors.AsType[*client.EndError](err); !ok || end.Code != perdure.ErrCompleted.Code {
		t.Errorf("the one after the terminate gave %v", err)
	}
	s.lookUp(last, perdure.CommandFailed)
	if found := s.lookUp(first, perdure.CommandDone); !found.At.Equal(first.At) || string(found.Result) != `["a","1"]` {
		t.Errorf("found %+v", found)
	}
	s.saw("a rotate-keys1", "a terminate")
	s.audited(first, "rotate-keys", "rotate-keys", "commanded")
	s.audited(last, "rotate-keys", "dropped")
}

func TestDelayedCommandIsWithdrawnOrCarriedOutButNeverBoth(t *testing.T) {
	var keys []string
	for i := range 30 {
		keys = append(keys, fmt.Sprint(i))
	}
	s := newKeyService(t, keys...)
	var racing sync.WaitGroup
	for i, key := range keys {
		cmd := s.submit(key, rotation(0, time.Now().Add(5*time.Millisecond)))
		racing.Go(func() {
			time.Sleep(time.Duration(i) * time.Millisecond)
			_, withdrawal := s.WithdrawCommand(t.Context(), cmd.ID, perdure.ID{})
			wait := s.Wait(t.Context(), cmd)
			s.mu.Lock()
			defer s.mu.Unlock()
			if ran := slices.Contains(s.seen, key+" rotate-keys0"); ran != (wait == nil) || ran == (withdrawal == nil) {
				t.Errorf("%s ran: %t; the withdrawal gave %v, and the wait %v", key, ran, withdrawal, wait)
			}
		})
	}
	racing.Wait()
}

func TestDelayedCommandSparesALaterInstanceWithTheSameKey(t *testing.T) {
	s := newKeyService(t, "a")
	waiting := perdure.ServiceName{Site: perdure.SystemSite, Service: "commands"}
	must(0, s.Hold(t.Context(), waiting))(t)
	cmd := s.submit("a", client.Action{Verb: client.Terminate, At: time.Now()})
	must(0, s.Delete(t.Context(), cmd.InstanceID))(t)
	must(s.Start(t.Context(), client.Start{Ref: cmd.Ref}))(t)
	must(0, s.Release(t.Context(), waiting))(t)
	if err := s.Wait(t.Context(), cmd); err == nil || s.lookUp(cmd, perdure.CommandFailed).LastCode != perdure.ErrNotFound.Code {
		t.Errorf("the wait gave %v", err)
	}
	s.saw()
}
