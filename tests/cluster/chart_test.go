//go:build cluster

package cluster

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/internal/testing/testoidc"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

func TestChartRendersItsDefaultsAndRefusesMistakes(t *testing.T) {
	t.Parallel()
	objects := render(t, "--set", "image=perdure")
	kinds := "ConfigMap/shop-perdure Deployment/shop-perdure Job/shop-perdure-migrate PodDisruptionBudget/shop-perdure Service/shop-perdure"
	if got := strings.Join(slices.Sorted(maps.Keys(objects)), " "); got != kinds {
		t.Fatalf("it renders %s", got)
	}
	workers, service := objects["Deployment/shop-perdure"].Spec, objects["Service/shop-perdure"].Spec
	labels := workers.Template.Metadata.Labels
	for _, selector := range []any{service.Selector, workers.Selector["matchLabels"], objects["PodDisruptionBudget/shop-perdure"].Spec.Selector["matchLabels"]} {
		if !reflect.DeepEqual(selector, labels) || reflect.DeepEqual(selector, objects["Job/shop-perdure-migrate"].Spec.Template.Metadata.Labels) {
			t.Errorf("%v does not select just the workers, which have %v", selector, labels)
		}
	}
	if len(service.Ports) != 1 || service.Ports[0].TargetPort != "http" || *workers.Replicas != 2 || workers.Template.Spec.Grace != 70 {
		t.Errorf("the service is %+v, and the workers are %+v", service, workers)
	}
	for set, want := range map[string]string{
		"image=": "set image", "config.host.shutdown=5m": "drain.stepSeconds", "autoscaling.enabled=true": "autoscaling.prometheus",
		"autoscaling.enabled=true,autoscaling.prometheus=p": "autoscaling.selector", "drain.stepsSeconds=60": "stepsSeconds", "ports.http=0": "http",
	} {
		if out, err := helm("template", chartDir(t), "--set", "image=perdure,"+set).CombinedOutput(); err == nil || !strings.Contains(string(out), want) {
			t.Errorf("%s gave %v: %.500s", set, err, out)
		}
	}
}

// get gives the status 0 if there is no answer.
func get(c *http.Client, address, bearer string) (status int, body string) {
	request, err := http.NewRequest(http.MethodGet, address, nil)
	if err != nil {
		return 0, err.Error()
	}
	if bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	response, err := c.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

// tlsSecret gives a certificate for loopback, and a client that trusts it.
func tlsSecret(t *testing.T) (map[string]string, *http.Client) {
	server := httptest.NewTLSServer(nil)
	t.Cleanup(server.Close)
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	must(t, err)
	c := server.Client()
	c.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return map[string]string{
		"tls.crt": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})),
		"tls.key": string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}, c
}

