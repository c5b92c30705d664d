package client

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/store"
)

// PreviewSend gives the [Sent.Warning] that a message to an instance would get, and sends nothing.
func (c *Client) PreviewSend(ctx context.Context, to perdure.ID, name string, payload perdure.JSON) (string, error) {
	loaded, err := c.reads().Load(ctx, store.Load{ID: to, SkipBody: true})
	if err != nil {
		return "", err
	}
	return Send{Name: name, Payload: payload}.warning(loaded), nil
}

// warning says what the flow will not take of a message that was stored, or is empty. It goes
// by the outline that came with the store's answer, so it costs no round trip.
func (s Send) warning(r store.Result) string {
	version := versionOf(r)
	received := receivedBy(r.Service.Outlines[version])
	if received == nil {
		return ""
	}
	flow := fmt.Sprintf("version %d of %s", version, r.Ref.ServiceName())
	shapes := received[s.Name]
	switch {
	case len(received) == 0:
		return fmt.Sprintf("%s receives no message at all, so %s will stay unread", flow, s.Name)
	case len(shapes) == 0:
		return fmt.Sprintf("%s never receives %s, so it will stay unread; it receives %s", flow, s.Name, quoteSome(slices.Sorted(maps.Keys(received))))
	}
	// Steps may read one message as different types. A field is lost only if all of them lack it.
	lacking := shapes[0].Lacks(s.Payload)
	for _, shape := range shapes[1:] {
		if len(lacking) > 0 {
			also := shape.Lacks(s.Payload)
			lacking = slices.DeleteFunc(lacking, func(path string) bool { _, found := slices.BinarySearch(also, path); return !found })
		}
	}
	if len(lacking) == 0 {
		return ""
	}
	return fmt.Sprintf("in %s the message %s has no field %s; the flow will ignore what it lacks", flow, s.Name, quoteSome(lacking))
}

// versionOf gives the version of a flow's instance. One that has not begun will take the newest.
func versionOf(r store.Result) int {
	if r.Version == 0 && len(r.Service.Outlines) > 0 {
		return slices.Max(slices.Collect(maps.Keys(r.Service.Outlines)))
	}
	return r.Version
}

// quoteSome quotes the first few names, which may be a user's text of any length.
func quoteSome(names []string) string { return firstOf(names, 10, "%.100q") }

// readOutlines holds what [receivedBy] has made of each outline, so that a send parses none.
var readOutlines = struct {
	sync.Mutex
	received map[string]map[string][]*codec.Shape
}{received: map[string]map[string][]*codec.Shape{}}

const maxReadOutlines = 256

// receivedBy gives the messages that an outline receives, or nil if it is none of a flow.
func receivedBy(outline perdure.JSON) map[string][]*codec.Shape {
	readOutlines.Lock()
	defer readOutlines.Unlock()
	received, known := readOutlines.received[string(outline)]
	if known {
		return received
	}
	var steps []interp.Outline
	if json.Unmarshal(outline, &steps) == nil {
		received = interp.Received(steps)
		maps.Copy(received, interp.Answered(steps)) // a request can be sent, with nobody to wait for its answer
	}
	if len(readOutlines.received) == maxReadOutlines {
		clear(readOutlines.received)
	}
	readOutlines.received[string(outline)] = received
	return received
}
