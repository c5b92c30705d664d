// Package client is how applications, ctl and the console use Perdure: it
// starts instances, finds them, and controls them singly or by the million.
//
// A write is accepted when its commit returns. NATS only makes workers notice
// it sooner, so all of that works while NATS is away.
//
// Errors match the kinds of package perdure with errors.Is, and say what to do next.
package client

import (
	"cmp"
	"log/slog"
	"os"
	"os/user"
	"slices"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
	"github.com/perdure-dev/perdure/internal/handle"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/publisher"
	"github.com/perdure-dev/perdure/store"
)

// Client acts on one installation. It is safe for concurrent use, and
// concurrent writes share commits: make one with [Open] or [New], and keep it.
type Client struct{ core } //nolint:unused // ops reaches it through a promoted method

// core keeps the embedded field out of the API.
type core = ops.Handle //nolint:unused // as above

// Parts is what [New] builds a client from. Only Store is needed.
type Parts struct {
	Store store.Provider
	// NATS may be nil, or disconnected. Workers then find new work by polling.
	NATS *nats.Conn
	// NATSDomain is the JetStream domain of the streams, if it is not that of the connection's own server.
	NATSDomain string
	// Namespace is the one that Store was opened with.
	Namespace string
	// Host is a *host.Host in this process. Calls of its services then skip NATS.
	Host *handle.Host
	// Actor is who the history names. The default is user@machine.
	Actor string
	// Logger hears of announcements that failed, and of who deleted an instance.
	// The default is to say nothing.
	Logger *slog.Logger
}

// New makes a client over a provider and a connection that stay the caller's:
// close them after the client.
func New(p Parts) (*Client, error) { return assemble(p, func() {}) }

// assemble makes a client whose Close ends with release.
func assemble(p Parts, release func()) (*Client, error) {
	if p.Store == nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "a client needs a store; set Parts.Store, or use client.Open")
	}
	p.Namespace = cmp.Or(p.Namespace, perdure.DefaultNamespace)
	if err := perdure.CheckNamespace(p.Namespace); err != nil {
		return nil, err
	}
	if p.Actor == "" {
		p.Actor = localActor()
	}
	if err := perdure.CheckText("actor", p.Actor, perdure.MaxKey); err != nil {
		return nil, err
	}
	p.Logger = cmp.Or(p.Logger, slog.New(slog.DiscardHandler))
	pub, err := publisher.New(publisher.Config{Store: p.Store, NATS: p.NATS, NATSDomain: p.NATSDomain, Namespace: p.Namespace, Logger: p.Logger})
	if err != nil {
		return nil, err
	}
	var local transport.Local
	if p.Host != nil {
		local = handle.LocalOf(p.Host)
	}
	peer := transport.NewPeer(p.NATS, p.Namespace, p.Store)
	caller := transport.NewCaller(peer, local)
	return ops.New[Client](ops.Parts{
		Store: p.Store, NATS: p.NATS, NATSDomain: p.NATSDomain, Peer: peer, Publisher: pub, Caller: caller, Host: local,
		Starter: transport.NewStarter(peer), Stirred: new(ops.Stirred), Tasks: tasks.NewDesk(p.Store, pub.Announce, endpoint.DefaultPolicy()),
		Namespace: p.Namespace, Logger: p.Logger, Actor: p.Actor,
		Lookout: &ops.Lookout{Store: p.Store, Connected: peer.Connected},
		Close: sync.OnceFunc(func() {
			peer.Close()
			pub.Close()
			release()
		}),
	}), nil
}

// As gives a client that shares everything with c, but whose writes the history
// puts down to actor. It costs next to nothing, and needs no Close of its own.
func (c *Client) As(actor string) *Client {
	parts := c.parts()
	parts.Actor = cmp.Or(actor, parts.Actor)
	parts.Authenticated = parts.Authenticated && parts.Actor == c.parts().Actor
	parts.Close = func() {}
	return ops.New[Client](parts)
}

// WithInterceptors gives a client that shares everything with c, its Close too, and runs the interceptors
// round each start, send, ask, call and command. Those of c are outermost, then the first. A nil one is left out.
func (c *Client) WithInterceptors(interceptors ...perdure.Interceptor) *Client {
	parts := c.parts()
	parts.Interceptors = slices.DeleteFunc(slices.Concat(parts.Interceptors, interceptors), func(i perdure.Interceptor) bool { return i == nil })
	return ops.New[Client](parts)
}

// Close sends the announcements that are still in hand, and closes what [Open]
// opened. A program that ends without it loses time, but nothing that was accepted.
func (c *Client) Close() { c.parts().Close() }

func (c *Client) parts() ops.Parts { return ops.Of(c) }

func (c *Client) store() store.Provider { return c.parts().Store }

func (c *Client) queries() ops.Sieve { return c.parts().Sieve() }

func localActor() string {
	name := "unknown"
	if u, err := user.Current(); err == nil {
		name = u.Username
	}
	if machine, err := os.Hostname(); err == nil {
		name += "@" + machine
	}
	return name
}
