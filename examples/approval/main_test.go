package main

import (
	"testing"
	"time"

	"github.com/perdure-dev/perdure/flow/flowtest"
)

func TestApprovalAfterAReminderEndsTheWait(t *testing.T) {
	t.Parallel()
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		claim := flowtest.Start(w, expenses, "1", expense{Amount: 120})
		w.Sleep(week + time.Hour)
		flowtest.Send(claim, approve, decision{By: "ana"})
		if got := claim.Await(); got.Outcome != "approved" || got.By != "ana" || len(w.Published()) != 2 {
			t.Errorf("got %+v after asking %d times", got, len(w.Published()))
		}
	})
}

func TestUnansweredExpenseExpiresAfterFourWeeks(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		began := time.Now()
		if got := flowtest.Start(w, expenses, "1", expense{Amount: 120}).Await(); got.Outcome != "expired" || time.Since(began) != 4*week {
			t.Errorf("got %+v after %s", got, time.Since(began))
		}
	})
}
