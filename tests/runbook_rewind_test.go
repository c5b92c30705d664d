//go:build long

package tests

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

func TestRunbookRewindsTenThousandEncryptedOrders(t *testing.T) {
	t.Parallel()
	const page, address = "docs/runbook-rewind.md", "127.0.0.1:8443"
	read := func(path ...string) []byte {
		text, err := os.ReadFile(filepath.Join(path...))
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	server, laptop := harness.New(t), harness.Embedded(t)
	bin := install(t, server, "./examples/rewind", "./cmd/ctl")
	install(t, laptop, "./cmd/ctl")
	server.WriteFile("perdure.toml", string(regexp.MustCompile("(?s)```toml\n(.*?)```").FindSubmatch(read(harness.Root(t), page))[1])+briefLocks)
	server.Setenv("STATE_KEY", base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32]))
	writeCertificate(t, server)
	for _, name := range []string{"token.txt", "cert.pem"} {
		if err := os.Symlink(filepath.Join(server.Dir, name), filepath.Join(laptop.Dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	var behind atomic.Value // the worker that the page has at address
	front := forward(t, &behind)

	var workers []*harness.Process
	killed := false
	for _, p := range promptsOf(t, page) {
		// The harness stands in for the shell's job control.
		if release, ok := strings.CutPrefix(p.line, "RELEASE="); ok {
			server.Setenv("RELEASE", strings.Fields(release)[0])
			workers = append(workers, server.Start(filepath.Join(bin, "rewind"), "--listen", "127.0.0.1:0"))
			if url := workers[len(workers)-1].Ready(); strings.Contains(p.line, address) {
				behind.Store(strings.TrimPrefix(url, "https://"))
			}
			continue
		}
		if p.line == "kill %1" {
			workers[0].Stop()
			continue
		}
		in := map[string]*harness.Installation{"server": server, "laptop": laptop}[p.where]
		began, shell := time.Now(), in.Start("/bin/sh", "-c", strings.ReplaceAll(p.line, address, front))
		if strings.HasPrefix(p.line, "ctl rewind") && strings.HasSuffix(p.line, "--yes") {
			atLength(t, "the rewind is under way", func() bool { return server.Count("--step", "price") > 0 || !shell.Running() })
			workers[2].Kill()
			killed = server.Count("--status", "suspended", "--step", "packed") > 0
		}
		p.await(t, shell, began)
	}
	if !killed {
		t.Error("no worker was killed in the middle of the rewind")
	}
	checkBank(t, string(read(server.Dir, "bank.log")))

	const card = "42424242424"
	if dump := read(server.Dir, "dump.sql"); !bytes.Contains(dump, []byte("past_states")) || len(dump) < 10_000*1000 {
		t.Errorf("the dump, of %d bytes, cannot hold the orders", len(dump))
	}
	if columns := testenv.ColumnsWith(t, testenv.Postgres(t), "perdure_"+server.Getenv("PERDURE_NAMESPACE"), card); len(columns) > 0 {
		t.Errorf("card numbers can be read in %v", columns)
	}
	for _, w := range workers {
		if strings.Contains(w.Stderr(), card) {
			t.Errorf("%s has logged a card number", w)
		}
	}
	if shown := laptop.MustCtl("show", "orders/17"); !strings.Contains(shown, card+"00017") {
		t.Errorf("the order has lost its card: %s", shown)
	}
	if other := laptop.Ctl("list", "--service", "carts"); other.Code == 0 {
		t.Errorf("the token is not limited: %+v", other)
	}
}

// checkBank plays a bank that acts once for each idempotency key. It wants each order to have been
// captured once, with its right total, after a hold for that total.
func checkBank(t *testing.T, calls string) {
	t.Helper()
	done, seen := map[string]string{}, map[string]bool{}
	for line := range strings.Lines(calls) {
		if words := strings.Fields(line); !seen[words[3]] {
			seen[words[3]] = true
			done[words[0]] += words[1] + " " + words[2] + ", "
		}
	}
	for n := 1; n <= 10_500; n++ {
		want := "authorize 3000, authorize 2000, capture 2000, "
		if n > 10_000 {
			want = "authorize 2500, capture 2500, "
		}
		if got := done[strconv.Itoa(n)]; got != want {
			t.Fatalf("for the order %d the bank did %q, want %q", n, got, want)
		}
	}
}

func writeCertificate(t *testing.T, in *harness.Installation) {
	t.Helper()
	public, private, pairErr := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(24 * time.Hour)}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(pairErr, certErr, keyErr); err != nil {
		t.Fatal(err)
	}
	in.WriteFile("cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
	in.WriteFile("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
}

// forward gives an address that stays, and passes its connections on to whichever address to holds.
func forward(t *testing.T, to *atomic.Value) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	relay := func(into, from net.Conn) {
		_, _ = io.Copy(into, from) // either end may hang up
		_ = into.Close()
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", to.Load().(string))
			if err != nil {
				_ = near.Close()
				continue
			}
			go relay(near, far)
			go relay(far, near)
		}
	}()
	return listener.Addr().String()
}
