package host

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/host/internal/routine"
	"github.com/perdure-dev/perdure/host/internal/scheduler"
	"github.com/perdure-dev/perdure/internal/telemetry/tracing"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/store"
)

const (
	// controlTimeout ends a command's wait for an instance before the consumer's default attempt does.
	controlTimeout = 25 * time.Second
	flushTimeout   = 2 * time.Second
	hostsQueue     = "hosts"
	maxRequests    = 8192
)

// A server answers what other processes ask of a host over NATS. It is the host's [membership.Network] too.
type server struct {
	*parts
	peer *transport.Peer
	// These bound the requests being answered. Calls have their own bound, since user code can keep them for long.
	calls, requests chan struct{}

	// hosting guards the subscriptions that are shared with other hosts. stops is nil when there are to be none.
	hosting routine.Lock
	stops   map[listening]func()
}

// listening names the subscriptions for one verb of a service. The zero value is for those of no service.
type listening struct {
	service *catalog.Service
	verb    transport.Verb
}

func newServer(h *parts) *server {
	s := &server{
		parts: h, peer: transport.NewPeer(h.cfg.NATS, h.cfg.Namespace, h.cfg.Store), hosting: routine.NewLock(),
		calls: make(chan struct{}, maxRequests+h.cfg.MaxLoaded), requests: make(chan struct{}, maxRequests),
	}
	s.peer.Dropped = s.drop
	return s
}

func (h *server) Connected() bool    { return h.peer.Connected() }
func (h *server) Reconnects() uint64 { return h.cfg.NATS.Stats().Reconnects }

func (h *server) Ping(ctx context.Context, workers []perdure.Worker) []error {
	return h.peer.Ping(ctx, workers)
}

// A route is a subject, the queue group if it is shared, and what handles it.
type route struct {
	subject, queue string
	handle         nats.MsgHandler
}

// ListenAs subscribes to the subjects of one identity.
func (h *server) ListenAs(id perdure.ID) (stop func(), err error) {
	defer h.flush()
	return h.subscribe([]route{
		{subject: h.peer.Subjects.Worker(id, transport.Ping), handle: h.onPing},
		{subject: h.peer.Subjects.Worker(id, transport.Wake), handle: h.onWake},
		{subject: h.peer.Subjects.Worker(id, transport.Call), handle: h.onCall},
		{subject: h.peer.Subjects.Worker(id, transport.Control), handle: h.onControl(false)},
		{subject: h.peer.Subjects.Worker(id, transport.Start), handle: h.onStart},
	})
}

// listenAsHost subscribes to the subjects of the hosted services.
func (h *server) listenAsHost() (err error) {
	subjects := h.peer.Subjects
	routes := []route{
		{subject: subjects.Changed(), handle: h.onChanged}, {subject: subjects.RollCall(), handle: h.onRollCall}, {subject: subjects.Load(), handle: h.onLoad},
	}
	h.stops = map[listening]func(){}
	for _, s := range h.catalog.Hosted() {
		if err := h.subscribeFor(s); err != nil {
			return err
		}
	}
	h.stops[listening{}], err = h.subscribe(routes)
	h.flush()
	return err
}

// listenFor subscribes for a service that has been added, or has gained a version.
func (h *server) listenFor(s *catalog.Service) error {
	defer h.flush()
	return h.hosting.Do(h.tasks, func() error {
		if h.stops == nil {
			return nil
		}
		return h.subscribeFor(s)
	})
}

// subscribeFor ends any earlier subscriptions only once the new ones are there. Both are in one queue group, so nothing comes twice.
func (h *server) subscribeFor(s *catalog.Service) error {
	handlers := map[transport.Verb]nats.MsgHandler{transport.Control: h.onControl(true)}
	if s.Kind == perdure.KindService {
		handlers[transport.Call] = h.onCall
	} else {
		handlers[transport.Wake] = h.onWake
	}
	for verb, handle := range handlers {
		stop, err := h.subscribe(h.sharedRoutes(s, verb, handle))
		if err != nil {
			return err
		}
		h.keep(listening{s, verb}, stop)
	}
	return nil
}

