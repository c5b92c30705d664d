package client_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/records/timetable"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
)

func TestALateScheduleGivesItsTrueNextTimeAndWhy(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		due := time.Now().Add(-150 * time.Minute).Truncate(time.Second).UTC()
		state, err := json.Marshal(timetable.State{
			Plan: timetable.Plan{Cron: "@every 1h", Zone: "UTC", Flow: orders, Overlap: timetable.Wait, Missed: timetable.Once},
			Next: due, LastRef: orders.Ref("last"),
		})
		check(t, err)
		r.create(store.New{Ref: systemsite.Schedules.Ref("hourly"), Kind: perdure.KindFlow, Body: store.Body{State: store.State{Text: string(state)}}})
		r.create(store.New{Ref: orders.Ref("last"), Kind: perdure.KindFlow})
		says := func(why string) {
			t.Helper()
			all, err := r.Schedules(t.Context())
			check(t, err)
			if s := all[0]; !s.Late || !s.Next.Equal(due) || !s.Upcoming.Equal(due.Add(3*time.Hour)) {
				t.Errorf("it stands as %+v", s)
			}
			wantText(t, all[0].Why, why)
		}
		says("No worker is running")
		r.lease()
		says("No live worker serves orders")
		r.lease(1)
		says("No run starts until orders/last completes, and it is running")
		check(t, r.Hold(t.Context(), orders))
		says("orders is on hold")
		check(t, r.Hold(t.Context(), systemsite.Schedules))
		says("All schedules are on hold")
	})
}

func TestDeletionsCountWhatAChangeOfOptionsWouldDelete(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		for i := range 3 {
			r.create(store.New{Ref: invoices.Ref(fmt.Sprint(i)), Condition: perdure.Succeeded})
		}
		r.create(store.New{Ref: orders.Ref("other"), Condition: perdure.Succeeded})
		r.invoice("live")
		type values = map[perdure.Option]string
		count := func(change values) client.Deletions {
			d, err := r.PreviewOptions(t.Context(), invoices, change)
			check(t, err)
			return d
		}
		want := func(change values, warning string) {
			t.Helper()
			if got := count(change).Warning; got != warning {
				t.Errorf("%v gave the warning %q", change, got)
			}
		}
		testenv.Eventually(t, "all to be overdue", func() bool { return count(values{"retention": "1ms"}).Overdue == 3 })
		want(values{"retention": "1ms"}, "In invoices, this will delete 3 completed instances at once")
		want(values{"retention": "7d", "on_completion": "delete"}, "In invoices, this will delete 3 completed instances within 168h, and 1 live instance on completion")
		want(values{"retention": "0s", "idle": "1s"}, "")

		_, err := r.SetOptions(t.Context(), invoices, values{"retention": "7d", "on_completion": "delete"})
		check(t, err)
		want(values{"retention": "8d", "on_completion": "delete"}, "")
		want(values{"retention": ""}, "")
		check(t, r.store.UpdateService(t.Context(), invoices, func(s *perdure.Service) error {
			s.Declared = map[perdure.Option]perdure.Setting{"retention": {Value: "1h", Source: perdure.FromCode}}
			return nil
		}))
		want(values{"retention": ""}, "In invoices, this will delete 3 completed instances within 1h")
		_, err = r.PreviewOptions(t.Context(), invoices, values{"retention": "soon"})
		wantError(t, err, perdure.ErrInvalid)
	})
}

func TestWhoHeldAServiceOutlastsLaterChanges(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.invoice("1")
		check(t, r.As("dana").Hold(t.Context(), invoices))
		for i := range perdure.MaxServiceChanges + 1 {
			_, err := r.SetOptions(t.Context(), invoices, map[perdure.Option]string{"idle": fmt.Sprint(i+1, "s")})
			check(t, err)
		}
		s, err := r.Service(t.Context(), invoices)
		if check(t, err); s.HeldBy().Actor != "dana" || len(s.Changes) != perdure.MaxServiceChanges {
			t.Errorf("the changes are %+v", s.Changes)
		}
		check(t, r.Release(t.Context(), invoices))
		if s, err = r.Service(t.Context(), invoices); err != nil || s.HeldBy().Actor != "" {
			t.Errorf("after the release it is held by %+v (%v)", s.HeldBy(), err)
		}
	})
}

func TestScheduleHasAnUpcomingTimeHoweverItWasTyped(t *testing.T) {
	t.Parallel()
	r := onMemory(t)
	for _, expression := range []string{"47 6 * * 7", "0 6 * * sat-sun", "@every 7d"} {
		s, err := r.SetSchedule(t.Context(), client.Schedule{Name: "weekly", Cron: expression, Flow: orders})
		check(t, err)
		if s.Cron != expression || s.Upcoming.IsZero() || !s.Upcoming.Equal(s.NextTimes[0]) {
			t.Errorf("%s stands as %+v", expression, s)
		}
	}
}
