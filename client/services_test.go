package client_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/store"
)

func TestServicesCountWorkersAndLiveInstancesByVersion(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		r.lease(2, 3)
		r.suspend(r.invoice("failed"))
		r.finish(store.Refusal, "http_422")
		r.suspend(r.invoice("queued"))
		r.create(store.New{Ref: orders.Ref("a"), Version: 1, Condition: perdure.ByUser})
		r.create(store.New{Ref: orders.Ref("b"), Version: 2})
		r.create(store.New{Ref: orders.Ref("c"), Version: 2, Condition: perdure.Succeeded})
		check(t, r.Hold(t.Context(), invoices))

		got, err := r.Services(t.Context())
		check(t, err)
		want := []client.Service{
			{ServiceName: invoices, Kind: perdure.KindExternal, Held: true, Workers: 1, Running: 2, Commands: 1, Errors: 1},
			{ServiceName: orders, Kind: perdure.KindFlow, Workers: 1, Running: 1, Suspended: 1, Completed: 1, Versions: []client.Version{
				{Version: 1, Instances: 1}, {Version: 2, Instances: 1, Workers: 1}, {Version: 3, Workers: 1},
			}},
		}
		if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(client.Service{}, "Options", "Changes")); diff != "" {
			t.Error(diff)
		}

		health := map[string]client.Health{}
		for _, c := range r.Doctor(t.Context()) {
			health[c.Name+" "+c.Service] = c.Health
		}
		if diff := cmp.Diff(map[string]client.Health{
			"stream ": client.Problem, "workers ": client.Healthy, "service invoices": client.Warning, "service orders": client.Problem,
		}, health); diff != "" {
			t.Errorf("the doctor misses the lack of NATS, the hold, or version 1:\n%s", diff)
		}
	})
}

func TestOperatorsOptionWinsUntilItIsReset(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		declared := perdure.Setting{Value: "5m", Source: perdure.FromCode}
		check(t, r.store.UpdateService(t.Context(), orders, func(s *perdure.Service) error {
			s.Declared = map[perdure.Option]perdure.Setting{perdure.OptionIdle: declared}
			return nil
		}))
		for _, step := range []struct {
			value string
			want  perdure.Setting
		}{{"1h", perdure.Setting{Value: "1h", Source: perdure.FromOperator}}, {"", declared}} {
			_, err := r.SetOptions(t.Context(), orders, map[perdure.Option]string{perdure.OptionIdle: step.value})
			check(t, err)
			_, err = r.SetOptions(t.Context(), orders, map[perdure.Option]string{perdure.OptionIdle: "2h", perdure.OptionEncoding: "zip"})
			wantError(t, err, perdure.ErrInvalid, "gzip")
			s, err := r.Service(t.Context(), orders)
			check(t, err)
			if s.Options[perdure.OptionIdle] != step.want || s.Options[perdure.OptionEncoding].Source != perdure.FromDefault {
				t.Errorf("after %q the options are %v", step.value, s.Options)
			}
		}
	})
}

func TestMisspeltServiceCannotBeHeld(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		wantError(t, r.Hold(t.Context(), perdure.ServiceName{Service: "order"}), perdure.ErrNotFound, "order")
	})
}

func TestLogNamesWhoDeletedAnInstance(t *testing.T) {
	t.Parallel()
	r := onMemory(t)
	var log strings.Builder
	c, err := client.New(client.Parts{Store: r.store, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	check(t, err)
	defer c.Close()
	check(t, c.As("bob").Delete(t.Context(), r.invoice("a")))
	if !strings.Contains(log.String(), "ref=invoices/a actor=bob") {
		t.Errorf("the log is %q", log.String())
	}
}

func TestServiceRecordsItsLatestChangesAndWhoMadeThem(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		for range perdure.MaxServiceChanges {
			check(t, r.As("bob").Release(t.Context(), invoices))
			check(t, r.As("ann").Hold(t.Context(), invoices))
		}
		check(t, r.As("late").Hold(t.Context(), invoices))
		s, err := r.Service(t.Context(), invoices)
		check(t, err)
		if len(s.Changes) != perdure.MaxServiceChanges {
			t.Fatalf("it has %d changes", len(s.Changes))
		}
		if last := s.Changes[len(s.Changes)-1]; last.Actor != "ann" || last.Detail != "held" || last.At.IsZero() {
			t.Errorf("the last change is %+v", last)
		}
	})
}
