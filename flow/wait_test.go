package flow_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/flow/flowtest"
)

const day = 24 * time.Hour

func TestThirtyDayFlowKeepsItsTimersThroughCrashes(t *testing.T) {
	t.Parallel()
	trial := flow.Define("trial", 1, func(f *builder) {
		f.Delay("use", 27*day)
		f.Step("remind", logs("remind"))
		f.WaitUntil("expiry", func(s *state) time.Time { return time.Unix(int64(s.N), 0) })
		f.WaitUntil("past", func(*state) time.Time { return time.Time{} })
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		end := time.Now().Add(30 * day)
		in := flowtest.Start(w, trial, "1", state{N: int(end.Unix())})
		w.Sleep(26 * day)
		w.Crash()
		if info := in.Info(); info.Waiting != "the timer use" || time.Until(info.NextTimer) != day {
			t.Errorf("on day 26 it shows %+v", info)
		}
		if wantLog(t, in.Await(), "remind"); !time.Now().Equal(end) {
			t.Errorf("it ended at %s, want %s", time.Now(), end)
		}
	})
}

func TestEarlyMessagesAreTakenInOrderAndOnce(t *testing.T) {
	t.Parallel()
	const count = 70 // more than one read gives
	reader := flow.Define("reader", 1, func(f *builder) {
		f.Delay("later", time.Hour)
		f.While("more", func(s *state) bool { return len(s.Log) < count }, func(f *builder) { flow.Receive(f, yes, hear) })
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, reader, "1", state{})
		flowtest.Send(in, no, "never taken")
		var words []string
		for n := range count {
			words = append(words, fmt.Sprint(n))
			for range 2 {
				if err := yes.SendOnce(t.Context(), w, reader.At("1"), words[n], words[n]); err != nil {
					t.Fatal(err)
				}
			}
		}
		wantLog(t, in.Await(), strings.Join(words, " "))
		if left := in.Messages(); len(left) != 1 || left[0].Name != "no" {
			t.Errorf("the messages left are %+v", left)
		}
	})
}

func TestMessageNotCoveredByASaveIsReceivedAgain(t *testing.T) {
	t.Parallel()
	slow := flow.Define("slow", 1, func(f *builder) {
		flow.Receive(f, yes, hear)
		f.Step("work", func(context.Context, *state) error { time.Sleep(time.Minute); return nil })
	})
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, slow, "1", state{})
		if flowtest.Send(in, yes, "once"); len(in.Messages()) != 1 {
			t.Error("the message went before any save covered it")
		}
		w.Crash()
		if wantLog(t, in.Await(), "once"); len(in.Messages()) != 0 {
			t.Error("the message was not consumed")
		}
	})
}

func TestListenTakesWhatCameFirstEvenWhileSuspended(t *testing.T) {
	t.Parallel()
	deciding := flow.Define("deciding", 1, func(f *builder) {
		listen := f.Listen("decision").Timeout(2 * day).OnTimeout(only("expired"))
		flow.On(listen, yes, hear, only("accepted"))
		flow.On(listen, no, hear, only("refused"))
	})
	for after, want := range map[time.Duration]string{day: "n refused", 3 * day: "expired"} {
		flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
			in := flowtest.Start(w, deciding, "1", state{})
			if waiting := in.Info().Waiting; waiting != "the message yes or no" {
				t.Errorf("it waits for %q", waiting)
			}
			in.Suspend()
			w.Sleep(after)
			flowtest.Send(in, no, "n")
			flowtest.Send(in, yes, "y")
			w.Sleep(5 * day)
			wantStanding(t, in.Info(), "user decision")
			in.Resume()
			wantLog(t, in.Await(), want)
		})
	}
}

func TestReceiveThatTimesOutWaitsAgainAfterResume(t *testing.T) {
	t.Parallel()
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, flow.Define("f", 1, func(f *builder) { flow.Receive(f, yes, hear).Timeout(day) }), "1", state{})
		wantStanding(t, in.Settle(), "error yes timeout")
		in.Resume()
		w.Sleep(day / 2)
		flowtest.Send(in, yes, "late")
		wantLog(t, in.Await(), "late")
	})
}

func TestUnreadableMessageIsKeptUntilAResumeLetsItGo(t *testing.T) {
	t.Parallel()
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		in := flowtest.Start(w, flow.Define("f", 1, func(f *builder) { flow.Receive(f, yes, hear) }), "1", state{})
		flowtest.Send(in, flow.NewMessage[int]("yes"), 77)
		flowtest.Send(in, yes, "good")
		if wantStanding(t, in.Info(), "error yes bad_message"); len(in.Messages()) != 2 {
			t.Errorf("it kept %+v", in.Messages())
		}
		in.Resume()
		wantLog(t, in.Await(), "good")
		if e := in.History()[1]; e.Event != "discarded" || e.Detail != "yes 77" {
			t.Errorf("the history has %+v", e)
		}
	})
}

func TestMessagesFindAnInstanceByItsCorrelationKey(t *testing.T) {
	t.Parallel()
	parcel := flow.Define("parcel", 1, func(f *builder) {
		f.Correlate("register", "tracking", func(s *state) string { return s.Text })
		flow.Receive(f, yes, hear)
		f.Correlate("forget", "tracking", func(*state) string { return "" })
		flow.Receive(f, no, nil)
	})
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		flowtest.Start(w, parcel, "1", state{Text: "A"})
		second := flowtest.Start(w, parcel, "2", state{Text: "B"})
		if err := yes.Send(t.Context(), w, parcel.Correlated("tracking", "B"), "arrived"); err != nil {
			t.Fatal(err)
		}
		wantLog(t, flowtest.State[state](second), "arrived")
		if err := no.Send(t.Context(), w, parcel.Correlated("tracking", "B"), ""); !errors.Is(err, perdure.ErrNotFound) {
			t.Errorf("a send to a key that was removed gave %v", err)
		}
	})
}
