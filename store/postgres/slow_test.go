package postgres_test

import (
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
)

// slowLink gives the URL of a proxy. Once slow is set, the next large transfer takes six
// seconds, which is longer than a small group may be idle.
func slowLink(t *testing.T, slow *atomic.Bool) string {
	t.Helper()
	target, err := url.Parse(testenv.Postgres(t))
	check(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var copying sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); copying.Wait() })
	// As a network does, it takes what is sent at once, and delivers it late.
	carry := func(to, from net.Conn) {
		underWay := make(chan []byte, 1<<12)
		copying.Go(func() {
			defer to.Close()
			for bytes := range underWay {
				if len(bytes) > 16<<10 && slow.CompareAndSwap(true, false) {
					time.Sleep(6 * time.Second)
				}
				_, _ = to.Write(bytes)
			}
		})
		defer close(underWay)
		_, _ = io.Copy(queue(underWay), struct{ io.Reader }{from})
	}
	copying.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", target.Host)
			if err != nil {
				_ = client.Close()
				continue
			}
			copying.Go(func() { carry(client, server) })
			copying.Go(func() { carry(server, client) })
		}
	})
	through := *target
	through.Host = listener.Addr().String()
	return through.String()
}

type queue chan []byte

func (q queue) Write(p []byte) (int, error) {
	q <- append([]byte(nil), p...)
	return len(p), nil
}

func TestLargeStateCrossesASlowLinkAtTheFirstTry(t *testing.T) {
	t.Parallel()
	body := store.Body{State: store.State{Text: `"` + strings.Repeat("x", 1<<20) + `"`}}
	lock := &store.Lock{Owner: store.Owner{ID: uuid.New()}}
	for name, transfer := range map[string]func(*testing.T, store.Provider, store.Result) (store.Result, error){
		"save": func(t *testing.T, p store.Provider, held store.Result) (store.Result, error) {
			return p.Save(t.Context(), store.Save{ID: held.ID, Token: held.Token, Body: &body})
		},
		"load": func(t *testing.T, p store.Provider, held store.Result) (store.Result, error) {
			return p.Load(t.Context(), store.Load{ID: held.ID, Lock: lock})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var slow atomic.Bool
			namespace := testenv.Namespace(t)
			p := open(t, postgres.Config{URL: slowLink(t, &slow), Namespace: namespace, Timeout: testenv.Patience})
			held, err := p.Create(t.Context(), store.New{Ref: billing.Ref("1"), Body: body, Lock: lock})
			check(t, err)
			held, err = transfer(t, p, held) // prepares the statements
			check(t, err)

			conn := inspect(t, namespace)
			before := number(t, conn, "select last_value from serials")
			slow.Store(true)
			_, err = transfer(t, p, held)
			check(t, err)
			if tries := (number(t, conn, "select last_value from serials") - before) / (2 * 256); tries != 1 || slow.Load() {
				t.Errorf("it took %d tries; slowed: %v", tries, !slow.Load())
			}
		})
	}
}

// Users' bytes cross the link in other ways than as a state. Each case sets an instance up, and gives the transfer.
func TestLargeMessagesAndArgumentsCrossASlowLinkAtTheFirstTry(t *testing.T) {
	t.Parallel()
	large := `"` + strings.Repeat("x", 1<<20) + `"`
	orStart := func(t *testing.T, p store.Provider, held store.Result) func() error {
		return func() error {
			start := &store.New{Ref: held.Ref, Body: store.Body{State: store.State{Text: large}}}
			_, err := p.Send(t.Context(), store.Send{To: held.ID, Message: perdure.Message{Name: "m"}, Start: start})
			return err
		}
	}
	end := func(t *testing.T, p store.Provider, held store.Result) func() error {
		return func() error {
			_, err := p.Save(t.Context(), store.Save{ID: held.ID, Token: held.Token, Standing: &store.Standing{Condition: perdure.Succeeded}})
			return err
		}
	}
	for name, c := range map[string]struct {
		setUp func(*testing.T, store.Provider, store.Result) func() error
		// trips counts the reads, each of which draws a block of serials. The first draws a spare one too.
		trips int64
	}{
		"the input that goes with a message": {orStart, 1},
		"the mail that is left at the end": {func(t *testing.T, p store.Provider, held store.Result) func() error {
			check(t, orStart(t, p, held)())
			return end(t, p, held)
		}, 2},
		"the argument of a command": {func(t *testing.T, p store.Provider, held store.Result) func() error {
			_, err := p.Save(t.Context(), store.Save{ID: held.ID, Token: held.Token, Standing: &store.Standing{Condition: perdure.ByUser}})
			check(t, err)
			check(t, p.Enqueue(t.Context(), []store.Request{{InstanceID: held.ID, Type: perdure.Patch, Argument: perdure.JSON(large)}})[0].Err)
			return func() error { return p.Withdraw(t.Context(), []perdure.ID{held.ID}, "ann")[0].Err }
		}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var slow atomic.Bool
			namespace := testenv.Namespace(t)
			p := open(t, postgres.Config{URL: slowLink(t, &slow), Namespace: namespace, Timeout: testenv.Patience})
			check(t, p.UpdateService(t.Context(), billing, func(s *perdure.Service) error {
				s.Kind, s.Overrides = perdure.KindFlow, map[perdure.Option]string{perdure.OptionOnCompletion: "delete"}
				return nil
			}))
			held, err := p.Create(t.Context(), store.New{Ref: billing.Ref("1"), Lock: &store.Lock{Owner: store.Owner{ID: uuid.New()}}})
			check(t, err)
			transfer := c.setUp(t, p, held)

			conn := inspect(t, namespace)
			before := number(t, conn, "select last_value from serials")
			slow.Store(true)
			check(t, transfer())
			if trips := (number(t, conn, "select last_value from serials")-before)/256 - 1; trips != c.trips || slow.Load() {
				t.Errorf("it read %d times, want %d; slowed: %v", trips, c.trips, !slow.Load())
			}
		})
	}
}
