package main

import (
	"slices"
	"testing"
	"time"

	"github.com/perdure-dev/perdure/flow/flowtest"
)

var twelvePages = slices.Repeat([]string{"to be or", "not"}, 6)

func TestEachPageIsCountedOnceThroughCrashes(t *testing.T) {
	t.Parallel()
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		if words := flowtest.Start(w, counts, "1", twelvePages).Await(); words != 24 {
			t.Errorf("it counted %d", words)
		}
	})
}

func TestFourPagesAreCountedAtATime(t *testing.T) {
	t.Parallel()
	flowtest.Run(t, func(t *testing.T, w *flowtest.World) {
		began := time.Now()
		if flowtest.Start(w, counts, "1", twelvePages).Await(); time.Since(began) != 3*time.Second {
			t.Errorf("it took %s of virtual time", time.Since(began))
		}
	})
}
