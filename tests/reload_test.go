package tests

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

const oldSecret, newSecret = "whsec_b2xkLW9sZC1vbGQtb2xk", "whsec_bmV3LW5ldy1uZXctbmV3"

// clientCertificate writes cert.pem and key.pem, and gives the pool that trusts them.
func clientCertificate(t *testing.T, in *harness.Installation) *x509.CertPool {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		t.Fatal(err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	in.WriteFile("cert.pem", string(text))
	in.WriteFile("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(text)
	return pool
}

// tellWhoCalls answers with the number of secrets that have signed the call. For the key "quote" it fails, and quotes the bearer token.
func tellWhoCalls(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	if r.Header.Get("Authorization") != "Bearer hunter2" || strings.Contains(string(body), `"key":"quote"`) {
		http.Error(w, "not for "+r.Header.Get("Authorization"), http.StatusUnauthorized)
		return
	}
	signed := 0
	for _, secret := range []string{oldSecret, newSecret} {
		if webhook, err := standardwebhooks.NewWebhook(secret); err == nil && webhook.Verify(body, r.Header) == nil {
			signed++
		}
	}
	_, _ = fmt.Fprint(w, signed)
}

func TestRunningWorkerTakesUpAnEndpointWithItsCertificatesAndSecrets(t *testing.T) {
	t.Parallel()
	in := harness.New(t)
	server := httptest.NewUnstartedServer(http.HandlerFunc(tellWhoCalls))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: clientCertificate(t, in)}
	server.StartTLS()
	defer server.Close()
	in.WriteFile("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	in.WriteFile("worker.toml", "")
	w, reloads := in.Worker("--config", "worker.toml"), 0
	configure := func(secrets string) {
		in.WriteFile("worker.toml", fmt.Sprintf(`[services.vault]
			endpoint = %q
			commands = ["rotate-keys"]
			attempts = 7
			backoff = ["1ms"]
			ca = "ca.pem"
			cert = "cert.pem"
			key = "key.pem"
			bearer = "hunter2"
			secret = %s`, server.URL, secrets))
		reloads++
		testenv.Eventually(t, "the reload", func() bool { return strings.Count(w.Stderr(), "took up") == reloads })
	}
	signedBy := func(want int) {
		t.Helper()
		if got := harness.Object[struct{ Result int }](in, "command", "vault/1", "rotate-keys", "--wait").Result; got != want {
			t.Errorf("%d secrets signed the call, want %d", got, want)
		}
	}

	configure(fmt.Sprintf("[%q, %q]", newSecret, oldSecret))
	in.MustCtl("start", "vault/1")
	signedBy(2)
	in.WriteFile("worker.toml", "[services.vault]\nendpont = 1")
	w.Await("did you mean endpoint")
	signedBy(2)
	configure(fmt.Sprintf("%q", newSecret))
	signedBy(1)

	in.MustCtl("start", "vault/quote")
	in.Ctl("suspend", "vault/quote", "--wait")
	if entry := harness.Object[perdure.DeadLetter](in, "errors"); entry.Attempts != 7 || entry.Message != "not for Bearer [hidden]" || strings.Contains(w.Stderr(), "hunter2") {
		t.Errorf("the error log has %+v", entry)
	}
}
