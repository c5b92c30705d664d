package tests

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/tests/internal/harness"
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
		if log := w.Stderr(); strings.Contains(log, cardNumber) || strings.Contains(log, encryptionKey(1)) {
			s.t.Errorf("a worker has logged the card or a key: %s", log)
		}
	}
}

func TestCardIsNowhereInTheDatabaseThroughARotationAndALostKey(t *testing.T) {
	t.Parallel()
	s := newCardShop(t)
	worker := s.StartWorker("./cmd/worker", "--demo")
	url := worker.Ready()

	// The card goes into every kind of value.
	s.says(0, "CARD", `ask orders/a address {"city":"CARD"} --id 1 --or-start {"total":5,"city":"CARD"}`)
	s.says(0, "", `suspend orders/a --wait`)
	s.says(0, "CARD", `patch orders/a {"approved_by":"CARD"} --wait --idempotency-key k1`)
	s.says(0, "", `send orders/a approve {"by":"CARD"}`)
	s.says(0, "system:bulk", `patch --service orders --where state.city=="CARD" {"charge_id":"CARD"} --detach --yes --idempotency-key k2`)
	s.says(0, "", `schedules set nightly orders --cron @daily --input {"city":"CARD"}`)
	s.says(0, "CARD", `call carts/a add {"sku":"CARD","qty":1} --idempotency-key k3`)
	s.says(0, "", `start vault/a {"card":"CARD"}`)
	s.says(0, "", `start vault/b {"card":"CARD"}`)
	s.says(0, "CARD", `command vault/a tokenize {"card":"CARD"} --wait --json`)
	s.says(5, "CARD", `command vault/b tokenize {"refuse":"CARD"} --wait`)
	s.says(0, "", `command vault/a tokenize {"card":"CARD"} --at 2099-01-01T00:00:00Z --idempotency-key k4`)
	testenv.Eventually(t, "the job has patched the order", func() bool {
		return strings.Contains(s.MustCtl("show", "orders/a", "--json"), `"charge_id":"`+cardNumber)
	})
	s.says(0, "", `fork orders/a b --at 2 --suspended`)
	s.WriteFile("export.jsonl", s.MustCtl("export", "--service", "carts"))
	s.says(0, "", `delete carts/a --yes`)
	s.says(0, "", `import export.jsonl`)
	s.holdsNoCard(worker)

	// Without the key, an operator sees why, and all that holds no value works.
	for _, line := range []string{"list", "queue", "errors", "jobs", "schedules", "history orders/a", "show vault/a", "keys status", "suspend orders/ord-1 --wait"} {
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
	worker.Stop()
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
	s.holdsNoCard(worker, second, wrong, right)
}
