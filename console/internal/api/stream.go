package api

import (
	"context"
	"errors"
	"math"
	"net/http"
	"reflect"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/wire"
)

type actionEvent = wire.ActionEvent[gate.Problem]

// longActions adds the routes with which a person confirms an action, and watches it.
func (s *server) longActions() {
	add(s, route{
		at: "POST /v1/actions/preview", id: "previewAction", role: operate, maxBody: gate.StateBody,
		summary: "Count what an action would touch, for a person to confirm",
		gives:   []string{jsonType, linesType},
	}, s.preview)
	const path = "/v1/actions/stream"
	add(s, route{
		at: "POST " + path, id: "streamAction", role: operate, maxBody: 2 * gate.StateBody, gives: []string{linesType},
		summary: "Apply an action, and tell how it goes in JSON Lines, for however long it takes",
	}, s.streamAction)
	document := s.huma.OpenAPI()
	previews := document.Paths["/v1/actions/preview"].Post.Responses["200"].Content
	previews[jsonType].Schema = document.Components.Schemas.Schema(reflect.TypeFor[wire.Preview](), true, "")
	previews[linesType].Schema = document.Components.Schemas.Schema(reflect.TypeFor[actionEvent](), true, "")
	document.Paths[path].Post.Responses["200"].Content[linesType].Schema = document.Components.Schemas.Schema(reflect.TypeFor[actionEvent](), true, "")
}

func (s *server) preview(ctx context.Context, c *client.Client, in *struct {
	Progress bool `query:"progress" doc:"Answers in JSON Lines: each part of the scan for a where, and then the preview."`
	Body     ActionBody
},
) (*huma.StreamResponse, error) {
	selection, err := in.Body.selection()
	if err != nil {
		return nil, err
	}
	return &huma.StreamResponse{Body: func(stream huma.Context) {
		r, w := humago.Unwrap(stream)
		working, stop := context.WithCancel(ctx)
		defer stop()
		out, stopSigns := &lineStream{w: w, gone: stop}, func() {}
		if in.Progress {
			working = ops.WatchScan(working, func(part perdure.Scan) { out.send(actionEvent{Scan: &part}, true) })
			stopSigns = out.keepAlive(working)
		}
		_, preview, err := wire.PreviewOf(working, c, in.Body.Type, selection)
		stopSigns()
		switch {
		case err != nil && out.begun:
			out.send(actionEvent{Problem: s.gate.Problem(working, err)}, true)
		case err != nil:
			s.gate.Fail(w, r, err)
		case in.Progress:
			out.send(actionEvent{Preview: &preview}, true)
		default:
			w.Header().Set("Content-Type", jsonType)
			_ = format.Marshal(w, preview) // a client that has gone cannot be told
		}
	}}, nil
}

type streamRequest struct {
	Once
	Wait    bool   `query:"wait" doc:"Goes on until every command has ended."`
	Timeout string `query:"timeout" doc:"Limits the wait, from when the last command was accepted. The default is no limit."`
	Each    bool   `query:"each" doc:"Adds a line for each instance."`
	Body    applyBody
}

func (s *server) streamAction(ctx context.Context, c *client.Client, in *streamRequest) (*huma.StreamResponse, error) {
	action, options := in.Body.action(in.Once), client.ApplyOptions{DryRun: in.Body.DryRun, Rate: in.Body.Rate, Wait: in.Wait}
	selection, err := in.Body.selection()
	if err != nil {
		return nil, err
	}
	if in.Timeout != "" {
		options.Timeout, err = moment.Duration(in.Timeout)
		if err != nil {
			return nil, perdure.Errorf(perdure.ErrInvalid, "timeout: %w", err)
		}
	}
	return &huma.StreamResponse{Body: func(stream huma.Context) {
		r, w := humago.Unwrap(stream)
		working, stop := context.WithCancel(ctx)
		defer stop()
		out := &lineStream{w: w, gone: stop}
		options.Progress = func(summary client.Summary) { out.send(actionEvent{Progress: &summary}, true) }
		if in.Each {
			options.Each = func(o client.Outcome) {
				grant.Withhold(gate.GrantOf(ctx), &o.Command)
				out.send(actionEvent{Outcome: new(wire.OutcomeOf(o))}, false)
			}
		}
		stopSigns := out.keepAlive(working)
		end, err := s.applyUntilDrain(working, c, action, selection, options)
		stopSigns()
		switch {
		case err == nil:
			out.send(actionEvent{End: &end}, true)
		case out.begun:
			out.send(actionEvent{End: &end, Problem: s.gate.Problem(working, err)}, true)
		default:
			s.gate.Fail(w, r, err)
		}
	}}, nil
}

// applyUntilDrain gives way to a drain if the action has a key, with which another worker can finish it.
func (s *server) applyUntilDrain(ctx context.Context, c *client.Client, a client.Action, selection client.Selection, o client.ApplyOptions,
) (end wire.ActionEnd, err error) {
	working := ctx
	if a.IdempotencyKey != "" {
		var cancel context.CancelFunc
		working, cancel = pace.UntilDrain(ctx, math.MaxInt64)
		defer cancel()
	}
	err = s.gate.WhileAllowed(working, func(ctx context.Context) (err error) {
		end, err = wire.Apply(ctx, c, a, selection, o)
		return err
	})
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		err = gate.NewProblem(http.StatusServiceUnavailable, wire.CodeDraining, "the worker is stopping; send the same request to another")
	}
	return end, err
}

// lineStream answers with one JSON value a line. Until the first, the request can still be refused with a status.
type lineStream struct {
	w http.ResponseWriter
	// gone is called if the client does not take a line.
	gone func()

	mu    sync.Mutex
	begun bool
}

func (l *lineStream) send(event actionEvent, flush bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.begun {
		l.begun = true
		l.w.Header().Set("Content-Type", linesType)
		l.w.Header().Set("X-Accel-Buffering", "no")
	}
	err := format.Marshal(l.w, event)
	if err == nil && flush {
		err = http.NewResponseController(l.w).Flush()
	}
	if err != nil && !errors.Is(err, http.ErrNotSupported) {
		l.gone()
	}
}

// keepAlive sends an empty object now and then, until stop is called.
func (l *lineStream) keepAlive(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		for pace.Pause(ctx, keepAlive) == nil {
			l.send(actionEvent{}, true)
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}
