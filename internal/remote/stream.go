package remote

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
)

// lines gives the lines of a stream. It has no good end: its last item is always a [*lostError].
func lines(body io.ReadCloser) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		reader := bufio.NewReader(body)
		for {
			watchdog := time.AfterFunc(silence, func() { _ = body.Close() })
			line, err := reader.ReadBytes('\n')
			if !watchdog.Stop() {
				err = errors.New("the worker fell silent")
			}
			if err != nil {
				yield(nil, &lostError{cause: err, sent: true})
				return
			}
			if !yield(bytes.TrimRight(line, "\r\n"), nil) {
				return
			}
		}
	}
}

// events follows server-sent events until the event "end". Through a restart or an outage it
// connects again, to any worker, and goes on after the id of the last event that it gave.
func events[T any](ctx context.Context, c *Client, path string, first url.Values) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		query, _ := url.ParseQuery(first.Encode()) // a copy
		r := request{method: http.MethodGet, path: path, query: query, accept: "text/event-stream"}
		err := outlast(ctx, func() (bool, error) {
			return true, c.exchange(ctx, r, func(response *http.Response) error { return readEvents(c, response.Body, query, yield) })
		})
		if err != nil {
			var none T
			yield(none, err)
		}
	}
}

func readEvents[T any](c *Client, body io.ReadCloser, query url.Values, yield func(T, error) bool) error {
	fields := map[string][]byte{}
	for line, err := range lines(body) {
		if err != nil {
			return err
		}
		if len(line) > 0 {
			name, value, _ := bytes.Cut(line, []byte(": "))
			fields[string(name)] = value
			continue
		}
		var item T
		var p problem
		switch event, data := string(fields["event"]), fields["data"]; {
		case event == "end":
			return nil
		case event == "problem" && json.Unmarshal(data, &p) == nil:
			return c.errorOf(p)
		case data == nil: // a sign of life
		case json.Unmarshal(data, &item) != nil:
			return c.stranger("an event that is not the JSON of this route")
		case !yield(item, nil):
			return nil
		}
		if id := fields["id"]; id != nil {
			query.Set("after", string(id))
		}
		clear(fields)
	}
	return nil
}

// outlast asks until a wait is over. As on the database, a wait goes on through an outage.
func outlast(ctx context.Context, ask func() (over bool, err error)) error {
	for range pace.Repeat(ctx, pace.Interval) {
		over, err := ask()
		if (over || err != nil) && !errors.Is(err, perdure.ErrUnavailable) {
			return err
		}
	}
	return ctx.Err()
}

// longestWait is what one request waits for at most, which is less than proxies allow a silent answer.
const longestWait = 25 * time.Second

// waitFor gives the parameter "wait" for a request that must end with ctx, and within most.
func waitFor(ctx context.Context, most time.Duration) string {
	if deadline, ok := ctx.Deadline(); ok {
		most = min(most, time.Until(deadline))
	}
	return max(most, time.Millisecond).String()
}

// graced lets a request outlive the deadline that it has passed on as "wait", so that the worker can say how things stood.
func graced(ctx context.Context) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return
		}
		cancel(ctx.Err())
	})
	release := context.CancelFunc(func() {})
	if deadline, ok := ctx.Deadline(); ok {
		longer, release = context.WithDeadline(longer, deadline.Add(connectPatience))
	}
	return longer, func() {
		stop()
		release()
		cancel(nil)
	}
}
