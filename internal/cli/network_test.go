package cli

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/internal/testing/teststore"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
	"github.com/perdure-dev/perdure/worker"
)

// laptop runs ctl in this process, against an API that a test can stand in front of.
type laptop struct {
	t          *testing.T
	c          *client.Client
	api        http.Handler
	url, token string
	// next, if set, takes the next request that is not the first of a run.
	next atomic.Pointer[http.HandlerFunc]
}

func newLaptop(t *testing.T, c *client.Client) *laptop {
	l := &laptop{t: t, c: c, api: console.New(console.Config{Client: c})}
	var err error
	_, l.token, err = c.CreateToken(t.Context(), "ann", client.RoleAdmin, 0)
	must(t, err)
	l.url = serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/v1/installation" && r.URL.Path != "/v1/actions/preview" {
			if next := l.next.Swap(nil); next != nil {
				(*next)(w, r)
				return
			}
		}
		l.api.ServeHTTP(w, r)
	})
	return l
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func plainClient(t *testing.T, provider store.Provider) *client.Client {
	c, err := client.New(client.Parts{Store: provider})
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

// expect runs a command line, whose output must have the text and lack the token. It gives the output.
func (l *laptop) expect(code int, text, line string) string {
	l.t.Helper()
	var out bytes.Buffer
	got := Run(l.t.Context(), append([]string{"--url", l.url, "--token", l.token}, strings.Fields(line)...), strings.NewReader("service,key\nfiles,1\n"), &out, &out)
	if got != code || !strings.Contains(out.String(), text) || strings.Contains(out.String(), l.token) {
		l.t.Errorf("ctl %s exits %d, want %d with %q:\n%s", line, got, code, text, &out)
	}
	return out.String()
}

// loseAnswer lets the next request take effect, calls meanwhile, and breaks the connection.
func (l *laptop) loseAnswer(meanwhile func()) {
	l.next.Store(new(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		l.api.ServeHTTP(httptest.NewRecorder(), r)
		meanwhile()
		panic(http.ErrAbortHandler)
	})))
}

func TestLostAnswerIsAskedForAgainAndTakesEffectOnce(t *testing.T) {
	t.Parallel()
	w, err := worker.Start(t.Context(), worker.Config{
		Store: teststore.Memory(t), Logger: slog.New(slog.DiscardHandler), Definitions: []host.Definition{parcels(1), counters()},
	})
	must(t, err)
	t.Cleanup(func() { _ = w.Shutdown(context.Background()) })
	l := newLaptop(t, w.Client())
	l.expect(0, "", `schedules set yearly reports --cron @yearly`)
	l.expect(0, "", `start files/1`)
	for _, step := range []struct{ line, says, then, finds string }{
		{"start orders", "orders/", "count --service orders", "1\n"},
		{"call counters/1 add 5", "5\n", "call counters/1 add 0", "5\n"},
		{"schedules run yearly", "started", "count --service reports", "1\n"},
		{"schedules backfill yearly --from 2020-06-01 --to 2021-06-01", "(1)", "count --service backfills", "1\n"},
		{"delete files/1", "files/1: deleted", "count --service files", "0\n"},
		{"suspend --service orders --yes --detach", "system:bulk/", "count --service bulk", "1\n"},
		{"count --service orders", "1\n", "count --service orders", "1\n"},
	} {
		l.loseAnswer(func() {})
		l.expect(0, step.says, step.line)
		if got := l.expect(0, "", step.then); got != step.finds {
			t.Errorf("after ctl %s, ctl %s gives %q", step.line, step.then, got)
		}
	}

	l.loseAnswer(func() { must(t, l.c.Release(t.Context(), perdure.ServiceName{Service: "parcels"})) })
	l.expect(0, "on hold", "services hold parcels")
	l.expect(0, `"held":false`, "services show parcels --json")
}

func TestLostAnswerThatCannotBeAskedForAgainIsReportedAsUnknown(t *testing.T) {
	t.Parallel()
	// The provider has none of the optional interfaces, and so remembers no action's key.
	l := newLaptop(t, plainClient(t, struct{ store.Provider }{teststore.Memory(t)}))
	l.expect(0, "", "send parcels/1 go --or-start {}")
	for line, advice := range map[string]string{
		"send parcels/1 go":           "with --id it is safe to repeat",
		"import -":                    "safe to import the file again",
		"suspend parcels/1":           "look before you repeat it",
		"resume --service parcels -y": "look before you repeat it",
		"services hold parcels":       "look before you repeat it",
		"tokens create x --role read": "revoke it and make it again",
	} {
		l.loseAnswer(func() {})
		if got := l.expect(exitUnavailable, advice, line); !strings.Contains(got, "may or may not have taken effect") {
			t.Errorf("ctl %s says: %s", line, got)
		}
	}
	if d, err := l.c.Show(t.Context(), perdure.Ref{Service: "parcels", Key: "1"}.ID()); err != nil || len(d.Messages) != 2 {
		t.Errorf("two sends left %d messages, %v", len(d.Messages), err)
	}
}

func TestRefusedRepeatIsNotTakenToMeanThatNothingHappened(t *testing.T) {
	t.Parallel()
	l := newLaptop(t, plainClient(t, teststore.Memory(t)))
	l.loseAnswer(func() { must(t, l.c.RevokeToken(t.Context(), "ann")) })
	l.expect(exitUnavailable, "may or may not have taken effect; look for orders/1", "start orders/1")
}

