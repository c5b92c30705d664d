package tests

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/host"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/service"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
	"github.com/perdure-dev/perdure/tests/internal/harness"
	"github.com/perdure-dev/perdure/worker"
)

const cardNumber = "4111111111111111"

func encryptionKey(n byte) string {
	return base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{n}, perdure.KeySize))
}

// A cardShop is the demo with its services encrypted, and an external service that answers with the card.
type cardShop struct {
	*harness.Installation
	t *testing.T
}

func newCardShop(t *testing.T) cardShop {
	s := cardShop{harness.New(t), t}
	endpoint := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte("refuse")) {
			w.WriteHeader(http.StatusUnprocessableEntity)
		}
		fmt.Fprintf(w, `{"card":%q}`, cardNumber)
	}))
	t.Cleanup(endpoint.Close)
	services := fmt.Sprintf(`
[services.orders]
encrypt = true
keep_states = 20
events = true
[services.carts]
encrypt = true
encoding = "gzip"
[services.vault]
encrypt = true
events = true
endpoint = %q
commands = ["tokenize"]
[host]
poll = "200ms"
`, endpoint.URL)
	s.WriteFile("perdure.toml", `encryption.key_file = "keys"`+services)
	s.WriteFile("wrong.toml", fmt.Sprintf(`encryption.keys = [%q]`, encryptionKey(9))+services)
	s.WriteFile("none.toml", `encryption.keys = ["${NO_SUCH_KEY}"]`)
	s.WriteFile("keys", encryptionKey(1))
	return s
}

// says runs ctl, with CARD in its arguments and in the text that it must print standing for the number.
func (s cardShop) says(code int, text, line string) {
	s.t.Helper()
	got := s.Ctl(strings.Fields(strings.ReplaceAll(line, "CARD", cardNumber))...)
	if got.Code != code || !strings.Contains(got.Stdout+got.Stderr, strings.ReplaceAll(text, "CARD", cardNumber)) {
		s.t.Errorf("ctl %s gave %+v; want the code %d and %q", line, got, code, text)
	}
}

func (s cardShop) holdsNoCard(workers ...*harness.Process) {
	s.t.Helper()
	if found := testenv.ColumnsWith(s.t, s.Getenv("PERDURE_DATABASE_URL"), schema.Name(s.Getenv("PERDURE_NAMESPACE")), cardNumber); len(found) > 0 {
		s.t.Errorf("the card can be read in %v", found)
	}
	for _, w := range workers {
		for line := range strings.Lines(w.Stderr()) {
			endpointsOwnWords := strings.Contains(line, "code=http_422")
			if strings.Contains(line, cardNumber) && !endpointsOwnWords || strings.Contains(line, encryptionKey(1)) {
				s.t.Errorf("a worker has logged the card or a key: %s", line)
			}
		}
	}
}

func TestCardIsNowhereInTheDatabaseThroughARotationAndALostKey(t *testing.T) {
	t.Parallel()
	s := newCardShop(t)
	s.says(0, "", `migrate`)
	s.says(0, "", `start vault/early --input {"card":"CARD"}`) // before any worker has registered the option
	first := s.StartWorker("./cmd/worker", "--demo")
	url := first.Ready()
	s.says(0, "", `start orders/c --input {"city":"CARD"}`)

	// The card goes into every kind of value.
	s.says(0, "CARD", `ask orders/a address {"city":"CARD"} --id 1 --or-start {"total":5,"city":"CARD"}`)
	s.says(0, "", `suspend orders/a --wait`)
	s.says(0, "CARD", `patch orders/a {"approved_by":"CARD"} --wait --idempotency-key k1`)
	s.says(0, "", `send orders/a approve {"by":"CARD"}`)
	s.says(0, "system:bulk", `patch --service orders --where state.city=="CARD" {"charge_id":"CARD"} --detach --yes --idempotency-key k2`)
	s.says(0, "", `schedules set nightly orders --cron @daily --input {"city":"CARD"}`)
	s.says(0, "CARD", `call carts/a add {"sku":"CARD","qty":1} --idempotency-key k3`)
	s.says(0, "", `start vault/a --input {"card":"CARD"}`)
	s.says(0, "", `start vault/b --input {"card":"CARD"}`)
	s.says(0, "CARD", `command vault/a tokenize {"card":"CARD"} --wait --json`)
	s.says(5, "CARD", `command vault/b tokenize {"refuse":"CARD"} --wait`)
	s.says(0, "", `command vault/a tokenize {"card":"CARD"} --at 24h --idempotency-key k4`)
	testenv.Eventually(t, "the job has patched the order", func() bool {
		return strings.Contains(s.MustCtl("show", "orders/a", "--json"), `"charge_id":"`+cardNumber)
	})
	s.says(0, "", `fork orders/a b --at 2 --suspended`)
	s.WriteFile("export.jsonl", s.MustCtl("export", "--service", "carts"))
	s.says(0, "", `delete carts/a --yes`)
	s.says(0, "", `import export.jsonl`)
	s.holdsNoCard(first)

	// Without the key, an operator sees why, and all that holds no value works.
	for _, line := range []string{"list", "queue", "queue --delayed", "errors", "jobs", "schedules", "history orders/a", "show vault/a", "keys status", "suspend orders/c --wait"} {
		s.says(0, "", line+" --config none.toml")
	}
	s.says(0, "NO_SUCH_KEY, which is not set", `show orders/a --config none.toml`)
	s.says(1, "is encrypted with the key", `send orders/a approve {"by":"CARD"} --config none.toml`)
	s.says(1, "this process has only", `export --service orders --config wrong.toml`)

	// The running worker takes the new key from its file, and the job does the rest.
	before := harness.Object[client.KeyStatus](s.Installation, "keys", "status")
	s.WriteFile("keys", "# the first one writes\n"+encryptionKey(2)+"\n"+encryptionKey(1)+"\n")
	second := s.Worker("--demo")
	s.says(0, "stored anew", `keys rotate --wait`)
	token := strings.TrimSpace(s.MustCtl("tokens", "create", "ann", "--role", "admin"))
	after := harness.Object[client.KeyStatus](s.Installation, "keys", "status", "--url", url, "--token", token)
	if after.Stale != 0 || !slices.Equal(after.Unused, before.Keys) || len(after.Problems) > 0 {
		t.Errorf("after the rotation: %+v", after)
	}
	s.says(0, "rotate-encryption-keys", `audit`)
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url+"/keys", nil)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if page, _ := io.ReadAll(response.Body); !bytes.Contains(page, []byte("No stored value needs <code>"+before.Keys[0])) || !bytes.Contains(page, []byte("keys/rotate")) {
		t.Errorf("the console's page is %s", page)
	}
	first.Stop()
	second.Stop()
	s.WriteFile("keys", encryptionKey(2))

	// A worker with a wrong key leaves the flow alone, says so, and ends instances.
	wrong := s.Worker("--demo", "--config", "wrong.toml")
	s.says(0, "", `resume orders/a --wait`)
	s.says(0, "No worker of its service has the encryption key", `show orders/a`)
	s.says(1, "lacks the key "+after.Keys[0], `doctor`)
	s.says(0, "", `terminate orders/b --wait --config none.toml`)
	s.says(0, "", `delete orders/b --yes --config none.toml`)
	wrong.Stop()

	right := s.Worker("--demo")
	s.says(0, "succeeded", `await orders/a`)
	s.says(0, "CARD", `states orders/a --json`)
	s.says(0, "CARD", `call carts/a get`)
	s.says(0, "CARD", `errors --service vault --json`)
	s.holdsNoCard(first, second, wrong, right)
}

