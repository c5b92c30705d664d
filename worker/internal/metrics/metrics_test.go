package metrics

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/internal/records/roster"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
)

var billing = perdure.ServiceName{Service: "billing"}

// A meteredStore counts its reads. Its counts take as long as they are told to.
type meteredStore struct {
	store.Provider
	looks, depthCounts, logCounts, censuses atomic.Int64
	slow                                    time.Duration
	down                                    bool
}

func (s *meteredStore) Backlog(ctx context.Context) ([]store.Backlog, error) {
	if s.looks.Add(1); s.down {
		return nil, perdure.ErrUnavailable
	}
	return s.Provider.Backlog(ctx)
}

func (s *meteredStore) Count(ctx context.Context, of store.Table, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
	map[store.Table]*atomic.Int64{store.OfCommands: &s.depthCounts, store.OfDeadLetters: &s.logCounts}[of].Add(1)
	time.Sleep(s.slow)
	return s.Provider.Count(ctx, of, f, by...)
}

func (s *meteredStore) Census(ctx context.Context, most int) (store.Tally, error) {
	s.censuses.Add(1)
	if s.down {
		return store.Tally{}, perdure.ErrUnavailable
	}
	return s.Provider.(store.Census).Census(ctx, most)
}

func (s *meteredStore) enqueue(t *testing.T, keys ...string) {
	t.Helper()
	for _, key := range keys {
		ref := billing.Ref(key)
		_, err := s.Create(t.Context(), store.New{Ref: ref})
		if err == nil {
			err = s.Enqueue(t.Context(), []store.Request{{InstanceID: ref.ID(), Type: perdure.Suspend}})[0].Err
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func newMetrics(t *testing.T) (*Metrics, *meteredStore) {
	s := &meteredStore{Provider: memory.New()}
	t.Cleanup(s.Close)
	load := func() roster.Load { return roster.Load{Saturation: 0.5, Abandoned: 2} }
	m := New(Sources{Store: s, Load: load, Loaded: func() int { return 7 }, Connected: func() bool { return false }})
	m.Expect(billing)
	return m, s
}

func scrape(t *testing.T, m *Metrics, want ...string) string {
	t.Helper()
	page := httptest.NewRecorder()
	m.Handler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	text := strings.NewReplacer(`,service="billing",site="default"`, "", `{service="billing",site="default"}`, "").Replace(page.Body.String())
	for _, line := range want {
		if !strings.Contains(text, "\n"+line+"\n") {
			name := line[:strings.IndexAny(line, "{ ")]
			t.Errorf("no line %q; there are %q", line, regexp.MustCompile(`(?m)^`+name+`.*`).FindAllString(text, -1))
		}
	}
	return text
}

func TestEachEventIsCounted(t *testing.T) {
	t.Parallel()
	m, _ := newMetrics(t)
	scrape(t, m, "perdure_dead_letters_total 0", "perdure_leases_lost_total 0", "perdure_loaded_instances 7", "perdure_nats_connected 0",
		"perdure_saturation 0.5", "perdure_abandoned_steps 2")
	hourOld := perdure.Command{EnqueuedAt: time.Now().Add(-time.Hour)}
	m.Observe(consumer.Observation{Result: consumer.Succeeded, Service: billing, Command: hourOld})
	m.Observe(consumer.Observation{Result: consumer.Failed, Service: billing, Duration: time.Second})
	m.Observe(consumer.Observation{Result: consumer.DeadLettered, Service: billing, Duration: 2 * time.Second})
	m.Observe(consumer.Observation{Result: consumer.Garbage, Service: billing})
	m.Saved(billing, time.Second, nil)
	m.Saved(billing, time.Second/2, errors.New("refused"))
	m.LeaseLost()
	m.Dropped()
	m.Dropped()
	scrape(t, m,
		`perdure_command_attempts_total{outcome="succeeded"} 1`, `perdure_command_attempts_total{outcome="failed"} 1`,
		`perdure_command_attempts_total{outcome="dead-lettered"} 1`, `perdure_command_attempts_total{outcome="superseded"} 0`,
		"perdure_dead_letters_total 1", "perdure_command_attempt_duration_seconds_sum 3", "perdure_command_attempt_duration_seconds_count 2",
		"perdure_command_latency_seconds_count 1", `perdure_command_latency_seconds_bucket{service="billing",site="default",le="1800"} 0`,
		"perdure_save_duration_seconds_sum 1.5", "perdure_save_failures_total 1", "perdure_leases_lost_total 1",
		`perdure_garbage_messages_total{receiver="consumer"} 1`, `perdure_garbage_messages_total{receiver="host"} 2`)
}

func TestScrapesShareReadsAndNothingIsReadWithoutOne(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		m, s := newMetrics(t)
		reads := func(looks, depthCounts, logCounts int64) {
			t.Helper()
			got, want := [3]int64{s.looks.Load(), s.depthCounts.Load(), s.logCounts.Load()}, [3]int64{looks, depthCounts, logCounts}
			if got != want {
				t.Fatalf("looks, counts of the queue and counts of the error log: %v, want %v", got, want)
			}
		}
		time.Sleep(time.Hour)
		reads(0, 0, 0)
		scrape(t, m, "perdure_queue_depth 0", "perdure_error_log_entries 0")
		reads(1, 0, 1) // an empty queue is not counted

		s.enqueue(t, "a", "b")
		time.Sleep(5 * time.Second)
		for range 10 {
			scrape(t, m, "perdure_queue_depth 2", "perdure_queue_oldest_age_seconds 5")
		}
		reads(2, 1, 1)

		s.enqueue(t, "c")
		time.Sleep(5 * time.Second)
		scrape(t, m, "perdure_queue_depth 2", "perdure_queue_oldest_age_seconds 10")
		reads(3, 1, 1)

		s.slow = time.Second
		time.Sleep(depthRest)
		scrape(t, m, "perdure_queue_depth 3")
		time.Sleep(restFactor*time.Second - 5*time.Second)
		scrape(t, m)
		reads(5, 2, 2) // a slow count rests longer
		time.Sleep(5 * time.Second)
		scrape(t, m)
		reads(6, 3, 2)
	})
}

func TestScrapeWithoutTheDatabaseSaysSoAndGivesNoOldFigures(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		m, s := newMetrics(t)
		s.enqueue(t, "a")
		scrape(t, m, "perdure_store_up 1", "perdure_queue_depth 1")
		s.down = true
		time.Sleep(frontRest)
		if text := scrape(t, m, "perdure_store_up 0", "perdure_loaded_instances 7"); strings.Contains(text, "perdure_queue_") {
			t.Error("it still describes the queue")
		}
	})
}

