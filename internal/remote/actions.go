package remote

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/selector"
	"github.com/perdure-dev/perdure/internal/wire"
)

type actionBody struct {
	Type     client.Verb  `json:"type"`
	Reason   string       `json:"reason,omitempty"`
	Argument perdure.JSON `json:"argument,omitempty"`
	Commands []perdure.ID `json:"commands,omitempty"`
	At       time.Time    `json:"at,omitzero"`
	Rate     float64      `json:"rate,omitempty"`
	DryRun   bool         `json:"dry_run,omitempty"`
	selectionBody
}

type selectionBody struct {
	Refs     []string           `json:"refs,omitzero"`
	Filter   *selector.Selector `json:"filter,omitempty"`
	All      bool               `json:"all,omitempty"`
	Children bool               `json:"children,omitempty"`
	AsOf     time.Time          `json:"as_of,omitzero"`
}

// maxRefs is how many bytes of refs fit in a request.
const maxRefs = perdure.MaxState

func selectionOf(s client.Selection) (selectionBody, error) {
	filter, targets, children, asOf := s.Parts()
	body := selectionBody{Children: children, AsOf: asOf}
	switch {
	case filter != nil && len(filtered(*filter)) == 0:
		body.All = true
	case filter != nil:
		body.Filter = new(selector.Of(*filter))
	default:
		body.Refs = []string{}
		size := 0
		for t, err := range targets {
			if err != nil {
				return body, err
			}
			body.Refs, size = append(body.Refs, t.String()), size+len(t.String())+len(`"",`)
			if size > maxRefs {
				return body, perdure.Errorf(perdure.ErrInvalid,
					"over HTTP an action takes %d MiB of refs, which is the first %d of these; split them, or use a filter", maxRefs>>20, len(body.Refs)-1)
			}
		}
	}
	return body, nil
}

func bodyOf(a client.Action, s client.Selection, rate float64) (actionBody, error) {
	selection, err := selectionOf(s)
	return actionBody{Type: a.Verb, Reason: a.Reason, Argument: a.Argument, Commands: a.Commands, At: a.At, Rate: rate, selectionBody: selection}, err
}

// ownKey gives the caller's key, or else one that is made up, if the installation would remember it.
func (c *Client) ownKey(key string) string {
	if key == "" && c.Installation.Repeats {
		return uuid.NewString()
	}
	return key
}

func repeatAdvice(key string) string {
	if key == "" {
		return "look before you repeat it; with --idempotency-key an action is safe to repeat"
	}
	return "it is safe to repeat with --idempotency-key " + key
}

// Preview counts what a verb would act on, and gives the selection that was counted.
func (c *Client) Preview(ctx context.Context, v client.Verb, s client.Selection) (client.Selection, wire.Preview, error) {
	body, err := bodyOf(client.Action{Verb: v}, s, 0)
	if err != nil {
		return s, wire.Preview{}, err
	}
	r := request{method: http.MethodPost, path: path("actions", "preview"), body: body, reads: true}
	var p wire.Preview
	if body.Filter != nil && body.Filter.Where != "" {
		p, err = c.previewScan(ctx, r)
	} else {
		p, err = send[wire.Preview](ctx, c, r)
	}
	return s.AsOf(p.AsOf), p, err
}

// mostKeyed is how many instances an action may name and still be given a key, which costs a receipt for each.
const mostKeyed = 10_000

// Act applies an action. One on named instances is given a key, so that another worker can take it up.
// One on a filter is not, since it may be of any size.
func (c *Client) Act(ctx context.Context, a client.Action, s client.Selection, o client.ApplyOptions) (wire.ActionEnd, error) {
	body, err := bodyOf(a, s, o.Rate)
	if err != nil {
		return wire.ActionEnd{}, err
	}
	body.DryRun = o.DryRun
	r := request{method: http.MethodPost, path: path("actions", "stream"), query: params(), body: body, accept: wire.LinesType, reads: o.DryRun, key: a.IdempotencyKey}
	if body.Refs != nil && len(body.Refs) <= mostKeyed {
		r.key = c.ownKey(r.key)
	}
	r.advice = repeatAdvice(r.key)
	if o.Wait {
		r.query = params("wait", "true", "timeout", o.Timeout.String())
	}
	if o.Each != nil {
		r.query.Set("each", "true")
	}
	watch := actionWatch{c: c, options: o}
	if r.key != "" || r.reads {
		watch.told = map[perdure.ID]bool{}
	}
	err = c.exchange(ctx, r, watch.read)
	return watch.applied, err
}

// actionWatch passes on what the streams of one action tell.
type actionWatch struct {
	c       *Client
	options client.ApplyOptions
	applied wire.ActionEnd
	// told has the instances that Each has heard of, since a repeat tells of them again. It is nil if there can be no repeat.
	told map[perdure.ID]bool
}

func (w *actionWatch) read(response *http.Response) error {
	for line, err := range lines(response.Body) {
		var event wire.ActionEvent[problem]
		switch {
		case err != nil:
			return err
		case json.Unmarshal(line, &event) != nil:
			return w.c.stranger("a line that is not the JSON of this route")
		case event.Outcome != nil && w.options.Each != nil && !w.told[event.Outcome.InstanceID]:
			if w.told != nil {
				w.told[event.Outcome.InstanceID] = true
			}
			w.options.Each(event.Outcome.Read())
		case event.Progress != nil:
			w.applied.Summary = *event.Progress
			if w.options.Progress != nil {
				w.options.Progress(*event.Progress)
			}
		case event.End != nil && event.Problem != nil:
			w.applied = *event.End
			return w.c.errorOf(*event.Problem)
		case event.End != nil:
			w.applied = *event.End
			return nil
		}
	}
	return nil
}

// Detach leaves an action to the workers.
func (c *Client) Detach(ctx context.Context, a client.Action, s client.Selection, o client.DetachOptions) (client.Job, error) {
	body, err := bodyOf(a, s, o.Rate)
	if err != nil {
		return client.Job{}, err
	}
	return send[client.Job](ctx, c, request{method: http.MethodPost, path: path("jobs"), body: body, key: c.ownKey(a.IdempotencyKey), advice: "look at 'ctl jobs'"})
}

// Jobs gives the jobs, the newest first.
func (c *Client) Jobs(ctx context.Context, status perdure.Status) iter.Seq2[client.Job, error] {
	return pages[client.Job](ctx, c, path("jobs"), params("status", string(status)))
}

// Job reads a job.
func (c *Client) Job(ctx context.Context, id perdure.ID) (client.Job, error) {
	return get[client.Job](ctx, c, path("jobs", id.String()), nil)
}
