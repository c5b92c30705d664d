package flow_test

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/host/participant"
	"github.com/perdure-dev/perdure/store"
)

func TestParticipantThatRefusesASaveFailsTheScope(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	censor := func(perdure.Ref) participant.Participant {
		return participant.Participant{Name: "censor", OnSave: func(_ context.Context, _ store.Tx, all participant.Values) error {
			if bytes.Contains(all[participant.State], []byte("secret")) {
				return errors.New("the state holds a secret")
			}
			return nil
		}}
	}
	guarded := flow.Define("guarded", 1, func(f *builder) {
		f.Scope("guard", only("secret")).Catch(flow.CodeSaveFailed, func(f *builder) {
			f.Assign("redact", func(s *state) { s.Log = []string{"redacted"} })
		})
	}, flow.Participants(censor))
	s.worker(guarded)
	wantLog(t, must(guarded.Run(s.ctx, s.Client, "1", state{}))(t), "redacted")
}

func TestOperatorsChoiceForUnhandledErrorsWinsOverTheCode(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	late := flow.Define("late", 1, func(f *builder) {
		flow.Receive(f, yes, nil).Deadline(func(*state) time.Time { return time.Time{} })
	}, flow.OnError(flow.Suspend))
	s.worker(late)
	ref := must(late.Start(s.ctx, s, "1", state{}))(t)
	s.until(ref, perdure.OnError, "yes")
	must(s.SetOptions(s.ctx, ref.ServiceName(), map[perdure.Option]string{perdure.OptionOnError: "fail"}))(t)
	s.do(s.Resume, ref)
	_, err := late.Await(s.ctx, s.Client, "1")
	if end, ok := errors.AsType[*flow.EndError](err); !ok || end.Condition != perdure.Failed || end.Code != flow.CodeTimeout {
		t.Errorf("got %v", err)
	}
}