func TestAlertRulesDashboardAndDocsNameOnlyMetricsThatExist(t *testing.T) {
	t.Parallel()
	m, _ := newMetrics(t)
	m.StepEnded(billing, "charge", time.Second)
	m.TriggerLag("paid")
	served := scrape(t, m)
	names := regexp.MustCompile(`\bperdure_\w+`)
	for _, file := range []string{"alerts.yml", "telemetry.md", "../deploy/helm/perdure/dashboard.json", "../deploy/helm/perdure/templates/autoscaling.yaml"} {
		text, err := os.ReadFile("../../../docs/" + file)
		if err != nil {
			t.Fatal(err)
		}
		named := names.FindAllString(string(text), -1)
		if len(named) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, name := range named {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[{ ]`).MatchString(served) {
				t.Errorf("%s names %s, which is not served", file, name)
			}
		}
		for _, matcher := range regexp.MustCompile(`outcome(?:=~|!=|=)"([^"]*)"`).FindAllStringSubmatch(string(text), -1) {
			for outcome := range strings.SplitSeq(matcher[1], "|") {
				if !strings.Contains(served, `outcome="`+outcome+`"`) {
					t.Errorf("%s names the outcome %s, which is not served", file, outcome)
				}
			}
		}
		for _, family := range regexp.MustCompile(`# TYPE (perdure_\w+)`).FindAllStringSubmatch(served, -1) {
			if file == "telemetry.md" && !strings.Contains(string(text), "`"+family[1]+"`") {
				t.Errorf("%s leaves out %s", file, family[1])
			}
		}
	}
}

// This test is not parallel, since it changes the default registry.
func TestMetricsInTheDefaultRegistryTooAreServedOnce(t *testing.T) {
	m, _ := newMetrics(t)
	prometheus.MustRegister(m)
	defer prometheus.Unregister(m)
	if n := strings.Count(scrape(t, m), "\nperdure_loaded_instances 7\n"); n != 1 {
		t.Errorf("a gauge is served %d times", n)
	}
}

func TestBacklogAndTimesOfFlowsAreServed(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		m, s := newMetrics(t)
		for _, n := range []store.New{{Ref: billing.Ref("a")}, {Ref: billing.Ref("b")}, {Ref: billing.Ref("c"), Condition: perdure.OnError}} {
			n.Kind = perdure.KindFlow
			if _, err := s.Create(t.Context(), n); err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(time.Minute)
		m.StepEnded(billing, "charge", 2*time.Second)
		m.TimerFired(billing, 3*time.Second)
		m.TriggerLag("paid")(4 * time.Second)
		for range 5 {
			scrape(t, m, "perdure_runnable_flows 2", "perdure_runnable_oldest_age_seconds 60", "perdure_outbox_depth 0",
				`perdure_instances{condition="active"} 2`, `perdure_instances{condition="error"} 1`, `perdure_instances{condition="idle"} 0`,
				`perdure_step_duration_seconds_sum{service="billing",site="default",step="charge"} 2`,
				"perdure_timer_lateness_seconds_sum 3", `perdure_trigger_lag_seconds_sum{trigger="paid"} 4`)
		}
		if n := s.censuses.Load(); n != 1 {
			t.Errorf("five scrapes took %d censuses", n)
		}
		s.down = true
		time.Sleep(censusRest)
		if strings.Contains(scrape(t, m), "perdure_runnable_") {
			t.Error("it still describes the backlog")
		}
	})
}

// CI has promtool run those tests.
func TestEveryAlertRuleHasATestThatFiresIt(t *testing.T) {
	t.Parallel()
	rules, err := os.ReadFile("../../../docs/alerts.yml")
	tests, testsErr := os.ReadFile("testdata/alerts_test.yml")
	if err := errors.Join(err, testsErr); err != nil {
		t.Fatal(err)
	}
	alerts := regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(string(rules), -1)
	if len(alerts) == 0 {
		t.Fatal("there are no rules")
	}
	for _, alert := range alerts {
		if !strings.Contains(string(tests), `alertname="`+alert[1]+`"`) {
			t.Errorf("no test fires %s", alert[1])
		}
	}
}
