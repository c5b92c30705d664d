package insight

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/text/roundkey"
	"github.com/perdure-dev/perdure/store"
)

// Inbox is what can be sent to one instance of a flow.
type Inbox struct {
	perdure.Instance
	// Awaited has the names of the messages that it waits for now.
	Awaited []string
	// Received has those that any step of its version takes.
	Received []string
	// Answered has the names of its version's requests.
	Answered []string
	// Keys are those of its rounds and branches.
	Keys []roundkey.Key
}

// InboxOf reads an instance's inbox. It needs no worker.
func InboxOf(ctx context.Context, c *client.Client, id perdure.ID) (Inbox, error) {
	r, err := ops.Of(c).Reads().Load(ctx, store.Load{ID: id})
	if err != nil {
		return Inbox{}, err
	}
	in := Inbox{Instance: r.Instance}
	if position, err := interp.Decode(payload.Position(r.Record)); err == nil { // a flow that has not run has none
		for _, frame := range position.Current() {
			if frame.Phase == interp.Waiting && frame.Child == "" {
				in.Awaited = append(in.Awaited, frame.Awaits...)
			}
		}
	}
	flow, err := ReadFlow(ctx, c, id)
	in.Awaited, in.Received = plainNames(in.Awaited), slices.Sorted(maps.Keys(interp.Received(flow.Diagram)))
	in.Answered = slices.Sorted(maps.Keys(interp.Answered(flow.Diagram)))
	in.Received = append(in.Received, in.Answered...)
	for _, name := range slices.Sorted(maps.Keys(r.Properties)) {
		key := roundkey.Key{Property: name[:max(0, strings.LastIndex(name, "#"))], Value: r.Properties[name]}
		if key.Stored() == name {
			in.Keys = append(in.Keys, key)
		}
	}
	return in, err
}

// plainNames gives each name once, in order, and leaves out those that address a round.
func plainNames(stored []string) (names []string) {
	for _, name := range stored {
		if _, addressed := roundkey.Plain(name); !addressed && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// Registered gives the store's record of a service. Its kind is empty if no worker has registered it.
func Registered(ctx context.Context, c *client.Client, name perdure.ServiceName) (perdure.Service, error) {
	services, err := ops.Of(c).Reads().Services(ctx)
	if i := slices.IndexFunc(services, func(s perdure.Service) bool { return s.Canonical() == name.Canonical() }); i >= 0 {
		return services[i], err
	}
	return perdure.Service{ServiceName: name}, err
}

// Operations names those of a durable service.
func Operations(s perdure.Service) (names []string) {
	for _, text := range s.Outlines {
		var outline struct {
			Operations []struct{ Name string }
		}
		_ = json.Unmarshal(text, &outline) // that of a flow has none
		for _, o := range outline.Operations {
			names = append(names, o.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// UsersServices is [ServiceNames] without Perdure's own. If kinds are given, it has only those.
func UsersServices(ctx context.Context, c *client.Client, kinds ...perdure.Kind) (names []string, err error) {
	services, err := ops.Of(c).Reads().Services(ctx)
	for _, s := range services {
		if s.Site != perdure.SystemSite && (len(kinds) == 0 || slices.Contains(kinds, s.Kind)) {
			names = append(names, s.String())
		}
	}
	return names, err
}