// keep ends the subscriptions that stop takes the place of.
func (h *server) keep(l listening, stop func()) {
	if earlier := h.stops[l]; earlier != nil {
		earlier()
	}
	h.stops[l] = stop
}

func (h *server) sharedRoutes(s *catalog.Service, verb transport.Verb, handle nats.MsgHandler) (routes []route) {
	for _, version := range slices.Compact(append([]int{0}, s.Numbers()...)) {
		routes = append(routes, route{h.peer.Subjects.Hosts(s.Name, version, verb), hostsQueue, handle})
	}
	return routes
}

// stopHosting ends the subscriptions that are shared with other hosts, for good.
func (h *server) stopHosting() {
	_ = h.hosting.Do(context.Background(), func() error { // it cannot fail
		for _, stop := range h.stops {
			stop()
		}
		h.stops = nil
		return nil
	})
}

// TakeWakes implements [scheduler.Peers].
func (h *server) TakeWakes(s *catalog.Service, take bool) {
	_ = h.hosting.Do(h.tasks, func() (err error) { // it fails only if the connection has closed, and then the poll finds the work
		if h.stops == nil {
			return nil
		}
		stop := func() {}
		if take {
			stop, err = h.subscribe(h.sharedRoutes(s, transport.Wake, h.onWake))
		}
		h.keep(listening{s, transport.Wake}, stop)
		return err
	})
	if take {
		h.flush()
	}
}

// Broadcast implements [scheduler.Peers].
func (h *server) Broadcast(r scheduler.Report) {
	r.Worker = h.Owner().ID
	report, _ := json.Marshal(r) // it always can be
	h.peer.Notify(h.peer.Subjects.Load(), report)
}

func (h *server) onLoad(msg *nats.Msg) {
	var r scheduler.Report
	if json.Unmarshal(msg.Data, &r) != nil {
		h.drop(msg)
	} else if h.member.IsPeer(r.Worker) {
		h.scheduler.Hear(r)
	}
}

// subscribe gives the function that ends the subscriptions. That lets the messages that have arrived be handled, so that their senders get an answer.
func (h *server) subscribe(routes []route) (stop func(), err error) {
	var subs []*nats.Subscription
	stop = sync.OnceFunc(func() {
		for _, sub := range subs {
			_ = sub.Drain() // fails only if the connection has closed
		}
	})
	if h.cfg.NATS == nil {
		return stop, nil
	}
	for _, r := range routes {
		sub, err := h.cfg.NATS.QueueSubscribe(r.subject, r.queue, r.handle)
		if err != nil {
			stop()
			return stop, err
		}
		subs = append(subs, sub)
	}
	return stop, nil
}

// flush waits until the server has what was sent. After a failure it gets it on reconnection.
func (h *server) flush() {
	if h.Connected() {
		_ = h.cfg.NATS.FlushTimeout(flushTimeout)
	}
}

// answerLast waits for the requests that were on their way to subscriptions that have just ended.
func (h *server) answerLast() {
	handled := make(chan struct{})
	if !h.Connected() || h.cfg.NATS.FlushTimeout(flushTimeout) != nil || h.cfg.NATS.Barrier(func() { close(handled) }) != nil {
		return
	}
	select {
	case <-handled:
	case <-time.After(flushTimeout):
	}
}

// TellPeers makes every host poll now. One that misses it polls a little later.
func (h *server) TellPeers() { h.peer.Notify(h.peer.Subjects.Changed(), nil) }

func (h *server) drop(msg *nats.Msg) {
	h.cfg.Logger.Debug("dropped a message that makes no sense", "subject", msg.Subject)
	if h.cfg.Metrics.Dropped != nil {
		h.cfg.Metrics.Dropped()
	}
}

