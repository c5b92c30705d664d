package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	readHeaderTimeout = 10 * time.Second
	idleTimeout       = 2 * time.Minute
	maxHeaderBytes    = 64 << 10
	lastReplyTimeout  = 2 * time.Second
)

// A listener is a process's HTTP server. It answers probes from the start, while servers and migrations may take long.
type listener struct {
	url     string
	server  *http.Server
	handler atomic.Pointer[http.Handler]
	served  chan struct{}
}

// listen binds the address that was set. If none was, it binds the usual one or, when another worker has that, a free port.
func listen(set, usual string, log *slog.Logger) (*listener, error) {
	socket, err := net.Listen("tcp", cmp.Or(set, usual))
	if set == "" && errors.Is(err, syscall.EADDRINUSE) {
		log.Warn("the default address is in use; picking a free port", "address", usual)
		socket, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("%w; give another address with --listen, where port 0 picks a free one", err)
	}
	l := &listener{url: urlOf(socket.Addr().(*net.TCPAddr)), served: make(chan struct{})}
	l.serve(routes(func(context.Context) (bool, string) { return false, "starting" }))
	l.server = &http.Server{
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*l.handler.Load()).ServeHTTP(w, r) }),
		ReadHeaderTimeout: readHeaderTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		defer close(l.served)
		if err := l.server.Serve(socket); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the HTTP server stopped", "error", err)
		}
	}()
	return l, nil
}

// urlOf gives a URL that works from this machine, also for a socket on all interfaces.
func urlOf(addr *net.TCPAddr) string {
	if addr.IP.IsUnspecified() {
		return "http://127.0.0.1:" + strconv.Itoa(addr.Port)
	}
	return "http://" + addr.String()
}

func (l *listener) serve(handler http.Handler) { l.handler.Store(&handler) }

func (l *listener) close() {
	ctx, cancel := context.WithTimeout(context.Background(), lastReplyTimeout)
	defer cancel()
	if l.server.Shutdown(ctx) != nil {
		_ = l.server.Close()
	}
	<-l.served
}
