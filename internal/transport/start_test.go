package transport

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
)

var orders = perdure.ServiceName{Service: "orders"}.Canonical()

// withFlowHost is a database in which one worker hosts orders.
type withFlowHost struct {
	store.Provider
	database string
	worker   perdure.ID
}

func (p withFlowHost) DatabaseID(context.Context) (string, error) { return p.database, nil }

func (p withFlowHost) Workers(context.Context) ([]perdure.Worker, error) {
	return []perdure.Worker{{ID: p.worker, Serves: []perdure.Served{{ServiceName: orders, Kind: perdure.KindFlow}}}}, nil
}

func connect(t *testing.T, options ...nats.Option) *nats.Conn {
	conn, err := nats.Connect(testenv.NATS(t), append(options, nats.Timeout(testenv.Patience))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn
}

// readyStarter has read the directory, so its next start is offered to the host.
func readyStarter(t *testing.T, conn *nats.Conn, p store.Provider) *Starter {
	s := NewStarter(NewPeer(conn, "", p))
	s.used.Store(true)
	testenv.Eventually(t, "it knows a host", func() bool {
		_, _, known := s.peer.knownFlowHost(t.Context(), orders)
		return known
	})
	return s
}

func TestStartIsLeftToTheClientWhenNoHostTakesIt(t *testing.T) {
	t.Parallel()
	p, n := withFlowHost{database: "a", worker: uuid.New()}, store.New{Ref: orders.Ref("1")}
	var freezer testenv.Freezer
	conn := connect(t, nats.SetCustomDialer(&freezer))

	// A worker of the first release does not listen. The server says so, though on a starved machine too late.
	testenv.Eventually(t, "a start that nobody received is not in doubt", func() bool {
		answer, _ := readyStarter(t, conn, p).Hand(t.Context(), n, nil, 0)
		return answer.Instance == nil && !answer.InDoubt
	})

	s := readyStarter(t, conn, p)
	for _, more := range []store.New{{Ref: n.Ref, StartAt: time.Now()}, {Ref: n.Ref, Receipt: &store.Receipt{Key: "k"}}} {
		if _, receipt := s.Hand(t.Context(), more, nil, 0); receipt != (store.Once{}) {
			t.Errorf("%+v was handed over, without a part of it", more)
		}
	}

	defer freezer.Freeze()()
	if answer, receipt := s.Hand(t.Context(), n, nil, 0); answer.Instance != nil || !answer.InDoubt || receipt == (store.Once{}) {
		t.Errorf("with NATS frozen: %+v, %+v", answer, receipt)
	}
	s.restUntil.Store(new(s.restUntil.Load().Add(time.Hour))) // so that the rest outlasts any stall of this test
	if _, receipt := s.Hand(t.Context(), n, nil, 0); receipt != (store.Once{}) {
		t.Error("the next start waited for NATS too")
	}
}

func TestHostTakesNoStartThatIsStaleOrOfAnotherDatabase(t *testing.T) {
	t.Parallel()
	conn := connect(t)
	host, subject := NewPeer(conn, "", withFlowHost{database: "a"}), nats.NewInbox()
	var taken atomic.Bool
	_, _ = conn.Subscribe(subject, func(msg *nats.Msg) {
		_ = host.AnswerStart(t.Context(), msg, func(context.Context, Handover) Started { taken.Store(true); return Started{} })
	})
	for want, all := range map[bool][]Handover{
		true:  {{Database: "a", Sent: time.Now()}},
		false: {{Database: "b", Sent: time.Now()}, {Database: "a", Sent: time.Now().Add(-receiptLife)}},
	} {
		for _, h := range all {
			h.Ref, h.Book = orders.Ref("1"), perdure.ID{1}
			_, err := conn.Request(subject, append([]byte{frameBody}, encode(h, nil)...), testenv.Patience)
			if got := taken.Swap(false); err != nil || got != want {
				t.Errorf("%+v was taken: %t (%v)", h, got, err)
			}
		}
	}
}