// The values are those of the manual, with the addresses of this test's own servers.
func TestChartStartsAWorkerWhoseMetricsAnswerTheDashboardAndTheAutoscaler(t *testing.T) {
	t.Parallel()
	in, provider, prometheus := harness.New(t), testoidc.Start(t), "127.0.0.1:"+unusedPort(t)
	endpoint := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(endpoint.Close)
	in.WriteFile("values.yaml", documented(t, "kubernetes.md", "autoscaling:"))
	objects := render(t, "--values", filepath.Join(in.Dir, "values.yaml"), "--set", strings.Join([]string{
		"command={worker,--demo}", "tlsSecret=certificate", "ports.http=" + unusedPort(t), "ports.metrics=" + unusedPort(t),
		"config.oidc.issuer=" + provider.Issuer(), "config.services.billing.endpoint=" + endpoint.URL, "autoscaling.prometheus=http://" + prometheus,
		"config.triggers.paid.subject=" + in.Getenv("PERDURE_NAMESPACE") + ".paid", "config.triggers.paid.start=orders",
	}, ","), "--set-string", "namespace="+in.Getenv("PERDURE_NAMESPACE"))
	certificate, https := tlsSecret(t)
	node := kubelet{t, objects, map[string]map[string]string{"certificate": certificate, "perdure": {
		"PERDURE_DATABASE_URL": in.Getenv("PERDURE_DATABASE_URL"), "PERDURE_NATS_URL": in.Getenv("PERDURE_NATS_URL"), "OIDC_SECRET": provider.ClientSecret,
	}}}

	if migration := node.run(objects["Job/shop-perdure-migrate"].Spec.Template.Spec); migration.Wait() != 0 || in.Count() != 0 {
		t.Fatalf("the migration failed: %s", migration.Stderr())
	}
	workers := objects["Deployment/shop-perdure"].Spec
	worker, c := node.run(workers.Template.Spec), workers.Template.Spec.Containers[0]
	top := worker.Ready()
	for _, p := range []httpGet{c.Liveness.Get, c.Readiness.Get} {
		if status, body := get(http.DefaultClient, "http://"+c.address(p.Port)+p.Path, ""); status != 200 {
			t.Errorf("the probe %v gave %d: %s", p, status, body)
		}
	}
	config := objects["ConfigMap/shop-perdure"].Data["perdure.toml"]
	if top != "https://"+c.address("http") || workers.Replicas != nil || workers.Template.Spec.Grace != 5+30+120+15 || !strings.Contains(config, `shutdown = "120s"`) {
		t.Errorf("the worker is at %s, as %+v, with\n%s", top, workers, config)
	}
	token := provider.Token(map[string]any{"aud": "perdure", "groups": []string{"shop"}})
	if status, body := get(https, top+"/v1/services", token); status != 200 || !strings.Contains(body, "orders") || strings.Contains(body, "billing") {
		t.Errorf("a member of a group got %d: %s", status, body)
	}
	if status, body := get(https, top+"/metrics", token); status != 404 {
		t.Errorf("the port of the API has the metrics: %d %.200s", status, body)
	}
	if status, _ := get(http.DefaultClient, "http://"+c.address("metrics")+"/v1/services", token); status != 404 {
		t.Errorf("the port of the metrics answers the API with %d", status)
	}

	scraped := objects["PodMonitor/shop-perdure"].Spec.Endpoints[0]
	in.WriteFile("prometheus.yml", fmt.Sprintf("scrape_configs: [{job_name: prod/shop-perdure, scrape_interval: 2s, metrics_path: %s, static_configs: [{targets: [%q]}]}]",
		scraped.Path, c.address(scraped.Port)))
	in.Start("prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=series", "--web.listen-address="+prometheus)
	queries := dashboardQueries(t, objects["ConfigMap/shop-perdure-dashboard"].Data["perdure.json"])
	for _, trigger := range objects["ScaledObject/shop-perdure"].Spec.Triggers {
		queries[trigger.Metadata.Query] = nil
	}
	for query, labels := range queries {
		awaitSeries(t, prometheus, query, labels)
	}
	if len(queries) < 30 {
		t.Errorf("there are only %d queries", len(queries))
	}
	worker.Stop()
}

// dashboardQueries gives each query as Grafana would send it, with the labels that its legend or its variable reads.
func dashboardQueries(t *testing.T, text string) map[string][]string {
	var dashboard struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct {
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	must(t, json.Unmarshal([]byte(strings.NewReplacer("$job", "prod/shop-perdure", "$site", ".*", "$service", ".*", "$__rate_interval", "1m").Replace(text)), &dashboard))
	queries := map[string][]string{}
	for _, variable := range dashboard.Templating.List[1:] { // the first is the data source
		parts := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(variable.Query)
		queries[parts[1]] = parts[2:]
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries[target.Expr] = nil
			for _, label := range regexp.MustCompile(`\{\{(\w+)\}\}`).FindAllStringSubmatch(target.LegendFormat, -1) {
				queries[target.Expr] = append(queries[target.Expr], label[1])
			}
		}
	}
	return queries
}

// awaitSeries waits until Prometheus answers a query with a series that has the labels.
func awaitSeries(t *testing.T, prometheus, query string, labels []string) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint("a series of ", query, " with ", labels), func() bool {
		status, body := get(http.DefaultClient, "http://"+prometheus+"/api/v1/query?query="+url.QueryEscape(query), "")
		if status == http.StatusBadRequest {
			t.Fatalf("%s is refused: %s", query, body)
		}
		var answer struct {
			Data struct {
				Result []struct{ Metric map[string]string }
			}
		}
		return json.Unmarshal([]byte(body), &answer) == nil && len(answer.Data.Result) > 0 &&
			!slices.ContainsFunc(labels, func(label string) bool { return answer.Data.Result[0].Metric[label] == "" })
	})
}