func TestKeysComeFromAHookAndEncryptionStaysOn(t *testing.T) {
	t.Parallel()
	ctx, namespace := t.Context(), testenv.Namespace(t)
	var newest atomic.Int32 // of the keys; with 0 the key service is down
	newest.Store(1)
	source := func(context.Context) (keys [][]byte, _ error) {
		for n := newest.Load(); n > 0; n-- {
			keys = append(keys, bytes.Repeat([]byte{byte(n)}, perdure.KeySize))
		}
		if keys == nil {
			return nil, errors.New("the key service is down")
		}
		return keys, nil
	}
	provider, err := postgres.Open(ctx, postgres.Config{URL: testenv.Postgres(t), Namespace: namespace, Migrate: true, Encryption: &perdure.Encryption{Keys: source}})
	if err != nil {
		t.Fatal(err)
	}
	defer provider.Close()
	serve := func(on store.Provider, key string, options ...service.Option) error {
		wallets := service.Define[string]("wallets", options...)
		keep := service.Operation(wallets, "keep", func(_ context.Context, kept *string, card string) (string, error) {
			*kept = card
			return card, nil
		}, service.Creates)
		w, err := worker.Start(ctx, worker.Config{Store: on, Namespace: namespace, Definitions: []host.Definition{wallets}, Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			return err
		}
		_, err = keep.CallOnce(ctx, w.Client(), key, "once", cardNumber)
		return errors.Join(err, w.Shutdown(ctx))
	}
	if err := serve(struct{ store.Provider }{provider}, "a", service.Encrypt()); !errors.Is(err, perdure.ErrUnsupported) {
		t.Errorf("a provider that cannot encrypt gave %v", err)
	}
	if err := errors.Join(serve(provider, "a", service.Encrypt()), serve(provider, "with no option")); err != nil {
		t.Error(err)
	}
	if found := testenv.ColumnsWith(t, testenv.Postgres(t), schema.Name(namespace), cardNumber); len(found) > 0 {
		t.Errorf("the card can be read in %v", found)
	}

	// A key that is missed has the hook asked again at once, and a hook that fails takes no key away.
	others := perdure.ServiceName{Service: "others"}
	miss := func() ([]string, error) {
		_, _ = provider.Create(ctx, store.New{Ref: others.Ref("1")})
		return provider.KeyIDs()
	}
	if err := provider.UpdateService(ctx, others, func(s *perdure.Service) error {
		s.Overrides, s.Keys = map[perdure.Option]string{perdure.OptionEncrypt: "true"}, []string{"00000000"}
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	newest.Store(2)
	testenv.Eventually(t, "the new key is there", func() bool { ids, _ := miss(); return len(ids) == 2 })
	newest.Store(0)
	testenv.Eventually(t, "the failure is told", func() bool { ids, err := miss(); return len(ids) == 2 && err != nil })
}
