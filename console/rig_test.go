package console_test

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store/postgres"
	"github.com/perdure-dev/perdure/worker"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	prefix = "/ops/perdure"
	// markup would show as an element, or run, if it were ever taken for HTML.
	markup = `<img src=x id=injected>"'</textarea><script>window.injected=1</script>`
)

// rig is a console under a prefix, on a worker with real servers.
type rig struct {
	t *testing.T
	c *client.Client
	// worker is nil in a quiet rig.
	worker *worker.Worker
	// url is the console's top, without the last slash.
	url string
	// tokens has one of each role, named after it.
	tokens map[client.Role]string
	// endpoint, if set, stands in for that of the service invoices, which otherwise accepts every command.
	endpoint atomic.Pointer[func(context.Context, consumer.Request) error]
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t *testing.T, more ...host.Definition) *rig { return newRigWith(t, nil, more...) }

func newRigWith(t *testing.T, services []worker.Service, more ...host.Definition) *rig {
	return newRigOn(t, worker.Host{}, services, more...)
}

func newRigOn(t *testing.T, hosting worker.Host, services []worker.Service, more ...host.Definition) *rig {
	t.Parallel()
	r := &rig{t: t}
	namespace := testenv.Namespace(t)
	provider, err := postgres.Open(t.Context(), postgres.Config{URL: testenv.Postgres(t), Namespace: namespace, Migrate: true, Timeout: testenv.Patience})
	check(t, err)
	t.Cleanup(provider.Close)
	conn, err := nats.Connect(testenv.NATS(t), nats.Timeout(testenv.Patience))
	check(t, err)
	t.Cleanup(conn.Close)
	w, err := worker.Start(t.Context(), worker.Config{
		Store: provider, NATS: conn, Namespace: namespace, Machine: "worker-1", Logger: slog.New(slog.DiscardHandler),
		Definitions: append(more, orders, receipts, counters), Host: hosting,
		Control: worker.Control{Attempts: 2, Backoff: []time.Duration{time.Millisecond}},
		Services: append(services, worker.Service{
			Name: perdure.ServiceName{Service: "invoices"},
			Endpoint: consumer.Func(func(ctx context.Context, req consumer.Request) error {
				if f := r.endpoint.Load(); f != nil {
					return (*f)(ctx, req)
				}
				return nil
			}),
		}),
	})
	check(t, err)
	t.Cleanup(func() { _ = w.Shutdown(context.Background()) })
	r.worker, r.c = w, w.Client().As("checkout")
	r.serve(console.New(console.Config{Client: r.c}))
	return r
}

// complaints fails the test for whatever the HTTP server has to log, such as a handler's panic.
type complaints struct{ t *testing.T }

func (c complaints) Write(line []byte) (int, error) {
	c.t.Errorf("the server says: %s", line)
	return len(line), nil
}

func (r *rig) serve(handler http.Handler) {
	server := httptest.NewUnstartedServer(http.StripPrefix(prefix, handler))
	server.Config.ErrorLog = log.New(complaints{r.t}, "", 0)
	server.Config.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		_ = conn.(*net.TCPConn).SetWriteBuffer(64 << 10) // so that a small answer is enough to wait for its reader
		return ctx
	}
	server.Start()
	r.t.Cleanup(server.Close)
	if r.url = server.URL + prefix; r.tokens != nil {
		return
	}
	r.tokens = map[client.Role]string{}
	for _, role := range []client.Role{client.RoleRead, client.RoleOperate, client.RoleAdmin} {
		_, secret, err := r.c.CreateToken(r.t.Context(), string(role), role, 0)
		check(r.t, err)
		r.tokens[role] = secret
	}
}

func (r *rig) setEndpoint(f func(context.Context, consumer.Request) error) { r.endpoint.Store(&f) }

// start takes the input as a value, and the properties as NAME=VALUE.
func (r *rig) start(ref string, input any, properties ...string) perdure.ID {
	r.t.Helper()
	s := client.Start{Properties: map[string]string{}}
	check(r.t, s.Ref.UnmarshalText([]byte(ref)))
	if input != nil {
		s.Input, _ = json.Marshal(input)
	}
	for _, pair := range properties {
		name, value, _ := strings.Cut(pair, "=")
		s.Properties[name] = value
	}
	instance, err := r.c.Start(r.t.Context(), s)
	check(r.t, err)
	return instance.ID
}

func (r *rig) show(id perdure.ID) client.Details {
	r.t.Helper()
	d, err := r.c.Show(r.t.Context(), id)
	check(r.t, err)
	return d
}

func (r *rig) awaitCondition(id perdure.ID, want perdure.Condition) {
	r.t.Helper()
	testenv.Eventually(r.t, "the condition "+string(want), func() bool { return r.show(id).Condition == want })
}

func (r *rig) count(f perdure.Filter) int64 {
	r.t.Helper()
	n, err := r.c.Count(r.t.Context(), f)
	check(r.t, err)
	return n
}

// deadLetter puts a suspend of an invoice into the error log. The endpoint then accepts commands again.
func (r *rig) deadLetter(id perdure.ID, code, message string) {
	r.t.Helper()
	r.setEndpoint(func(context.Context, consumer.Request) error { return &consumer.Failure{Code: code, Message: message} })
	_, err := r.c.Suspend(r.t.Context(), id, "audit")
	check(r.t, err)
	testenv.Eventually(r.t, "the dead letter", func() bool { return r.show(id).DeadLetter != nil })
	r.endpoint.Store(nil)
}

type answer struct {
	status int
	header http.Header
	body   string
}

// send makes a request such as "GET /v1/workers", and follows no redirect. Headers are names and values.
func (r *rig) send(request, body string, headers ...string) answer {
	r.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequestWithContext(r.t.Context(), method, r.url+path, strings.NewReader(body))
	check(r.t, err)
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := http.DefaultTransport.RoundTrip(req)
	check(r.t, err)
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	check(r.t, err)
	return answer{resp.StatusCode, resp.Header, string(data)}
}

// as sends the header that curl -d does, which is also a form's.
func (r *rig) as(role client.Role, request, body string, headers ...string) answer {
	r.t.Helper()
	return r.send(request, body, append(headers, "Authorization", "Bearer "+r.tokens[role], "Content-Type", "application/x-www-form-urlencoded")...)
}

// expect makes a request as the admin, and checks its status and that the answer has each of the texts.
func (r *rig) expect(status int, request, body string, texts ...string) answer {
	r.t.Helper()
	a := r.as(client.RoleAdmin, request, body)
	if a.status != status {
		r.t.Fatalf("%.200s gave %d, not %d: %.2000s", request, a.status, status, a.body)
	}
	if status >= 400 && strings.Contains(request, " /v1/") && a.header.Get("Content-Type") != "application/problem+json" {
		r.t.Errorf("%.200s failed as %s", request, a.header.Get("Content-Type"))
	}
	for _, text := range texts {
		if !strings.Contains(a.body, text) {
			r.t.Errorf("%.200s gave no %s: %.3000s", request, text, a.body)
		}
	}
	return a
}

func decode[T any](t *testing.T, a answer) (v T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(a.body), &v))
	return v
}
