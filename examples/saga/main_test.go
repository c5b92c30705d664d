package main

import (
	"slices"
	"testing"

	"github.com/perdure-dev/perdure/flow/flowtest"
)

func TestTripIsBookedWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	flowtest.CrashEverywhere(t, func(t *testing.T, w *flowtest.World) {
		if oslo := flowtest.Start(w, trips, "1", trip{City: "Oslo"}).Await(); len(oslo.Bookings) != 3 {
			t.Errorf("got %+v", oslo)
		}
		venice := flowtest.Start(w, trips, "2", trip{City: "Venice"})
		if got := venice.Await(); len(got.Bookings) != 0 || got.Problem != "there are no cars in Venice" {
			t.Errorf("got %+v", got)
		}
		var undone []string
		for _, entry := range venice.History() {
			if entry.Event == "compensated" {
				undone = append(undone, entry.Step)
			}
		}
		if !slices.Equal(undone, []string{"hotel", "flight"}) {
			t.Errorf("it undid %q", undone)
		}
	})
}
