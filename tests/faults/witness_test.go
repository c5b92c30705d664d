//go:build long

package faults

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/consumer"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/tests/faults/internal/checker"
	"github.com/perdure-dev/perdure/tests/faults/internal/workload"
)

const (
	external = "invoices"
	// dwell is how long the witness keeps a caller waiting after it has seen it, for a fault to strike in.
	dwell = 60 * time.Millisecond
)

// The last word of a command's reason tells the endpoint how to answer.
const (
	obliging = "obliging"
	flaky    = "flaky"    // it fails two attempts
	broken   = "broken"   // it fails them all
	refusing = "refusing" // it refuses for good
	hanging  = "hanging"  // it never answers the first
)

// A witness is the world outside Perdure. It keeps what clients are told and what endpoints see, by key.
type witness struct {
	url   string
	began time.Time
	// promised brings the steps that were answered with 202, and tickets counts the results given.
	promised chan tasks.Step
	tickets  atomic.Int64

	mu        sync.Mutex
	instances map[string]*checker.Instance
}

func newWitness(t testing.TB) *witness {
	w := &witness{began: time.Now(), promised: make(chan tasks.Step), instances: map[string]*checker.Instance{}}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /control", handle(w.endpoint))
	mux.HandleFunc("POST /effect", handle(func(_ *http.Request, e workload.Effect) (int, perdure.JSON) {
		w.with(e.Order, func(in *checker.Instance) { in.Effects = append(in.Effects, checker.Effect{Effect: e, At: w.now()}) })
		return http.StatusOK, nil
	}))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	w.url = server.URL
	return w
}

func handle[T any](see func(*http.Request, T) (status int, body perdure.JSON)) http.HandlerFunc {
	return func(rw http.ResponseWriter, r *http.Request) {
		var value T
		if body, err := io.ReadAll(r.Body); err != nil || json.Unmarshal(body, &value) != nil {
			rw.WriteHeader(http.StatusBadRequest)
			return
		}
		status, body := see(r, value)
		pause(r.Context(), dwell)
		rw.WriteHeader(status)
		_, _ = rw.Write(body)
	}
}

func (w *witness) now() time.Duration { return time.Since(w.began) }

func (w *witness) with(key string, use func(*checker.Instance)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.instances[key] == nil {
		w.instances[key] = &checker.Instance{Ref: perdure.Ref{Key: key}}
	}
	use(w.instances[key])
}

func (w *witness) endpoint(r *http.Request, body perdure.JSON) (int, perdure.JSON) {
	var step tasks.Step
	var command consumer.Request
	switch {
	case json.Unmarshal(body, &step) != nil || json.Unmarshal(body, &command) != nil:
		return http.StatusBadRequest, nil
	case step.Type == tasks.StepType:
		return w.step(r, step)
	}
	status, result, hangs := w.control(command)
	if hangs {
		<-r.Context().Done()
	}
	return status, result
}

// control sees an attempt at a command, and says how to answer it. The result is the number of the attempt.
func (w *witness) control(c consumer.Request) (status int, result perdure.JSON, hangs bool) {
	var argument string
	_ = json.Unmarshal(c.Argument, &argument) // Perdure's own commands have none
	status, mood := http.StatusOK, c.Reason[strings.LastIndex(c.Reason, " ")+1:]
	hang := mood == hanging && c.Attempt == 1
	switch {
	case mood == refusing:
		status = http.StatusUnprocessableEntity
	case mood == broken, mood == flaky && c.Attempt <= 2, hang:
		status = http.StatusServiceUnavailable
	}
	w.with(c.Key, func(in *checker.Instance) {
		in.Attempts = append(in.Attempts, checker.Attempt{
			CommandID: c.CommandID, Reason: c.Reason, Number: c.Attempt, Succeeded: status == http.StatusOK, Refused: mood == refusing, Argument: argument,
		})
	})
	return status, fmt.Append(nil, c.Attempt), hang
}

// tap hears publishes on their way into NATS, since a subscriber would miss some while the server restarts.
func (w *witness) tap(subject, headers, payload string) {
	if subject == workload.BookedSubject {
		_, id, _ := strings.Cut(headers, "Nats-Msg-Id: ")
		id, _, _ = strings.Cut(id, "\r")
		w.with(strings.Trim(payload, `"`), func(in *checker.Instance) { in.Published = append(in.Published, id) })
	}
}
