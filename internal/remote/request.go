package remote

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/release"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
)

// request is one call of the API.
type request struct {
	method, path string
	query        url.Values
	// body is sent as JSON, and file as it is.
	body any
	file io.Reader
	// accept is the media type to ask for, if it is not JSON.
	accept string

	// key is the Idempotency-Key. If the answer is lost, a request that has one is sent again. So is
	// one that reads: a GET, or one that says so. Any other is reported as [perdure.ErrOutcomeUnknown].
	key   string
	reads bool
	// advice says how to find out what became of it, or how to make it safe to repeat.
	advice string
	// tries is the most attempts, if it is not usualTries.
	tries int
}

// object is the body of a request.
type object = map[string]any

// usualTries spans some 5 to 10 s, in which a load balancer finds another worker.
const usualTries = 9

var backoff = pace.Backoff{First: 100 * time.Millisecond, Most: 2 * time.Second}

// path gives the path under /v1 that has these segments. Each is a string, or has a String method.
func path(segments ...any) string {
	text := "/v1"
	for _, s := range segments {
		segment := url.PathEscape(fmt.Sprint(s))
		if strings.Trim(segment, ".") == "" {
			segment = strings.ReplaceAll(segment, ".", "%2E")
		}
		text += "/" + segment
	}
	return text
}

// params gives a query from names and values by turns, without those whose value is empty.
func params(pairs ...string) url.Values {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			query.Add(pairs[i], pairs[i+1])
		}
	}
	return query
}

// get reads one value.
func get[T any](ctx context.Context, c *Client, path string, query url.Values) (T, error) {
	return send[T](ctx, c, request{method: http.MethodGet, path: path, query: query})
}

// whole reads a list that has no pages.
func whole[T any](ctx context.Context, c *Client, path string, query url.Values) ([]T, error) {
	page, err := get[perdure.Page[T]](ctx, c, path, query)
	return page.Items, err
}

// pages reads a list a page at a time. An error is its last item.
func pages[T any](ctx context.Context, c *Client, path string, first url.Values) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		query, _ := url.ParseQuery(first.Encode()) // a copy
		query.Set("limit", "64")                   // most who range over a list stop early
		for {
			page, err := get[perdure.Page[T]](ctx, c, path, query)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			if page.Scan != nil {
				ops.ReportScan(ctx, *page.Scan)
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if page.Next == "" {
				return
			}
			query.Set("after", page.Next)
			query.Set("limit", "1000")
		}
	}
}

// send makes a request, and gives its answer.
func send[T any](ctx context.Context, c *Client, r request) (T, error) {
	answer, _, err := sendForStatus[T](ctx, c, r)
	return answer, err
}

func sendForStatus[T any](ctx context.Context, c *Client, r request) (answer T, status int, err error) {
	err = c.exchange(ctx, r, func(response *http.Response) error {
		status = response.StatusCode
		text, err := io.ReadAll(response.Body)
		if err != nil {
			return &lostError{cause: err, sent: true}
		}
		if status != http.StatusNoContent && json.Unmarshal(text, &answer) != nil {
			return c.stranger("an answer that is not the JSON of this route")
		}
		return nil
	})
	return answer, status, err
}

// do makes a request whose answer does not matter.
func (c *Client) do(ctx context.Context, r request) error {
	_, err := send[json.RawMessage](ctx, c, r)
	return err
}

// lostError is an attempt that got no answer, or only a part. Unless it was sent, it had no effect.
type lostError struct {
	cause error
	sent  bool
}

func (e *lostError) Error() string { return e.cause.Error() }

// exchange makes a request until read has taken its answer, it is refused, or it cannot be repeated.
func (c *Client) exchange(ctx context.Context, r request, read func(*http.Response) error) error {
	writes := r.method != http.MethodGet && !r.reads
	var last error
	inDoubt := false
	for try := range pace.Tries(ctx, backoff.Delay) {
		last = c.attempt(ctx, r, read)
		lost, isLost := errors.AsType[*lostError](last)
		if !isLost {
			if inDoubt && mayFollowFromFirst(last) {
				return c.unknown(r, fmt.Errorf("its repeat was refused: %w", last))
			}
			return last
		}
		inDoubt = inDoubt || writes && lost.sent
		if inDoubt && r.key == "" || r.file != nil || try+1 == cmp.Or(r.tries, usualTries) {
			break
		}
	}
	switch {
	case errors.Is(ctx.Err(), context.Canceled), ctx.Err() != nil && !inDoubt:
		return ctx.Err()
	case inDoubt:
		return c.unknown(r, last)
	}
	return c.unreachable(last)
}

func (c *Client) attempt(ctx context.Context, r request, read func(*http.Response) error) error {
	var sent atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { sent.Store(true) }})
	req, err := c.build(ctx, r)
	if err != nil {
		return err
	}
	response, err := c.transport.RoundTrip(req)
	if err != nil {
		return c.notAnswered(err, sent.Load())
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		return c.refusal(response)
	}
	return read(response)
}

func (c *Client) build(ctx context.Context, r request) (*http.Request, error) {
	if r.key != strings.TrimSpace(r.key) || strings.ContainsFunc(r.key, unicode.IsControl) {
		return nil, perdure.Errorf(perdure.ErrInvalid, "over HTTP an idempotency key can have no control character, and no space at either end")
	}
	body := r.file
	if r.body != nil {
		text := new(bytes.Buffer)
		encoder := json.NewEncoder(text)
		encoder.SetEscapeHTML(false) // users' JSON arrives as they wrote it
		if err := encoder.Encode(r.body); err != nil {
			return nil, perdure.Errorf(perdure.ErrInvalid, "%w", err)
		}
		body = text
	}
	req, err := http.NewRequestWithContext(ctx, r.method, c.base+r.path, body)
	if err != nil {
		return nil, err
	}
	req.URL.RawQuery = r.query.Encode()
	req.Header.Set("Accept", cmp.Or(r.accept, "application/json"))
	req.Header.Set("User-Agent", "perdure-ctl/"+release.Version())
	if r.body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	if r.key != "" {
		req.Header.Set("Idempotency-Key", r.key)
		// The transport would send such a request again by itself, and the doubt would be hidden.
		req.Body, req.GetBody = io.NopCloser(cmp.Or[io.Reader](body, strings.NewReader(""))), nil
	}
	if parent := tracing.Parent(ctx); parent != "" {
		req.Header.Set("Traceparent", parent)
	}
	return req, nil
}
