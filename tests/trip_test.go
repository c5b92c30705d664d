//go:build long

package tests

import (
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

// trips is the example's three processes.
type trips struct {
	*harness.Installation
	t                       *testing.T
	example, url            string
	worker, rooms, payments *harness.Process
}

func (x *trips) run(program string, args ...string) string {
	x.t.Helper()
	result := x.Run(program, args...)
	if result.Code != 0 {
		x.t.Fatalf("%s %q: exit %d\n%s%s", program, args, result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

func (x *trips) read(name string) string {
	x.t.Helper()
	text, err := os.ReadFile(filepath.Join(x.example, name))
	if err != nil {
		x.t.Fatal(err)
	}
	return string(text)
}

// buildRooms generates the client from the running worker, and has tsc check the service against it.
func (x *trips) buildRooms() {
	modules := filepath.Join(x.example, "node_modules")
	if _, err := os.Stat(modules); err != nil {
		x.t.Fatalf("run npm ci in %s first: %v", x.example, err)
	}
	if err := os.Symlink(modules, filepath.Join(x.Dir, "node_modules")); err != nil {
		x.t.Fatal(err)
	}
	for _, name := range []string{"package.json", "tsconfig.json", "rooms.ts"} {
		x.WriteFile(name, x.read(name))
	}
	x.Setenv("npm_config_update_notifier", "false")
	x.run("npm", "run", "generate")
	x.run("npm", "run", "build")
}

// startRooms gets another port each time, which the running worker takes up from its config file.
func (x *trips) startRooms() {
	x.rooms = x.Start("node", "rooms.js", "0")
	x.WriteFile("perdure.toml", strings.Replace(x.read("perdure.toml"), "http://127.0.0.1:9000", x.rooms.Ready(), 1))
}

func (x *trips) startPayments() {
	x.payments = x.Start("python3", filepath.Join(x.example, "payments.py"))
	x.payments.Ready()
}

// effects counts what the services have done, by ref and operation.
func (x *trips) effects() map[string]int {
	counts := map[string]int{}
	bookings, err := os.ReadDir(filepath.Join(x.Dir, "bookings"))
	if err != nil {
		x.t.Fatal(err)
	}
	for _, booking := range bookings {
		fields := strings.Fields(booking.Name())
		ref, _ := url.QueryUnescape(fields[0])
		counts[ref+" "+fields[1]]++
	}
	const dump = "import sqlite3\nfor row in sqlite3.connect('payments.db').execute('select ref, operation from payments'): print(*row)"
	for line := range strings.Lines(x.run("python3", "-c", dump)) {
		counts[strings.TrimSpace(line)]++
	}
	return counts
}

func TestTripHasEachEffectOnceWhileTheWorkerAndItsServicesAreKilled(t *testing.T) {
	t.Parallel()
	x := &trips{Installation: harness.New(t), t: t, example: filepath.Join(harness.Root(t), "examples", "trip")}
	x.Setenv("ROOMS_SECRET", "whsec_"+strings.Repeat("a", 44))
	x.worker = x.Worker()
	x.url = x.worker.Ready()
	token := strings.TrimSpace(x.MustCtl("tokens", "create", "services", "--role", "operate"))
	x.Setenv("PERDURE_URL", x.url)
	x.Setenv("PERDURE_TOKEN", token)
	began := time.Now()
	x.buildRooms()
	t.Log("the client is generated and checked after", time.Since(began))
	x.startRooms()
	x.worker.Await("took up the external services")
	x.startPayments()
	c, err := client.Open(t.Context(), client.Config{
		Database: x.Getenv("PERDURE_DATABASE_URL"), NATS: x.Getenv("PERDURE_NATS_URL"), Namespace: x.Getenv("PERDURE_NAMESPACE"),
	})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	x.Setenv("PERDURE_URL", "")
	x.Setenv("PERDURE_TOKEN", "")
	x.MustCtl("flows", "apply", filepath.Join(x.example, "trip.yaml"))
	x.Setenv("PERDURE_URL", x.url)
	x.Setenv("PERDURE_TOKEN", token)

	kinds := []struct {
		nights            int
		approval, effects string
	}{
		{2, "", "charge reserve confirm"},
		{5, `{"ok":true}`, "charge reserve confirm"},
		{9, `{"ok":false}`, "charge reserve release refund"},
		{40, "", ""}, // the card is declined
	}
	kills := []func(){
		func() { x.payments.Kill(); x.startPayments() },
		func() { x.rooms.Kill(); x.startRooms() },
		func() { x.worker.Kill(); x.worker = x.Worker("--listen", strings.TrimPrefix(x.url, "http://")) },
	}
	want, started := map[string]int{}, 0
	for round := range 2 * len(kills) {
		before := len(x.effects())
		for range 5 * len(kinds) {
			kind, ref := kinds[started%len(kinds)], perdure.Ref{Service: "trip", Key: fmt.Sprint(started)}
			started++
			_, err := c.Start(t.Context(), client.Start{Ref: ref, Input: fmt.Appendf(nil, `{"nights":%d}`, kind.nights)})
			if err == nil && kind.approval != "" {
				_, err = c.Send(t.Context(), client.Send{To: ref.ID(), Name: "approve", Payload: perdure.JSON(kind.approval)})
			}
			if err != nil {
				t.Fatal(err)
			}
			for effect := range strings.FieldsSeq(kind.effects) {
				want[ref.String()+" "+effect] = 1
			}
		}
		testenv.Eventually(t, "work to be under way", func() bool { return len(x.effects()) > before })
		kills[round%len(kills)]()
		t.Logf("kill %d after %s, with %d of %d effects done before its round", round+1, time.Since(began), before, len(want))
	}

	for deadline := time.Now().Add(5 * testenv.Patience); ; time.Sleep(200 * time.Millisecond) {
		groups, err := c.CountBy(t.Context(), perdure.Filter{Service: "trip"}, perdure.ByCondition)
		if err == nil && len(groups) == 1 && groups[0].Values[0] == string(perdure.Succeeded) {
			break
		}
		if time.Now().After(deadline) {
			t.Fatalf("the trips stand as %v, %v", groups, err)
		}
	}
	if got := x.effects(); !maps.Equal(got, want) {
		t.Errorf("the effects are\n%v\nwant\n%v", got, want)
	}
}