// serve answers a request on a goroutine of its own. Past the bound it is dropped, and its sender tries again.
func (h *server) serve(answer func()) { h.serveWithin(h.requests, answer) }

func (h *server) serveWithin(bound chan struct{}, answer func()) {
	select {
	case bound <- struct{}{}:
		if !h.tasks.Go(func() { answer(); <-bound }) {
			answer() // a host that has stopped refuses at once, and silence would keep the sender waiting
			<-bound
		}
	default:
	}
}

func (h *server) onPing(msg *nats.Msg) {
	if len(msg.Data) > 0 || msg.Reply == "" {
		h.drop(msg)
		return
	}
	_ = msg.Respond(nil) // the peer asks again
}

func (h *server) onChanged(msg *nats.Msg) {
	if len(msg.Data) > 0 {
		h.drop(msg)
		return
	}
	h.poller.now.Raise()
	h.member.ListSoon()
	h.poller.strays.look.Raise()
}

func (h *server) onWake(msg *nats.Msg) {
	var wakes transport.Wakes
	if json.Unmarshal(msg.Data, &wakes) != nil || len(wakes.Instances) == 0 {
		h.drop(msg)
		return
	}
	if wakes.Database == "" {
		h.wakeFromNATS(wakes)
		return
	}
	h.serve(func() { h.wakeFromNATS(wakes) }) // it may ask the store
}

func (h *server) onCall(msg *nats.Msg) {
	h.serveWithin(h.calls, func() {
		err := h.peer.AnswerCall(h.tasks, msg, h.Call)
		if errors.Is(err, transport.ErrGarbage) {
			h.drop(msg)
		}
	})
}

func (h *server) onControl(mayForward bool) nats.MsgHandler {
	return func(msg *nats.Msg) {
		var r transport.ControlRequest
		if json.Unmarshal(msg.Data, &r) != nil || r.Command.InstanceID != r.Command.Ref.ID() {
			h.drop(msg)
			return
		}
		h.serve(func() {
			ctx, cancel := context.WithTimeout(h.tasks, controlTimeout)
			defer cancel()
			ctx, span := tracing.Start(tracing.Continue(ctx, r.Trace), tracing.Server, "apply", string(r.Command.Type), r.Command.Ref)
			defer span.End(nil)                                             // the consumer's span has the outcome
			reply, _ := json.Marshal(h.controlFromNATS(ctx, r, mayForward)) // three strings always can be
			_ = msg.Respond(reply)                                          // the consumer times out
		})
	}
}

// controlFromNATS carries out a command unless it is of another database. On a subject that all
// hosts share it looks for the command itself, since the sender may not have named its database.
func (h *server) controlFromNATS(ctx context.Context, r transport.ControlRequest, shared bool) transport.ControlReply {
	other, err := h.peer.IsOther(ctx, r.Database)
	if err == nil && !other && shared && !r.DryRun {
		var fates []store.Fate
		fates, err = h.cfg.Store.Fates(ctx, []perdure.Command{r.Command})
		other = err == nil && !fates[0].Queued && fates[0].Entry == nil
	}
	switch {
	case err != nil:
		return transport.ControlReply{Outcome: store.Untried, Message: perdure.CleanText(err.Error())}
	case other:
		return transport.ControlReply{Outcome: store.Untried, Code: transport.CodeOtherDatabase, Message: "the worker that answered uses another database"}
	}
	return h.control(ctx, r, shared)
}

// wakeFromNATS passes on wake-ups, unless they are from another database. A copy has the very tokens of its original.
func (h *server) wakeFromNATS(wakes transport.Wakes) {
	if other, err := h.peer.IsOther(h.tasks, wakes.Database); err == nil && other {
		return
	}
	for _, w := range wakes.Instances {
		h.table.Wake(store.Wake{ID: w.ID, Service: w.ServiceName, Lost: w.Lost}, nil)
	}
}

func (h *server) onRollCall(msg *nats.Msg) {
	h.serve(func() { h.peer.AnswerWho(h.tasks, msg, h.Owner()) })
}