func TestWaitGoesOnAtAnotherWorkerAfterADrain(t *testing.T) {
	t.Parallel()
	l := newLaptop(t, plainClient(t, teststore.Memory(t)))
	l.expect(0, "", "start orders/1")
	working, drain := context.WithCancel(t.Context())
	drained := make(chan struct{})
	l.next.Store(new(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(drained)
		l.api.ServeHTTP(w, r.WithContext(pace.WithDrain(r.Context(), working)))
	})))
	var waiting sync.WaitGroup
	defer waiting.Wait()
	waiting.Go(func() {
		if got := l.expect(exitConflict, "was withdrawn", "suspend orders/404 orders/1 --wait"); strings.Count(got, "no instance orders/404") != 1 {
			t.Errorf("the refusal is not told once: %s", got)
		}
	})
	id := perdure.Ref{Service: "orders", Key: "1"}.ID()
	testenv.Eventually(t, "the command", func() bool {
		d, _ := l.c.Show(t.Context(), id)
		return d.Command != nil
	})
	drain()
	<-drained
	_, err := l.c.Withdraw(t.Context(), id)
	must(t, err)
}

func TestChangeThatAStartingWorkerRefusedIsSentAgain(t *testing.T) {
	t.Parallel()
	l := newLaptop(t, plainClient(t, teststore.Memory(t)))
	l.next.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
		fmt.Fprint(w, `{"status":503,"code":"starting"}`)
	})))
	l.expect(0, "started parcels/1", "send parcels/1 go --or-start {}")
}

func TestFollowGoesOnAfterItsLastItem(t *testing.T) {
	t.Parallel()
	l := newLaptop(t, plainClient(t, teststore.Memory(t)))
	l.next.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		l.next.Store(new(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, "id: 2\ndata: {\"number\":2,\"value\":\"after %s\"}\n\nevent: end\ndata: {}\n\n", r.FormValue("after"))
		})))
		fmt.Fprint(w, ":\n\nid: 1\ndata: {\"number\":1,\"value\":\"whole\"}\n\nid: 2\ndata: {\"number\":2,\"value\":\"torn\"}\n")
	})))
	if got := l.expect(0, `"after 1"`, "feed parcels/1 --follow"); strings.Count(got, "\n") != 2 {
		t.Errorf("it prints %s", got)
	}
}

func TestExportThatBreaksOffIsAFailure(t *testing.T) {
	t.Parallel()
	l := newLaptop(t, plainClient(t, teststore.Memory(t)))
	l.expect(0, "", "start orders/1 --prop note=a\"b")
	l.expect(0, "Exported 1 instance.", "export --csv")
	l.next.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "{}")
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	})))
	l.expect(exitUnavailable, "the file is not whole", "export")
}

func TestTokenFollowsNoRedirectAndIsNeverPrinted(t *testing.T) {
	t.Parallel()
	l := newLaptop(t, plainClient(t, teststore.Memory(t)))
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") })
	for says, answer := range map[string]http.HandlerFunc{
		"redirects to": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, elsewhere+"/"+l.token, http.StatusTemporaryRedirect)
		},
		"Bearer [token]": func(w http.ResponseWriter, r *http.Request) {
			w.WriteHeader(http.StatusForbidden)
			fmt.Fprintf(w, `{"status":403,"code":"forbidden","detail":%q}`, r.Header.Get("Authorization"))
		},
		"404 Not Found, and so is no Perdure worker": http.NotFound,
		"not the JSON of this route":                 func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") },
		"has no route for this": func(w http.ResponseWriter, r *http.Request) {
			r.URL.Path, r.URL.RawPath = "/v1/unheard-of", ""
			l.api.ServeHTTP(w, r)
		},
	} {
		l.next.Store(&answer)
		l.expect(exitOther, says, "show orders/1")
	}
	l.expect(0, "--token", "list --help")
	l.expect(exitUsage, "not that of a worker", "list --url "+l.token)
	l.expect(exitUsage, "takes no user", "list --url "+strings.Replace(l.url, "://", "://ann:"+l.token+"@", 1))
}

func TestProxyWithNoWorkerIsAnOutage(t *testing.T) {
	t.Parallel()
	url := serve(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	if code := Run(t.Context(), []string{"list", "--url", url, "--token", "none"}, nil, io.Discard, io.Discard); code != exitUnavailable {
		t.Errorf("the exit code is %d", code)
	}
}

// watchedBooks notes all that is entered in books of receipts, which are never encrypted.
type watchedBooks struct {
	*memory.Store
	entered *bytes.Buffer
}

func (w watchedBooks) KeepReceipts(ctx context.Context, book perdure.ID, receipts []store.Receipt) []error {
	for _, r := range receipts {
		w.entered.Write(r.Result)
	}
	return w.Store.KeepReceipts(ctx, book, receipts)
}

func TestKeyOfAJobKeepsNeitherItsArgumentNorItsExpression(t *testing.T) {
	t.Parallel()
	books := watchedBooks{memory.New(), new(bytes.Buffer)}
	t.Cleanup(books.Close)
	l := newLaptop(t, plainClient(t, books))
	l.expect(0, "", `start parcels/1 --input {"card":"old-card"}`)
	l.expect(0, "", `start parcels/2 --input {"card":"other"}`)
	const patch = `patch --service parcels --where state.card=="old-card" {"card":"new-card"} --detach --yes --json --idempotency-key k`
	first := l.expect(0, `"argument":{"card":"new-card"}},"filter":{`, patch)
	if again := l.expect(0, `"total":1`, patch); again != first || !strings.Contains(again, "old-card") {
		t.Errorf("the job was\n%s\nand its repeat\n%s", first, again)
	}
	if text := books.entered.String(); text == "" || strings.Contains(text, "-card") {
		t.Errorf("the books have %s", text)
	}
}
