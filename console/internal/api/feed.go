package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/pace"
)

const (
	eventsType = "text/event-stream"
	// keepAlive is how often a stream sends a comment, so that no proxy takes it for dead.
	keepAlive = 15 * time.Second
)

type feedRequest struct {
	One
	After       string `query:"after" doc:"The number of the last item that you have."`
	Limit       int    `query:"limit" minimum:"1" maximum:"5000" default:"50"`
	Follow      bool   `query:"follow" doc:"Answers with server-sent events until the flow ends, as Accept: text/event-stream does."`
	Accept      string `header:"Accept" hidden:"true"`
	LastEventID string `header:"Last-Event-ID" doc:"Takes the place of after. A browser sends it when it reconnects."`
}

func (s *server) feed() {
	const path = "/v1/instances/{id}/feed"
	add(s, route{
		at: "GET " + path, id: "readFeed", role: read, gives: []string{jsonType, eventsType},
		summary: "Give the progress that a flow has reported, or follow it as server-sent events",
	}, s.readFeed)
	document := s.huma.OpenAPI()
	page := document.Components.Schemas.Schema(reflect.TypeFor[perdure.Page[perdure.FeedItem]](), true, "")
	document.Paths[path].Get.Responses["200"].Content[jsonType].Schema = page
}

func (s *server) readFeed(ctx context.Context, c *client.Client, in *feedRequest) (*huma.StreamResponse, error) {
	after, err := strconv.ParseInt(cmp.Or(in.LastEventID, in.After, "0"), 10, 64)
	if err != nil || after < 0 {
		return nil, perdure.Errorf(perdure.ErrInvalid, "after, or Last-Event-ID, must be the number of an item, or 0")
	}
	// The first page is read before any status is sent, so that a stream too is refused as other requests are.
	page := perdure.Page[perdure.FeedItem]{Items: []perdure.FeedItem{}}
	for item, err := range c.Feed(ctx, in.target.ID, after) {
		if err != nil {
			return nil, in.target.Explain(err)
		}
		if len(page.Items) == in.Limit {
			page.Next = strconv.FormatInt(page.Items[in.Limit-1].Number, 10)
			break
		}
		page.Items = append(page.Items, item)
	}
	return &huma.StreamResponse{Body: func(stream huma.Context) {
		_, w := humago.Unwrap(stream)
		if !in.Follow && !strings.Contains(in.Accept, eventsType) {
			w.Header().Set("Content-Type", jsonType)
			_ = format.Marshal(w, page) // a client that has gone cannot be told
			return
		}
		w.Header().Set("Content-Type", eventsType)
		w.Header().Set("X-Accel-Buffering", "no")
		events := eventStream{w}
		err := s.gate.WhileAllowed(ctx, func(ctx context.Context) error { return events.follow(ctx, c, in.target.ID, after) })
		if err != nil && !errors.Is(err, context.Canceled) {
			_ = events.send("event: problem", s.gate.Problem(ctx, in.target.Explain(err)))
		}
	}}, nil
}

type eventStream struct{ w http.ResponseWriter }

// follow sends each item, and then the event "end". When the worker drains it just stops, and a browser reconnects.
func (e eventStream) follow(ctx context.Context, c *client.Client, id perdure.ID, after int64) error {
	for {
		if err := e.write(":\n\n"); err != nil {
			return err
		}
		spell, cancel := pace.UntilDrain(ctx, keepAlive)
		err := e.relay(c.FollowFeed(spell, id, after), &after)
		over := spell.Err()
		cancel()
		switch {
		case err == nil:
			return e.send("event: end", struct{}{})
		case !errors.Is(err, context.DeadlineExceeded) || !errors.Is(over, context.DeadlineExceeded):
			return err
		}
	}
}

func (e eventStream) relay(items iter.Seq2[perdure.FeedItem, error], last *int64) error {
	for item, err := range items {
		if err == nil {
			err = e.send(fmt.Sprint("id: ", item.Number), item)
		}
		if err != nil {
			return err
		}
		*last = item.Number
	}
	return nil
}

// send writes one event. Marshalling leaves no line break in the data, and one after it.
func (e eventStream) send(field string, data any) error {
	var line strings.Builder
	if err := format.Marshal(&line, data); err != nil {
		return err
	}
	return e.write(fmt.Sprintf("%s\ndata: %s\n", field, &line))
}

// write fails with [context.Canceled] if the client has gone, which is no problem of the server's.
func (e eventStream) write(text string) error {
	_, err := io.WriteString(e.w, text)
	if err == nil {
		err = http.NewResponseController(e.w).Flush()
	}
	if err != nil {
		return errors.Join(context.Canceled, err)
	}
	return nil
}
